"""A *request* is the analysis's description of a key's next release, which takes its next `size` points.

It names a kind of release, a *centre* (where the points are expected) and a *band* (the distance from the
centre at which a point's score is clipped). A request follows from earlier releases, so it is public.
"""

import numpy as np

from cpd_flow.core.jit import subroutine

BLOCK = 0  # two noisy sums of the points' scores, which are measured from the centre in bands
CENTRE = 1  # the median, anywhere among the floats, to six digits
FINE = 2  # the median's further digits, within a few bands of the centre
NEAR = 3  # the median, within some thousands of bands of the centre
SPREAD = 4  # the median distance from the centre
GAP = 5  # the median of the largest distances from the centre
PROFILE = 6  # a `NEAR` median for each part of a season

REQUEST = np.dtype([("centre", np.float64), ("band", np.float64), ("size", np.int64), ("kind", np.int64)])

# A band is always positive and finite, and is wider than the rounding of numbers the size of its centre.
WIDEST_BAND, NARROWEST_BAND = 1e300, 1e-300
LARGEST_CENTRE = 1.7e308
COARSE_STEP = 2.0**-20  # between two values of a `CENTRE`, relative to their size, at most
MIN_GAP = 8.0  # in bands; a `GAP` that is no wider counts as none
NEAR_REACH = 2.0**14 - 1  # in bands


@subroutine
def narrowest(centre: float) -> float:
    """Return the narrowest band that is allowed around this centre, which is always a power of two."""
    exponent = np.float64(max(abs(centre) * 2.0**-43, NARROWEST_BAND)).view(np.int64) >> 52
    return float(np.int64((exponent + 1) << 52).view(np.float64))
