"""Following a change from its alarm to its change-point, which adds its place and the values on either side.

The judge goes on testing meanwhile, against whichever blocks have come since. A change of a kind that the
user did not ask for is followed in the same way, but raises no event.
"""

import math
from typing import Any

from cpd_flow.core.jit import subroutine
from cpd_flow.methods.adaptive import constants
from cpd_flow.methods.adaptive.analysis import history as histories
from cpd_flow.methods.adaptive.analysis import judge, outbox
from cpd_flow.methods.adaptive.analysis import lens as lenses
from cpd_flow.methods.adaptive.analysis.locating import locate
from cpd_flow.methods.adaptive.analysis.sensor import (
    LEVEL,
    LONG_AGO,
    SPREAD,
    Sensor,
    in_units,
    sigma_for,
)

_FAIR_PART = 0.3  # of the way that a change was first seen to go; a level short of this came after its end
_AGREES = 20  # variances; two looks that differ by less than this, when squared, may be of one level
_ROUGH = 0.1  # of a step; a level that wide blocks leave less sure than this is not told


@subroutine
def begin_shift(sensor: Sensor, sign: int, scale: int, is_full: bool, calm: float) -> bool:
    """The judge has found a shift of level at this scale. Tell whether it is news, and not just a habit."""
    change, levels, scratch, tick = sensor.change, sensor.levels, sensor.scratch, sensor.plan.tick
    m, r = constants.SCALES[scale], judge.reference(levels, scale, 0)
    blocks = min(levels.since, 20 + 4 * m)
    histories.add_up(levels, scratch, blocks + r)
    reference = histories.mean(scratch, m, r)
    is_same_way = change.watch == LEVEL and sign == change.sign
    goes_on = is_same_way and change.age - m <= constants.ONE_TRANSITION * tick
    if not goes_on:
        # The streak grows by one with each change, and shrinks by two for each pause that came before it.
        pauses = int(max(0, change.quiet - 3 * m) / (constants.QUICK * tick))
        change.streak = min(max(0, change.streak + 1 - 2 * pauses), constants.LASTING_HABIT)
    change.quiet = 0
    if change.streak == constants.LASTING_HABIT:
        judge.allow(levels, scale, histories.mean(scratch, 0, m) - reference)
        return False

    if not (goes_on and change.is_open):
        contrast = histories.mean(scratch, 0, m) - reference
        is_sharp = judge.extra_variance(sensor.errors, m, r) < max(1.0, (_ROUGH * contrast) ** 2)
        finish(
            sensor,
            _in_units(sensor.lens, reference) if is_sharp else math.nan,
            math.sqrt(calm / r) * sensor.lens.rest,
        )
        change.watch, change.sign, change.is_open = LEVEL, sign, True
        is_news = not goes_on and change.streak < constants.HABIT
        change.reported, change.jump = is_news and is_asked_for(sensor), 0.0 if is_news else change.jump
        _place_shift(sensor, blocks, m, reference, is_full, calm)
        change.before = change.before if is_sharp else math.nan
        histories.drop_newest(sensor.sizes, m + 1)
    else:
        change.reach = 0
    change.age, change.chasing, sensor.errors.slip = 0, is_full, 0.0
    change.after = _in_units(sensor.lens, 0.0) if is_full else change.after
    levels.since = 0 if is_full else max(1, m // 2)
    return True


@subroutine
def _place_shift(sensor: Sensor, blocks: int, m: int, reference: float, is_full: bool, calm: float) -> None:
    """Find where a shift began, and the level before it.

    The block in which a large step began shows only the share of its points that left the band. So later,
    wider blocks are taken to have moved just as far as the band's edge.
    """
    change, levels, scratch = sensor.change, sensor.levels, sensor.scratch
    variance, edge = calm + scratch.wander[0], lenses.bands_per_score(sensor.lens, 1.0) * change.sign
    is_large = is_full or sensor.errors.extra[0] > 0 or sensor.errors.extra[1] > 0
    if is_large:
        for place in range(min(blocks, levels.singles)):
            level = histories.at(levels, place) - reference
            scratch.sums[place + 1] = scratch.sums[place] + min(max(level, -abs(edge)), abs(edge))
        blocks = min(blocks, levels.singles)
    since = locate(sensor, blocks, m + 2 if is_large else blocks, variance, edge if is_large else 0.0)
    histories.add_up(levels, scratch, blocks)
    skip = min(math.ceil(since), blocks - 1)
    before = histories.mean(scratch, skip, min(blocks - skip, max(constants.BEFORE, 2 * m)))
    change.before = _in_units(sensor.lens, before)
    change.after, change.reach = math.nan, 0 if is_large else blocks


@subroutine
def _in_units(lens: Any, level: float) -> float:
    """A level that was seen by signs has no units. It is known only if the readings balance on the tie."""
    if lens.by_signs:
        return float(lens.centre) if abs(level) <= constants.CONSTANT_SIZE else math.nan
    return in_units(lens, level)


@subroutine
def follow(sensor: Sensor, score: float, is_full: bool, calm: float) -> None:
    """Keep only the best view of a new level as its reference, while the lens closes in on it."""
    change, levels, extra = sensor.change, sensor.levels, sensor.errors.extra
    change.age, change.quiet = min(change.age + 1, LONG_AGO), min(change.quiet + 1, LONG_AGO)
    change.chasing = change.chasing and is_full and score * change.sign > 0
    if change.chasing:
        levels.since = change.age = change.quiet = 0
        change.after = sensor.lens.centre
    elif change.sign and change.age <= constants.MAX_WAIT and not is_full and levels.since >= 2:
        rough, difference = calm + extra[1], histories.at(levels, 0) - histories.at(levels, 1)
        if rough > 4 * (calm + extra[0]) and difference * difference < _AGREES * rough:
            levels.since, sensor.errors.slip = 1, 0.0  # a sharper look at the same level


@subroutine
def is_measured(sensor: Sensor, score: float, calm: float) -> bool:
    """Whether enough blocks have come since an open shift, and sharp enough ones, to tell its new level."""
    change, lens = sensor.change, sensor.lens
    step, extra = (lens.centre - change.before) / lens.rest, sensor.errors.extra[0]
    is_sharp = (extra == 0 and sensor.levels.since > 1) or calm + extra < (constants.PRECISION * step) ** 2
    is_due = (
        change.age >= constants.WAIT
        and is_sharp
        and not lens.full
        and (abs(score) < constants.CLIPPED or lens.by_signs)
    )
    return bool(change.is_open and (is_due or change.age >= constants.MAX_WAIT))


@subroutine
def finish_shift(sensor: Sensor, calm: float) -> None:
    """Publish a shift with the level that has followed it.

    A small one is placed again, now that more blocks show it.
    """
    change, lens, levels, scratch = sensor.change, sensor.lens, sensor.levels, sensor.scratch
    blocks = min(change.reach + change.age, histories.length(levels))
    histories.add_up(levels, scratch, blocks + levels.since)
    count = levels.since
    if change.reach and not max(sensor.errors.extra[: change.age]) > 0:
        count = max(1, int(locate(sensor, blocks, blocks, calm + scratch.wander[0], 0.0)))
    count = max(1, count)
    after, extra = (
        _in_units(lens, histories.mean(scratch, 0, count)),
        judge.extra_variance(sensor.errors, 0, count),
    )
    is_sharp = not lens.full and (extra < 1 or extra < (_ROUGH * (after - change.before) / lens.rest) ** 2)
    finish(sensor, after if is_sharp else math.nan, math.sqrt(calm / count + extra) * lens.rest)


@subroutine
def begin_spread_change(sensor: Sensor, sign: int, scale: int) -> None:
    change, sizes, scratch, rest = sensor.change, sensor.sizes, sensor.scratch, sensor.lens.rest
    follows_a_shift = change.watch == LEVEL and change.sign != 0 and not change.reported
    earliest, place, blocks = (
        change.earliest,
        change.place,
        min(sizes.since, 20 + 4 * constants.SCALES[scale]),
    )
    change.watch, change.sign, change.is_open = SPREAD, sign, True
    change.reported = is_asked_for(sensor)
    histories.add_up(sizes, scratch, blocks)
    since = locate(sensor, blocks, blocks, lenses.size_variance(sensor), 0.0)
    if follows_a_shift and since + 2 >= change.age - constants.WAIT:  # whose blocks are not among the sizes
        change.earliest, change.place, change.latest = earliest, place, max(change.latest, place)
    skip = min(math.ceil(since), blocks - 1)
    change.before = rest * sigma_for(histories.mean(scratch, skip, blocks - skip))
    change.after = rest * sigma_for(histories.mean(scratch, 0, max(1, int(since))))
    if sensor.lens.by_signs:  # its band says nothing of the sensor's units
        change.before = change.after = math.nan


@subroutine
def is_asked_for(sensor: Sensor) -> bool:
    change, plan = sensor.change, sensor.plan
    is_watched = plan.watches_level if change.watch == LEVEL else plan.watches_spread
    return bool(is_watched and plan.direction != -change.sign)


@subroutine
def raise_alarm(sensor: Sensor) -> None:
    if sensor.change.reported and not sensor.change.alarmed:
        sensor.change.alarmed = True
        outbox.write_alarm(sensor)


@subroutine
def finish(sensor: Sensor, after: float, error: float) -> None:
    """Publish the open change, if there is one. `after` has this standard error.

    It is told only if it is clearly beyond `before`, and a fair part of the way to the value that the change
    was first seen to reach. Otherwise the change was over before it was measured.
    """
    change = sensor.change
    if not change.is_open:
        return
    step, first_seen = (after - change.before) * change.sign, (change.after - change.before) * change.sign
    is_over = step <= 2 * error or step < _FAIR_PART * first_seen
    change.after = math.nan if is_over else after
    if change.watch == LEVEL:
        jump = abs(change.after / 2 - change.before / 2)
        if jump / constants.DWARFS > change.jump and is_asked_for(sensor):
            change.reported = True
        change.jump = jump if jump > change.jump else change.jump
    raise_alarm(sensor)
    if change.alarmed:
        outbox.write_change_point(sensor)
        sensor.sizes.since = 0  # one change is one event, even if the spread changed with the level
    change.is_open = change.alarmed = change.chasing = False
