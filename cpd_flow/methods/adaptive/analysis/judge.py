"""Testing whether the latest blocks show a change.

The statistic is the *contrast*: the mean of the last m blocks, less the mean of those before them, which are
its *reference*. It is taken at several scales m, of the blocks' levels, and of their sizes too if the spread
is watched. A reference never reaches back past the last change.

A contrast must pass a *bar*, which allows for chance and for the sensor's *wander*: how much more its
contrasts vary than those of independent readings would. That keeps a drifting sensor quiet with no tuning.
Each scale learns its own wander, so a cycle that raises the bars of short scales leaves long ones alone.
"""

import math
from typing import Any

from cpd_flow.core.jit import inlined_subroutine, subroutine
from cpd_flow.methods.adaptive import constants
from cpd_flow.methods.adaptive.analysis import calendar, season
from cpd_flow.methods.adaptive.analysis import history as histories
from cpd_flow.methods.adaptive.analysis.sensor import LEVEL, LONG_AGO, REMEMBERED, Sensor, is_tied, sigma_for
from cpd_flow.methods.adaptive.constants import REFERENCES, SCALES


@subroutine
def add(sensor: Sensor, level: float, extra: float) -> None:
    """Put a block in the history. `extra` is its variance above that of a block at rest."""
    errors, progress = sensor.errors, sensor.progress
    # Ages go round near their limit, so that what falls due every few blocks still does.
    progress.age += 1 if progress.age < LONG_AGO else 1 - constants.LEARN_EVERY[-1]
    errors.slip_age = min(errors.slip_age + 1, LONG_AGO)
    for place in range(REMEMBERED - 1, 0, -1):
        errors.extra[place] = errors.extra[place - 1]
    errors.extra[0] = extra
    histories.push(sensor.levels, level)


@subroutine
def strongest(sensor: Sensor, watch: int, calm: float) -> tuple[float, int]:
    """Learn from a new block. Return the largest ratio of a contrast to its bar, and its scale's number.

    `calm` is the variance of one block at rest.
    """
    history, scratch = sensor.levels if watch == LEVEL else sensor.sizes, sensor.scratch
    age = sensor.progress.age
    scales = constants.SHORT_SCALES if age % constants.LONG_EVERY else len(SCALES)
    histories.add_up(history, scratch, 2 * SCALES[scales - 1] + REFERENCES[scales - 1])
    for scale in range(scales):
        if history.since >= 3 * SCALES[scale] and not age & (constants.LEARN_EVERY[scale] - 1):
            _learn(sensor, watch, scale, calm)
    estimate_wander(history, scratch, 1, calm)  # the lens needs this one
    best, best_scale = 0.0, 0
    for scale in range(scales):
        m, r = SCALES[scale], reference(history, scale, 0)
        if r < (m if scale else 1):
            break
        contrast = histories.mean(scratch, 0, m) - histories.mean(scratch, m, r)
        # A bar takes time to work out, and nearly all contrasts are far under even its part for chance.
        if contrast * contrast * m > 1.8 * constants.IN_SIGHT**2 * sensor.plan.surprises[scale] * calm:
            estimate_wander(history, scratch, scale + 1, calm)
            ratio = contrast / bar(sensor, watch, scale, r, calm, contrast)
            if abs(ratio) > abs(best):
                best, best_scale = ratio, scale
    return best, best_scale


@inlined_subroutine
def reference(history: Any, scale: int, skip: int) -> int:
    """The length of a scale's reference, if the newest `skip` blocks are left out."""
    return int(min(history.since - skip - SCALES[scale], REFERENCES[scale]))


@subroutine
def extra_variance(errors: Any, skip: int, count: int) -> float:
    """What wide blocks add to the variance of the mean of `count` levels, leaving out the newest `skip`."""
    extra = 0.0
    for place in range(skip, min(skip + count, REMEMBERED)):
        extra += errors.extra[place]
    return extra / (count * count)


@inlined_subroutine
def _learn(sensor: Sensor, watch: int, scale: int, calm: float) -> None:
    """Learn from the contrast that has just left the test, so that a change is never its own yardstick."""
    history, scratch, tick = (
        sensor.levels if watch == LEVEL else sensor.sizes,
        sensor.scratch,
        sensor.plan.tick,
    )
    m, weight = SCALES[scale], constants.LEARN_EVERY[scale]
    r = reference(history, scale, m)
    square = (histories.mean(scratch, m, m) - histories.mean(scratch, 2 * m, r)) ** 2
    at_rest = calm * (1 / m + 1 / r)
    by_chance = at_rest
    if watch == LEVEL:
        by_chance += extra_variance(sensor.errors, m, m) + extra_variance(sensor.errors, 2 * m, r)
    assumed = constants.ASSUMED_WANDER * sensor.plan.settle / sensor.progress.age / constants.TIMES_USUAL
    square = min(square, constants.OUTLIER * (by_chance + max(history.usual[scale], 0.0) + assumed * assumed))
    excess = square - by_chance

    seen = history.seen[scale] = min(history.seen[scale] + weight, max(int(constants.MEMORY * tick), 8 * m))
    history.lately[scale] += (
        (excess - history.lately[scale]) * weight / min(seen, constants.LATELY * tick + 2 * m)
    )
    usual = history.usual[scale] + (excess - history.usual[scale]) * weight / seen
    history.usual[scale] = min(usual, constants.TIMES_LATELY * max(history.lately[scale], at_rest / 4))


