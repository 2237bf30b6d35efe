"""The records that hold what the analysis knows of one key, and `Sensor`, which bundles them for kernels.

All of it is public, or follows from releases.

A block's *score* is the noisy mean of its points' scores, and its *size* is that of their absolute values.
Its *level* is where that score puts it, in resting bands from the centre.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cpd_flow.core.jit import spliced_subroutine, subroutine
from cpd_flow.methods.adaptive import request as asked

LEVEL, SPREAD = range(2)  # what changed
LONG_AGO = 30_000  # counts of blocks stop here
REMEMBERED = 12  # blocks whose own variances are kept

PROGRESS = np.dtype(
    [
        ("generation", np.int64),  # see `identity`
        ("start", np.int64),  # the index at which the open release began
        ("end", np.int64),  # the index after the last block
        ("watched_to", np.int64),  # the index after the last block that was tested for small steps too
        ("paused_at", np.int64),  # where the last stretch that made no blocks began
        ("resumed_at", np.int64),  # and where it ended
        ("age", np.int16),  # blocks since the key was learned
        ("is_learning", np.int8),
        ("step", np.int8),  # readings in a point, which is 2 if the slope is watched
    ]
)
# Where the next block looks.
LENS = np.dtype(
    [
        ("centre", np.float64),
        ("rest", np.float64),  # the band that it comes back to
        ("zoom", np.float64),  # the next block's band, in resting ones
        ("gap", np.float64),  # between tied values, or 0
        ("grain", np.float64),  # how precise the last median of the centre was; see `learning`
        ("noise", np.float64),  # of the readings, before the last change; see `freezing`
        ("size", np.float32),  # the usual one, at rest
        ("strain", np.float32),  # by what factor the resting band has lately changed
        ("count", np.int8),  # how many blocks the usual size is a mean of
        ("full", np.int8),  # blocks in a row that filled their band
        ("by_signs", np.int8),  # whether most readings are tied and no gap is known; see `ties`
    ]
)
# How far the levels in the history can be trusted.
ERRORS = np.dtype(
    [
        ("extra", np.float32, (REMEMBERED,)),  # each block's variance above that at rest, newest first
        ("slip", np.float32),  # by how much moves of the lens may have made levels disagree
        ("slip_age", np.int16),  # blocks since the last move
    ]
)
# The change in hand, or else the last one.
CHANGE = np.dtype(
    [
        ("watch", np.int8),
        ("sign", np.int8),
        ("is_open", np.int8),  # whether it is still being measured
        ("chasing", np.int8),  # whether every block since it has been full, and on its side
        ("reported", np.int8),  # whether it is to be published
        ("alarmed", np.int8),  # whether its alarm has gone out, and its change-point has not
        ("streak", np.int8),  # changes in a row that came soon after the one before
        ("age", np.int16),  # blocks since it was found, or last chased
        ("quiet", np.int16),  # blocks since then, or since a later one was taken for a habit
        ("reach", np.int16),  # blocks before that among which it can be placed again, or 0 if it cannot
        ("jump", np.float64),  # the largest earlier stage of it, in the sensor's units
        ("before", np.float64),  # NaN if unknown
        ("after", np.float64),  # until it is finished, how far it has been seen to go
        ("place", np.int64),
        ("earliest", np.int64),
        ("latest", np.int64),
        ("alarm_index", np.int64),
        ("alarm_provenance", np.uint64),
        ("alarm_id", np.uint64, (2,)),  # not 0 if the alarm went out under other settings
    ]
)
# How the lens has climbed; see `totals`.
CLIMB = np.dtype(
    [
        ("highest", np.float64),
        ("first_time", np.float64),  # when the climb began
        ("interval", np.float32),  # the usual seconds between a total's readings, or NaN
        ("rises", np.int16),
        ("blocks", np.int8),  # since the last check
        ("mistakes", np.int8),
    ]
)
KNOWN = np.dtype(
    [
        ("request", asked.REQUEST),
        ("progress", PROGRESS),
        ("lens", LENS),
        ("errors", ERRORS),
        ("change", CHANGE),
        ("climb", CLIMB),
    ]
)


class Sensor(NamedTuple):
    """One key's public records, and what all keys share. It is all that the analysis is given of a key."""

    request: Any
    progress: Any
    lens: Any
    errors: Any
    change: Any
    climb: Any
    levels: Any  # a `HISTORY` of the blocks' levels
    sizes: Any  # one of their sizes, if the spread is watched
    cycle: Any  # of a `season` that was given
    calendar: Any  # of one that is sought
    timeline: Any
    scratch: Any
    outbox: Any
    plan: Any


@spliced_subroutine
def sensor_in(slot: int, tables: Any, scratch: Any, outbox: Any, plan: Any) -> Sensor:
    """A table that the settings do not need has one row, which all keys share and none reads."""
    known, levels, sizes, cycles, calendars, timelines = tables
    row = known[slot]
    return Sensor(
        row.request, row.progress, row.lens, row.errors, row.change, row.climb, levels[slot],
        sizes[slot * plan.watches_spread], cycles[slot * plan.has_season],
        calendars[slot * plan.has_calendar], timelines[slot], scratch[0], outbox[0], plan,
    )  # fmt: skip


@subroutine
def ask(sensor: Sensor, kind: int, size: int) -> None:
    """Request the next release, through the lens."""
    request, lens = sensor.request, sensor.lens
    request.kind, request.size = kind, size
    request.centre, request.band = lens.centre, min(lens.rest * lens.zoom, asked.WIDEST_BAND)


@subroutine
def aim(lens: Any, centre: float, rest: float) -> None:
    """Every centre and band is set here, so that both are always finite and the band is positive."""
    lens.centre = asked.finite(centre)
    lens.rest = min(max(rest, asked.narrowest(lens.centre)), asked.WIDEST_BAND)


@subroutine
def in_units(lens: Any, level: float) -> float:
    return asked.finite(lens.centre + level * lens.rest)


@subroutine
def blocks_since_a_change(sensor: Sensor) -> int:
    """Or since the key was learned, if that was later."""
    return int(min(sensor.change.quiet, sensor.progress.age))


@subroutine
def is_a_total(sensor: Sensor) -> bool:
    """Whether its slope is watched because it was found to be a running total, and not by request."""
    return bool(sensor.progress.step != sensor.plan.step)


@subroutine
def is_tied(lens: Any) -> bool:
    """Whether most scores are -1, 0 or 1."""
    return bool(lens.by_signs or lens.gap)


@subroutine
def sigma_for(size: float) -> float:
    """The standard deviation, in bands, of normal noise whose blocks have this size."""
    size = min(max(size, 0.0), 0.95)
    return 1.2 * size / math.sqrt(1 - size * size)
