"""Whether the latest blocks show a change. A *ratio* is a contrast over its bar, so it fires beyond 1."""

import math
from typing import Any

from cpd_flow.core.adaptive.analysis import track as tracks
from cpd_flow.core.adaptive.analysis.sensor import (
    LONG_AGO,
    Sensor,
    is_coarse,
    score_variance,
    share_inside,
    sigma_for,
)
from cpd_flow.core.adaptive.bars import REFERENCES, SCALES
from cpd_flow.core.adaptive.parameters import SETTLE, SIZE_WEIGHT
from cpd_flow.core.jit import part

_YOUTH = 0.6  # sigmas of wander that are assumed at the first test, since little has been seen by then
_ECHO, _MOST_ECHO = (
    0.05,
    0.3,
)  # a sensor that has jumped may creep by this share of the jump, up to so many bands
_TRUST_IN_TIES = (
    0.38  # tied scores wander within narrow bounds, so less of a margin is needed over their habits
)
_LEAST_BAR = 0.7  # the sizes lower a bar no further than to this share of it


@part
def level_variance(sensor: Sensor) -> float:
    """Of one block's level, in bands, for independent readings."""
    known, plan = sensor.known, sensor.plan
    return float((score_variance(known) / plan.block_size + plan.noise_variance) / share_inside(known) ** 2)


@part
def size_variance(sensor: Sensor) -> float:
    return float(0.15 / sensor.plan.block_size + sensor.plan.noise_variance)


@part
def of_level(sensor: Sensor) -> tuple[float, int]:
    """The largest ratio, with its sign, and its scale. `scratch` has the levels' sums and wander."""
    known, scratch, plan = sensor.known, sensor.scratch, sensor.plan
    sigma = sigma_for(known.usual_size)
    youth = (_YOUTH * sigma + _travel(sensor)) * (SETTLE / known.age) ** 2
    echo = min(_ECHO * known.jump, _MOST_ECHO) if known.since < LONG_AGO else 0.0
    misfit = known.misfit * min(1.0, sigma)
    trust = _TRUST_IN_TIES if known.tied or known.unsure else 1.0
    best, best_m = 0.0, 0
    for scale in range(len(SCALES)):
        m = SCALES[scale]
        number = tracks.reference(sensor.levels, m, 0)
        if number < 0 or m > known.calm:  # blocks from a wider band are noisier than the bars allow for
            break
        r = REFERENCES[number]
        chance = _chance_bar(sensor, scale, number) / share_inside(known) + _doubt(known, m, r)
        habits = trust**2 * (scratch.wander[scale] ** 2 + youth**2)
        bar = math.sqrt(chance**2 + habits + echo**2 + misfit**2 * min(1.0, known.misfit_span / m))
        ratio = tracks.contrast(scratch, m, r, 0) / max(bar, plan.min_change / known.band + chance / 2)
        if abs(ratio) > abs(best):
            best, best_m = ratio, m
    return best, best_m


@part
def _travel(sensor: Sensor) -> float:
    """The range of a young key's levels, before those under test. It may well go as far again."""
    low = high = 0.0
    for skip in range(3, sensor.levels.kept - 1 if sensor.known.age < 6 * SETTLE else 0):
        level = tracks.mean(sensor.scratch, skip, 2)
        low, high = min(low, level), max(high, level)
    return 2.5 * (high - low)


@part
def _chance_bar(sensor: Sensor, scale: int, number: int) -> float:
    """A large shift raises the sizes too, and they have noise of their own. So high sizes lower the bar."""
    known, plan, m = sensor.known, sensor.plan, SCALES[scale]
    variance = tracks.variance_number(score_variance(known))
    alone = float(plan.bars[scale, number, variance])
    if m > len(known.recent_sizes) or known.tied or known.flat:  # among ties, scores and sizes move as one
        return alone
    rise = -known.usual_size
    for place in range(m):
        rise += known.recent_sizes[place] / m
    joint = plan.joint_bars[scale, number, variance] - SIZE_WEIGHT * rise
    return float(min(max(joint, _LEAST_BAR * alone), alone))


@part
def _doubt(known: Any, m: int, r: int) -> float:
    """It counts most when the last move of the centre or band lies between a contrast's two sides."""
    age = known.doubt_age
    return float(known.doubt * (age / m if age < m else max(0.0, 1 - (age - m) / r)))


@part
def of_spread(sensor: Sensor) -> tuple[float, int]:
    """The same for the sizes, whose sums and wander are in `scratch`."""
    known, scratch, plan = sensor.known, sensor.scratch, sensor.plan
    variance = tracks.variance_number(
        0.25 if is_coarse(known) else 0.2
    )  # nothing between 0 and 1 varies more
    best, best_m = 0.0, 0
    for scale in range(len(SCALES)):
        m = SCALES[scale]
        number = tracks.reference(sensor.sizes, m, 0)
        if number < 0:
            break
        now, then = tracks.mean(scratch, 0, m), tracks.mean(scratch, m, REFERENCES[number])
        ratio = (now - then) / math.sqrt(plan.bars[scale, number, variance] ** 2 + scratch.wander[scale] ** 2)
        if abs(ratio) > abs(best) and abs(sigma_for(now) - sigma_for(then)) * known.band >= plan.min_change:
            best, best_m = ratio, m
    return best, best_m