@subroutine
def estimate_wander(history: Any, scratch: Any, scales: int, calm: float) -> None:
    """Put each scale's wander, as a variance, in `scratch`."""
    below = 0.0
    for scale in range(scales):
        m, seen = SCALES[scale], history.seen[scale]
        # A mean of few overlapping squares is rough, and must not give a steady sensor a wander by chance.
        learned = max(0.0, history.usual[scale] - calm / m * (0.3 + 2 * math.sqrt(m / (seen + 1))))
        if seen < 2 * m:  # too few to go by
            learned = max(learned, constants.FROM_BELOW * below)
        growth = constants.FROM_BELOW if scale < constants.SHORT_SCALES else 1.0
        scratch.wander[scale], below = max(learned, growth * below), learned


@subroutine
def allow(history: Any, scale: int, contrast: float) -> None:
    """Take a contrast for a habit: raise the wander of its scale, and of those above, until it would pass."""
    wander = (constants.HABIT_MARGIN * contrast / constants.TIMES_USUAL) ** 2
    for number in range(scale, constants.SHORT_SCALES):
        history.usual[number] = max(history.usual[number], wander)
        history.lately[number] = max(history.lately[number], wander)


@subroutine
def bar(sensor: Sensor, watch: int, scale: int, r: int, calm: float, contrast: float) -> float:
    """What a contrast with a reference of r blocks must pass. `scratch` must have the wander."""
    history, lens = sensor.levels if watch == LEVEL else sensor.sizes, sensor.lens
    m, least = SCALES[scale], sensor.plan.min_change / lens.rest
    times = constants.TIMES_USUAL if watch == LEVEL else constants.TIMES_USUAL_FOR_SPREAD
    times = constants.TIMES_USUAL_IF_TIED if is_tied(lens) else times
    times *= 1 + constants.SPIKY / m + 0.5 * m / (history.seen[scale] + m)  # more while little is known
    by_wander, variance = times * times * sensor.scratch.wander[scale], calm * (1 / m + 1 / r)
    if watch == LEVEL:
        variance += extra_variance(sensor.errors, 0, m) + extra_variance(sensor.errors, m, r)
    # A move of the centre can change a skewed sensor's size by half of that move, which is several slips.
    chance = _by_chance(sensor, scale, variance, calm) + _slip(sensor, m, r) * (1 if watch == LEVEL else 5)
    if watch == LEVEL:
        usual = math.sqrt(chance * chance + by_wander + _by_youth(sensor, m, calm))
        return float(max(usual, least + chance / 2) + calendar.allowance(sensor.calendar, m))
    size = histories.mean(sensor.scratch, 0, m)
    if abs(sigma_for(size) - sigma_for(size - contrast)) < least or season.may_explain(sensor, m, contrast):
        return math.inf
    return math.sqrt(chance * chance + by_wander) + calendar.allowance(sensor.calendar, m)


@subroutine
def _by_chance(sensor: Sensor, scale: int, variance: float, calm: float) -> float:
    """What a contrast of independent readings passes as seldom as `false_alarm_every` allows.

    The first term is for a normal variable. The second allows for the long tail of one block's privacy
    noise, and its weights come from simulation.
    """
    surprise = sensor.plan.surprises[scale]
    normal = math.sqrt(2 * surprise * variance)
    noise = sensor.plan.noise * math.sqrt(variance / calm / SCALES[scale])  # of one block, in the contrast
    return float(max(0.97 * normal, 0.55 * normal + constants.NOISE_TAIL * surprise * noise))


@subroutine
def _slip(sensor: Sensor, m: int, r: int) -> float:
    """Slip counts most when the last move of the lens lies between a contrast's two sides."""
    age = sensor.errors.slip_age
    return float(sensor.errors.slip * (age / m if age < m else max(0.0, 1 - (age - m) / r)))


@subroutine
def _by_youth(sensor: Sensor, m: int, calm: float) -> float:
    """The square of a bar for wander that has not been learned yet: at first, and after each change."""
    plan, scatter = sensor.plan, 0.0
    if sensor.cycle.gathering:  # only a step beyond the whole cycle counts
        scatter = constants.TIMES_SCATTER**2 * max(0.0, histories.variance(sensor.levels, m) - 2 * calm)
    if is_tied(sensor.lens):
        return scatter
    new = constants.ASSUMED_WANDER * (plan.settle / sensor.progress.age) ** 2
    changed = constants.AFTER_A_CHANGE * (plan.tick / max(sensor.levels.since, 1)) ** 2
    return float(new * new + changed * changed + scatter)
