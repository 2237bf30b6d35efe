"""The records that hold what the analysis knows of one key, and `Sensor`, which bundles them for kernels.

All of it is public, or follows from releases.

A block's *score* is the noisy mean of its points' scores, and its *size* is that of their absolute values.
Its *level* is how many bands from the centre that score puts it.
"""

from typing import Any, NamedTuple

import numpy as np

from cpd_flow.core.jit import spliced_subroutine, subroutine
from cpd_flow.methods.adaptive import request as asked

LEVEL, SPREAD = range(2)  # what changed
LEARNING, WATCHING, MEASURING = range(3)  # stages; a key measures between an alarm and its change-point
ALARM, CHANGE, SUMMARY, BLIND = 1, 2, 4, 8  # bits of `news`
FULL = 0.72  # a score beyond this may hide a shift of any size
LONG_AGO = 30_000  # counts of blocks stop here

PROGRESS = np.dtype(
    [
        ("generation", np.int64),  # see `identity`
        ("start", np.int64),  # the index at which the open release began
        ("end", np.int64),  # the index after the last block
        ("watched_to", np.int64),  # the index after the last block that was tested for small steps too
        ("stage", np.int8),
        ("news", np.int8),
    ]
)
# `learning` starts this record, and `steering` keeps it.
STEERING = np.dtype(
    [
        ("refined", np.int8),  # whether the centre has had its further digits
        ("flat", np.int8),  # whether no scale was found, so that a score only tells a point's side
        ("tied", np.int8),  # whether the band is the gap between tied values
        ("seeks_gap", np.int8),  # whether there seems to be such a gap, which has yet to be measured
        ("strain", np.int8),  # how often in a row the band was widened or, if negative, narrowed
        ("count", np.int8),  # how many blocks the next two are means of
        ("size", np.float32),
        ("level", np.float32),
        ("lately", np.float32),  # the level of the last few blocks
    ]
)
DECIDING = np.dtype(
    [
        ("age", np.int16),  # blocks since the key was learned
        ("since", np.int16),  # blocks since then, or since its last change-point
        ("streak", np.int8),  # changes in a row that came soon after the one before
        ("outside", np.int8),  # blocks in a row that lay mostly above the band or, if negative, below it
        ("doubt_age", np.int16),  # blocks since the centre or the band moved
        ("doubt", np.float32),  # by how many bands that may have made levels disagree
        ("recent_sizes", np.float32, (3,)),  # newest first
    ]
)
# The change in hand, or else the last one.
MEASURED = np.dtype(
    [
        ("watch", np.int8),
        ("sign", np.int8),
        ("wait", np.int8),  # the most blocks, or medians, still to come before its change-point
        ("suspected", np.int8),  # whether the blocks only left the band, so that a median must decide
        ("centred", np.int8),  # whether a median has found its new level
        ("reported", np.int8),  # whether it is to be published
        ("held", np.int8),  # whether that waits for a look; see `freezing`
        ("alarmed", np.int8),  # whether its alarm has gone out, and its change-point has not
        ("scale", np.int16),  # how many blocks showed it
        ("span", np.int32),  # the readings that each of them stretched over
        ("jump", np.float64),  # the largest stage of it, in the sensor's units
        ("before", np.float64),
        ("after", np.float64),
        ("place", np.int64),
        ("earliest", np.int64),
        ("latest", np.int64),
        ("alarm_index", np.int64),
        ("alarm_provenance", np.uint64),
        ("alarm_id", np.uint64, (2,)),  # not 0 if the alarm went out under other settings
    ]
)
KNOWN = np.dtype(
    [
        ("request", asked.REQUEST),
        ("progress", PROGRESS),
        ("steering", STEERING),
        ("deciding", DECIDING),
        ("change", MEASURED),
    ]
)


class Sensor(NamedTuple):
    """One key's public records, and what all keys share. It is all that the analysis is given of a key."""

    request: Any
    progress: Any
    steering: Any
    deciding: Any
    change: Any
    levels: Any  # a `HISTORY` of the blocks' levels
    sizes: Any  # one of their sizes, if the spread is watched
    cycle: Any
    timeline: Any
    scratch: Any
    plan: Any


@spliced_subroutine
def sensor_in(slot: int, tables: Any, scratch: Any, plan: Any) -> Sensor:
    """A table that the settings do not need has one row, which all keys share and none fills."""
    known, levels, sizes, cycles, timelines = tables
    own = known[slot]
    return Sensor(
        own.request, own.progress, own.steering, own.deciding, own.change, levels[slot],
        sizes[slot * plan.watches_spread], cycles[slot * plan.has_season], timelines[slot], scratch[0], plan,
    )  # fmt: skip


@subroutine
def ask(request: Any, kind: int, size: int) -> None:
    request.kind, request.size = kind, size


@subroutine
def set_frame(request: Any, centre: float, band: float) -> None:
    """Every centre and band is set here, so that both are always finite and the band is positive."""
    request.centre = min(max(centre, -asked.LARGEST_CENTRE), asked.LARGEST_CENTRE)
    request.band = min(max(band, asked.narrowest(request.centre)), asked.WIDEST_BAND)


@subroutine
def in_units(request: Any, bands: float) -> float:
    return float(min(max(request.centre + bands * request.band, -asked.LARGEST_CENTRE), asked.LARGEST_CENTRE))


@subroutine
def is_coarse(steering: Any) -> bool:
    """Whether most scores are -1, 0 or 1."""
    return bool(steering.flat or steering.tied)


@subroutine
def share_inside(steering: Any) -> float:
    """The share of points inside the band: a small shift moves the score by this much for each band."""
    return 1.0 if is_coarse(steering) else float(max(0.5, 1 - 1.25 * max(steering.size, 0.0) ** 3))


@subroutine
def score_variance(steering: Any) -> float:
    """A generous guess at the variance of one point's score, which cannot exceed the usual size."""
    return float(min(1.0, max(0.2, steering.size * (1.0 if is_coarse(steering) else 0.85))))


@subroutine
def level_variance(sensor: Sensor) -> float:
    """Of one block's level, for independent readings."""
    steering, plan = sensor.steering, sensor.plan
    of_score = score_variance(steering) / plan.block_size + plan.noise_variance
    return float(of_score / share_inside(steering) ** 2)


@subroutine
def size_variance(sensor: Sensor) -> float:
    return float(0.15 / sensor.plan.block_size + sensor.plan.noise_variance)


@subroutine
def sigma_for(size: float) -> float:
    """The standard deviation, in bands, of normal noise whose blocks have this size."""
    size = min(max(size, 0.0), 0.9)
    return 1.2 * size / (1 - size**3)
