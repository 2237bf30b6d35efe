"""What the analysis knows of one key. All of it is public, or follows from what has been released."""

from typing import Any, NamedTuple

import numpy as np

from cpd_flow.core.adaptive import request as asked
from cpd_flow.core.jit import part

LEVEL, SPREAD = range(2)  # what changed
LEARNING, WATCHING, WAITING = range(3)  # stages; a key waits between an alarm and its change-point
ALARM, CHANGE, SUMMARY = 1, 2, 4  # bits of `news`
LONG_AGO = 255  # the counts of blocks since something happened stop here

# A block's *score* is the noisy mean of its points' scores, and its *size* is that of their absolute values.
KNOWN = np.dtype(
    [
        *asked.FIELDS,
        ("generation", np.int64),  # see `identity`
        ("end", np.int64),  # the index after the last block
        ("age", np.int32),  # blocks since the key was learned
        ("stage", np.int8),
        ("news", np.int8),
        # From `learning`.
        ("refined", np.int8),  # whether the centre has had its further digits
        ("flat", np.int8),  # whether no scale was found, so that a score only tells a point's side
        ("tied", np.int8),  # whether the band began as the gap between tied values
        (
            "unsure",
            np.int8,
        ),  # whether there may be a gap far wider than the band, too rare to have been found
        # From `steering`.
        ("retried", np.int8),  # whether this is the second try at learning
        ("steps", np.int8),  # the band's widenings, less its narrowings
        ("strain", np.int8),  # those of them in a row that the sizes asked for
        ("calm", np.uint8),  # blocks since it was narrowed
        ("doubt", np.float32),  # by how many bands the last moves may have made levels disagree
        ("doubt_age", np.uint8),
        ("usual_size", np.float32),
        ("usual_count", np.uint8),  # how many blocks that is a mean of
        ("recent_sizes", np.float32, (3,)),  # newest first
        # From `season`.
        ("misfit", np.float32),  # a bar for the profile's own errors, in sigmas
        ("misfit_span", np.float32),  # how many blocks one such error lasts
        # From `changes`: the change in hand, or else the last one.
        ("watch", np.int8),
        ("sign", np.int8),
        ("scale", np.int8),  # how many blocks showed it
        ("wait", np.int8),  # the most blocks, or medians, still to come before its change-point
        ("reported", np.int8),  # whether it is to be published
        ("alarmed", np.int8),  # whether its alarm has gone out, and its change-point has not
        ("since", np.uint8),  # blocks since its change-point
        ("jump", np.float32),  # in bands
        ("before", np.float64),
        ("after", np.float64),
        ("place", np.int64),
        ("earliest", np.int64),
        ("latest", np.int64),
        ("alarm_index", np.int64),
        ("alarm_trail", np.uint64),
    ]
)


class Sensor(NamedTuple):
    """One key's public rows, and what all keys share. It is all that the analysis is ever given of a key."""

    known: Any
    levels: Any  # a `TRACK` of the blocks' levels, in bands from the centre
    sizes: Any  # one of their sizes, if the spread is watched
    cycle: Any
    timeline: Any
    scratch: Any
    plan: Any


@part
def ask(known: Any, kind: int, size: int) -> None:
    known.kind, known.size = kind, size


@part
def set_frame(known: Any, centre: float, band: float) -> None:
    """Every centre and band is set here, so that both are always finite and the band is positive."""
    known.centre = min(max(centre, -asked.LARGEST_CENTRE), asked.LARGEST_CENTRE)
    known.band = min(max(band, asked.narrowest(known.centre)), asked.WIDEST_BAND)


@part
def in_units(known: Any, bands: float) -> float:
    return float(min(max(known.centre + bands * known.band, -asked.LARGEST_CENTRE), asked.LARGEST_CENTRE))


@part
def is_coarse(known: Any) -> bool:
    """Whether most scores are -1, 0 or 1."""
    return bool(known.flat or (known.tied and known.steps == 0))


@part
def share_inside(known: Any) -> float:
    """The share of points inside the band: a small shift moves the score by this much for each band."""
    return 1.0 if is_coarse(known) else float(max(0.5, 1 - 1.25 * max(known.usual_size, 0.0) ** 3))


@part
def score_variance(known: Any) -> float:
    """A generous guess at the variance of one point's score, which cannot exceed the usual size."""
    return float(min(1.0, max(0.2, known.usual_size * (1.0 if is_coarse(known) else 0.85))))


@part
def sigma_for(size: float) -> float:
    """The standard deviation, in bands, of normal noise whose blocks have this size."""
    size = min(max(size, 0.0), 0.9)
    return 1.2 * size / (1 - size**3)
