"""Keeping the centre on the readings, and the band as narrow as their spread allows.

The centre and the band move in steps, and only when they are clearly off, because each move makes older
levels a little less comparable with new ones. This module knows nothing of alarms.
"""

import math
from typing import Any

from cpd_flow.core.jit import subroutine
from cpd_flow.methods.adaptive.analysis.sensor import (
    Sensor,
    in_units,
    is_coarse,
    set_frame,
    size_variance,
)

_MEMORY, _LATELY = 48, 7  # blocks; the first averages out the privacy noise, and the second follows a drift
_DEAD_ZONE = 0.4  # bands; the centre moves once the level is lately this far off, or for long half as far
_STEP = math.sqrt(2)  # of the band
_LEEWAY = 0.125  # of the size, on either side of the one that is aimed at
_MAX_STRAIN = 6  # steps one way make the band eight times what was learned
_WITH_A_CYCLE = 0.1  # the size that is aimed at until a season has its profile


@subroutine
def start(steering: Any, size: float) -> None:
    steering.size, steering.count = size, 2
    steering.level = steering.lately = steering.strain = 0


@subroutine
def resume(steering: Any) -> None:
    """After a change, which has left the centre on the new level."""
    steering.count = min(steering.count, 8)
    steering.level = steering.lately = 0


@subroutine
def note_block(steering: Any, level: float, size: float) -> None:
    steering.count = min(steering.count + 1, _MEMORY)
    steering.size += (size - steering.size) / steering.count
    steering.level += (level - steering.level) / steering.count
    steering.lately += (level - steering.lately) / _LATELY


@subroutine
def wanted_shift(sensor: Sensor) -> float:
    """In bands."""
    steering = sensor.steering
    dead_zone = math.inf if steering.flat else _DEAD_ZONE * (2 if steering.tied else 1)
    if abs(steering.lately) > dead_zone:
        return float(steering.lately)
    is_lasting = steering.count == _MEMORY and abs(steering.level) > dead_zone / 2
    return float(steering.level) if is_lasting and steering.level * steering.lately > 0 else 0.0


@subroutine
def wanted_stretch(sensor: Sensor) -> float:
    steering, plan, band = sensor.steering, sensor.plan, sensor.request.band
    if band < plan.least_band:
        return float(min(plan.least_band / band, 1e100))
    if steering.flat:
        return 1.0
    off = steering.size - (_WITH_A_CYCLE if sensor.cycle.gathering else plan.aimed_size)
    allowed = _LEEWAY + 1.5 * math.sqrt(size_variance(sensor) / steering.count)
    if off > allowed:
        return _STEP
    may_narrow = band / _STEP > plan.least_band and steering.count >= 6 and not steering.tied
    return 1 / _STEP if may_narrow and off < -allowed else 1.0


@subroutine
def room_for_a_cycle(steering: Any) -> float:
    """The stretch that puts a whole cycle well inside the band, so that a step beyond it can show."""
    return 1.0 if is_coarse(steering) else float(max(1.0, 1.2 * steering.size / _WITH_A_CYCLE))


@subroutine
def move(sensor: Sensor, shift: float, stretch: float) -> float:
    """Give the stretch that was made, since a band has limits."""
    request, steering, old = sensor.request, sensor.steering, sensor.request.band
    set_frame(request, in_units(request, shift), old * stretch)
    stretch = request.band / old
    if shift:
        steering.level = steering.lately = 0
    if stretch != 1:
        way = 1 if stretch > 1 else -1
        steering.strain = steering.strain + way if steering.strain * way > 0 else way
        size = min(max(steering.size, 0.02), 0.95)
        odds = size / (1 - size) / stretch**1.35  # as for normal noise, until blocks say otherwise
        steering.size, steering.count = odds / (1 + odds), 3
        steering.flat = steering.tied = steering.seeks_gap = False
        steering.level, steering.lately = steering.level / stretch, steering.lately / stretch
    return float(stretch)


@subroutine
def is_lost(sensor: Sensor) -> bool:
    """Whether the band is so far from the readings' scale that it is quicker to learn the key again.

    A profile from noisier readings is rough, and its errors keep the band from narrowing as far as it should.
    """
    steering = sensor.steering
    if steering.count == _MEMORY:
        steering.strain = 0
    if steering.flat:
        return bool(steering.count >= 12 and steering.size > 0.8)
    is_unused = is_coarse(steering) and steering.count == _MEMORY and steering.size < 0.03
    is_settled = sensor.deciding.age > 2 * _MEMORY  # before that, it narrows to mend its first band
    is_outgrown = sensor.cycle.unit != 0 and is_settled and steering.strain <= -_MAX_STRAIN // 2
    return bool(abs(steering.strain) >= _MAX_STRAIN or is_unused or is_outgrown)
