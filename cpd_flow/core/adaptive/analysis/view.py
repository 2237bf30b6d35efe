"""What the analysis knows of one key. It begins with the request, and all of it is public."""

from typing import Any

import numpy as np

from cpd_flow.core.adaptive import request as asked
from cpd_flow.core.jit import part

LEVEL, SPREAD = range(2)  # what changed
LEARNING, WATCHING, WAITING = range(3)  # stages; a key waits between an alarm and its change-point
ALARM, CHANGE, SUMMARY = 1, 2, 4  # bits of `news`

VIEW = np.dtype(
    [
        *asked.FIELDS,
        ("generation", np.int64),  # see `identity`
        ("end", np.int64),  # the index after the last block
        ("age", np.int32),  # blocks since the key was learned
        ("stage", np.int8),
        ("news", np.int8),
        # Learning.
        ("refined", np.int8),  # whether the centre has had its further digits
        ("flat", np.int8),  # whether no spread was found, so that scores only tell a point's side
        ("tied", np.int8),  # whether the band began as the gap between tied values
        ("unsure", np.int8),  # whether there may be a wider gap, too rarely seen to have been found
        # Steering the centre and the band. See `steering`.
        ("steps", np.int8),
        ("strain", np.int8),
        ("calm", np.uint8),
        ("doubt_age", np.uint8),
        ("usual_count", np.uint8),
        ("doubt", np.float32),
        ("misfit", np.float32),
        ("misfit_span", np.float32),
        ("usual_size", np.float32),  # the usual mean absolute score
        ("recent_sizes", np.float32, (3,)),  # those of the last blocks, newest first
        # The change in hand, or else the last one.
        ("watch", np.int8),
        ("sign", np.int8),
        ("scale", np.int8),  # how many blocks showed it
        ("wait", np.int8),  # blocks, or medians, still to come before the change-point at the latest
        ("reported", np.int8),  # whether it is one that the user asked for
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


@part
def ask(view: Any, kind: int, size: int) -> None:
    view.kind, view.size = kind, size


@part
def set_frame(view: Any, centre: float, band: float) -> None:
    """Every centre and band is set here, so that both are always finite and the band is positive."""
    view.centre = min(max(centre, -asked.LARGEST_CENTRE), asked.LARGEST_CENTRE)
    view.band = min(max(band, asked.narrowest(view.centre)), asked.WIDEST_BAND)


@part
def is_coarse(view: Any) -> bool:
    """Whether most scores are -1, 0 or 1."""
    return bool(view.flat or (view.tied and view.steps == 0))


@part
def share_inside(view: Any) -> float:
    """The share of points inside the band: a small shift moves the mean score by this much for each band."""
    return 1.0 if is_coarse(view) else float(max(0.5, 1 - 1.25 * max(view.usual_size, 0.0) ** 3))


@part
def score_variance(view: Any) -> float:
    """A generous guess at the variance of one score. It cannot exceed the mean absolute score."""
    return float(min(1.0, max(0.2, view.usual_size * (1.0 if is_coarse(view) else 0.85))))


@part
def sigma_for(size: float) -> float:
    """The standard deviation, in bands, of normal noise whose mean absolute score is `size`."""
    size = min(max(size, 0.0), 0.9)
    return 1.2 * size / (1 - size**3)
