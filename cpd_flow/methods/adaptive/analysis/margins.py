"""Working out the bar that a contrast must pass to raise an alarm.

The bar allows for chance, for the error that moving the centre adds, and for the sensor's usual wander.
"""

import math
from typing import Any

from cpd_flow.core.jit import subroutine
from cpd_flow.methods.adaptive.analysis import history as histories
from cpd_flow.methods.adaptive.analysis.sensor import (
    Sensor,
    is_coarse,
    level_variance,
    score_variance,
    share_inside,
    sigma_for,
)
from cpd_flow.methods.adaptive.bars import (
    JOINT,
    REFERENCES,
    SCALES,
    SIZE_WEIGHT,
    variance_number,
)
from cpd_flow.methods.adaptive.parameters import SETTLE

# A change must be this many times the usual wander. More would miss real meters that stop, and less would
# raise alarms on healthy ones. Among ties wander is bounded, and so needs little margin.
_TIMES_USUAL, _AMONG_TIES = 3.3, 1.3
_ASSUMED = 2.0  # sigmas of wander, at the first test; it fades as the key's own is learned
_TIMES_SCATTER = 6.0  # the same, for the scatter of the blocks so far; a square wave's edge is twice that
DOUBT = 0.1  # for each band that the centre moves: about how wrong `share_inside` is for skewed readings
_UNLEARNING = 30  # cycles, in which a profile takes on the shape that a change has left
_MIN_BAR = 0.7  # the sizes lower a bar no further than to this share of it


@subroutine
def level_bar(sensor: Sensor, scale: int, number: int) -> float:
    """What a contrast must pass, with the reference of this `number`. `scratch` has the wander."""
    m, plan = SCALES[scale], sensor.plan
    chance = _by_chance(sensor, scale, number) / share_inside(sensor.steering)
    chance += _doubt(sensor.deciding, m, REFERENCES[number])
    bar = math.sqrt(chance**2 + _by_habit(sensor, sensor.levels, scale) + _by_youth(sensor, m))
    return float(max(bar, plan.min_change / sensor.request.band + chance / 2))


@subroutine
def size_bar(sensor: Sensor, scale: int, number: int, contrast: float) -> float:
    plan, now = sensor.plan, histories.mean(sensor.scratch, 0, SCALES[scale])
    if abs(sigma_for(now) - sigma_for(now - contrast)) * sensor.request.band < plan.min_change:
        return math.inf
    if plan.has_season and contrast < 0 and _may_be_the_profile(sensor, SCALES[scale]):
        return math.inf
    variance = 0.25 if is_coarse(sensor.steering) else 0.2  # nothing between 0 and 1 varies more
    chance = plan.bars[scale, number, variance_number(variance)]
    if contrast > 0:  # a centre that has moved off a tied value raises the sizes by about half the move
        chance += _doubt(sensor.deciding, SCALES[scale], REFERENCES[number]) / (2 * DOUBT)
    return math.sqrt(chance**2 + _by_habit(sensor, sensor.sizes, scale))


@subroutine
def _may_be_the_profile(sensor: Sensor, m: int) -> bool:
    """A profile that improves lowers the sizes too: slowly as a rule, and quickly after a change."""
    cycles = sensor.deciding.since * sensor.plan.block_size / max(sensor.cycle.period, 1.0)
    return bool(m > 12 or (sensor.deciding.since < sensor.deciding.age and cycles < _UNLEARNING))


@subroutine
def _by_chance(sensor: Sensor, scale: int, number: int) -> float:
    """For independent readings. A large shift raises the sizes too, so high sizes lower the shortest bars."""
    steering, plan, m = sensor.steering, sensor.plan, SCALES[scale]
    variance = variance_number(score_variance(steering))
    alone = float(plan.bars[scale, number, variance])
    if scale >= JOINT or is_coarse(steering):  # among ties, scores and sizes move as one
        return alone
    rise = -steering.size
    for place in range(m):
        rise += sensor.deciding.recent_sizes[place] / m
    joint = plan.joint_bars[scale, number, variance] - SIZE_WEIGHT * rise
    return float(min(max(joint, _MIN_BAR * alone), alone))


@subroutine
def _doubt(deciding: Any, m: int, r: int) -> float:
    """It counts most when the last move of the centre or band lies between a contrast's two sides."""
    age = deciding.doubt_age
    return float(deciding.doubt * (age / m if age < m else max(0.0, 1 - (age - m) / r)))


@subroutine
def _by_habit(sensor: Sensor, history: Any, scale: int) -> float:
    """The square of the bar for wander. There is more margin where spikes show, and where little is known."""
    m, times = SCALES[scale], _AMONG_TIES if is_coarse(sensor.steering) else _TIMES_USUAL
    times *= 1 + 0.5 / m + 0.5 * m / (history.seen[scale] + m)
    return float(times**2 * sensor.scratch.wander[scale])


@subroutine
def _by_youth(sensor: Sensor, m: int) -> float:
    """The square of a bar for wander that has not been learned yet: at first, and after each change.

    A key whose profile is still to come stays young, so that only a step beyond its whole cycle counts.
    """
    deciding = sensor.deciding
    assumed = _ASSUMED * sigma_for(sensor.steering.size) * (SETTLE / deciding.age) ** 2
    youth = 1.0 if sensor.cycle.gathering else (SETTLE / max(deciding.since, SETTLE)) ** 2
    if youth < 0.01:
        return float(assumed**2)
    scatter = max(0.0, histories.variance(sensor.levels, m) - 2 * level_variance(sensor))
    return float(assumed**2 + (_TIMES_SCATTER * youth) ** 2 * scatter)
