"""Keeping the centre on the readings, and the band as narrow as their noise and wander allow.

Both move in steps, and only when clearly off, because a move makes older levels a little less comparable.
"""

import math
from typing import Any

from cpd_flow.core.adaptive.analysis import evidence
from cpd_flow.core.adaptive.analysis import track as tracks
from cpd_flow.core.adaptive.analysis.sensor import (
    LONG_AGO,
    Sensor,
    in_units,
    is_coarse,
    set_frame,
    share_inside,
)
from cpd_flow.core.adaptive.parameters import SETTLE
from cpd_flow.core.jit import part

_MEMORY = 48  # blocks in the usual size
_STEP = math.sqrt(2)  # of the band
_LEEWAY = 0.125  # of the usual size, on either side of the one that the plan aims at
_MOST_STRAIN = 6
_DOUBT = 0.15  # for each band that the centre moves
_DEAD_ZONE, _FOLLOWED = 0.4, 7  # the centre moves when the mean of so many blocks is this many bands off
_LASTING = 40  # or when that of this many is half as far
_ROOM = 0.95  # the most of a band that the bar for wander may take


@part
def note_block(known: Any, size: float) -> None:
    known.age = min(known.age + 1, 1 << 30)
    known.calm = min(known.calm + 1, LONG_AGO)
    known.doubt_age = min(known.doubt_age + 1, LONG_AGO)
    known.since = min(known.since + 1, LONG_AGO)
    known.recent_sizes[2] = known.recent_sizes[1]
    known.recent_sizes[1] = known.recent_sizes[0]
    known.recent_sizes[0] = size


@part
def learn_size(known: Any) -> None:
    """It lags by two blocks, so that the start of a change does not enter it."""
    if known.age > 2:
        known.usual_count = min(known.usual_count + 1, _MEMORY)
        known.usual_size += (known.recent_sizes[2] - known.usual_size) / known.usual_count


@part
def follow_level(sensor: Sensor) -> None:
    """`scratch` has the levels' sums."""
    known, kept = sensor.known, sensor.levels.kept
    skip = 2 if kept > 6 else 0
    level = tracks.mean(sensor.scratch, skip, min(kept - skip, _FOLLOWED))
    lasting = tracks.mean(sensor.scratch, skip, _LASTING) if kept >= _LASTING + skip else 0.0
    dead_zone = math.inf if known.flat else _DEAD_ZONE * (2 if is_coarse(known) else 1)
    if abs(level) > dead_zone:
        move_centre(sensor, level)
    elif min(abs(level), abs(lasting)) > dead_zone / 2 and level * lasting > 0:
        move_centre(sensor, lasting)


@part
def move_centre(sensor: Sensor, bands: float) -> None:
    known = sensor.known
    set_frame(known, in_units(known, bands), known.band)
    tracks.reframe(sensor.levels, bands, 1.0)
    is_rough = is_coarse(known) or known.usual_size > 0.62  # then `share_inside` is a poor guess
    _add_doubt(known, _DOUBT * abs(bands) * (2 if is_rough else 1))


@part
def _add_doubt(known: Any, doubt: float) -> None:
    known.doubt = max(doubt, known.doubt * (1 - known.doubt_age / tracks.LENGTH))
    known.doubt_age = 0


@part
def fit_band(sensor: Sensor, on_hold: bool) -> None:
    """A change must have room above the wander in `scratch`. While one is in sight, sizes move no band."""
    known, plan = sensor.known, sensor.plan
    wander = max(sensor.scratch.wander[0], sensor.scratch.wander[1])
    needed = max(wander * share_inside(known) / _ROOM, plan.least_band / known.band)
    off = known.usual_size - plan.aimed_size
    allowed = _LEEWAY + 1.5 * math.sqrt(evidence.size_variance(sensor) / known.usual_count)
    may_narrow = needed * _STEP < 0.8 and known.usual_count >= 6 and not (known.unsure or is_coarse(known))
    if needed > 1 and not known.flat:
        known.strain = 0
        _stretch_band(sensor, 1)
    elif on_hold or known.flat:
        return
    elif off > allowed:
        known.strain = max(known.strain, 0) + 1
        _stretch_band(sensor, 1)
    elif off < -allowed and may_narrow:
        known.strain = min(known.strain, 0) - 1
        _stretch_band(sensor, -1)
    elif known.usual_count == _MEMORY:
        known.strain = 0


@part
def _stretch_band(sensor: Sensor, way: int) -> None:
    known, old = sensor.known, sensor.known.band
    set_frame(known, known.centre, old * _STEP if way > 0 else old / _STEP)
    tracks.reframe(sensor.levels, 0.0, known.band / old)
    sensor.sizes.kept = 0
    known.steps = min(max(known.steps + way, -100), 100)
    known.jump *= old / known.band
    if way < 0:
        known.calm = 0
    size = min(max(known.usual_size, 0.02), 0.95)
    odds = (
        size / (1 - size) * (1 / 1.6 if way > 0 else 1.6)
    )  # as for normal noise, until blocks say otherwise
    known.usual_size, known.usual_count = odds / (1 + odds), 3
    _add_doubt(known, 0.1 * known.usual_size)


@part
def is_lost(sensor: Sensor) -> bool:
    """Whether the band is so far from the readings' scale that it is quicker to learn the key again."""
    known = sensor.known
    if known.age == SETTLE:  # a first centre outside the data gives a spread that is only its own error
        is_plain = not (known.unsure or known.retried or known.steps > 0 or sensor.plan.least_band)
        known.retried = is_plain and known.usual_size < sensor.plan.aimed_size * 0.55
        return bool(known.retried)
    if known.flat:
        return bool(known.usual_count >= 12 and known.usual_size > 0.8)
    is_unused = (known.tied or known.unsure) and known.usual_count == _MEMORY and known.usual_size < 0.03
    return bool(abs(known.strain) >= _MOST_STRAIN or is_unused)
