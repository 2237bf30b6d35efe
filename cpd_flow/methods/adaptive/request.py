"""A *request* is the analysis's description of a key's next release, which takes its next `size` points.

It names a kind of release, a *centre* (where the points are expected) and a *band* (the distance from the
centre at which a point's score is clipped). A request follows from earlier releases, so it is public.
"""

import numpy as np

from cpd_flow.core.jit import subroutine

# A key that is watching makes only the first kind. The next two get it started, and the rest are for tied
# readings, for seasons, and for sensors that may have frozen.
BLOCK = 0  # two noisy sums of the points' scores, which are measured from the centre in bands
CENTRE = 1  # the median, with six digits of its distance from the centre
SPREAD = 2  # the median distance from the centre
GAP = 3  # the median of the largest distances from the centre
PROFILE = 4  # a median for each part of a season, within some thousands of bands of the centre
LOOK = 5  # a block of the differences within pairs of points

REQUEST = np.dtype([("centre", np.float64), ("band", np.float64), ("size", np.int64), ("kind", np.int64)])

# A band is always positive and finite, and is wider than the rounding of numbers the size of its centre.
WIDEST_BAND, NARROWEST_BAND = 1e300, 1e-300
LARGEST_CENTRE = 1.7e308
CENTRE_STEP = 2.0**-20  # between two values of a `CENTRE`, relative to their distance from the centre
MIN_GAP = 8.0  # in bands; a `GAP` that is no wider counts as none
PROFILE_REACH = 2.0**14 - 1  # in bands


@subroutine
def narrowest(centre: float) -> float:
    """Return the narrowest band that is allowed around this centre, which is always a power of two."""
    exponent = np.float64(max(abs(centre) * 2.0**-43, NARROWEST_BAND)).view(np.int64) >> 52
    return float(np.int64((exponent + 1) << 52).view(np.float64))


@subroutine
def finite(value: float) -> float:
    """Clip a value to those that a centre may have."""
    return float(min(max(value, -LARGEST_CENTRE), LARGEST_CENTRE))
