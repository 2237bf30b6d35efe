"""Measuring a change after its alarm: where it began, and the values before and after it.

A small shift stays inside the band, so a few more blocks tell its size. A large one is clipped by the band,
so a median of later points must find the new level. A change of a kind that the user did not ask for is
measured in the same way, but raises no event.
"""

import math

from cpd_flow.core.jit import subroutine
from cpd_flow.methods.adaptive import request as asked
from cpd_flow.methods.adaptive.analysis import deciding, learning, season, steering
from cpd_flow.methods.adaptive.analysis import history as histories
from cpd_flow.methods.adaptive.analysis.locating import locate
from cpd_flow.methods.adaptive.analysis.sensor import (
    ALARM,
    CHANGE,
    FULL,
    LEVEL,
    MEASURING,
    SPREAD,
    WATCHING,
    Sensor,
    ask,
    in_units,
    is_coarse,
    level_variance,
    set_frame,
    share_inside,
    sigma_for,
    size_variance,
)

_LEFT = 0.85  # a score beyond this has hardly a point in the band
_CONSTANT = 0.1  # a usual size below this is that of a constant
_WAIT = 3  # blocks; fewer leave a small shift's size too rough
MAX_MEDIANS = 4  # each is about fifty times nearer than the last, so these cross the whole grid
_PRECISE = 12.0  # a median this many bands away is good to a quarter of a band
_ONE_TRANSITION = 6  # a shift the same way, within so many blocks of a change-point, is a later stage of it
_DWARFS = 4  # a later stage is told after all if it is this many times the stages before
_USUAL_REACH = 2.0  # bands; a sensor can freeze on any of its usual readings, which lie within this


@subroutine
def move(sensor: Sensor, shift: float, stretch: float) -> None:
    """Move the centre and the band, and the history with them."""
    deciding.note_move(sensor, shift, steering.move(sensor, shift, stretch))


@subroutine
def has_left_the_band(sensor: Sensor, sign: int) -> bool:
    """Then the last two blocks cannot show how far the readings went. `scratch` has the levels' sums."""
    score = histories.mean(sensor.scratch, 0, 2) * share_inside(sensor.steering)
    return score * sign > _LEFT and not sensor.steering.flat


@subroutine
def begin_shift(sensor: Sensor, sign: int, m: int, suspected: bool) -> None:
    change, request, own = sensor.change, sensor.request, sensor.steering
    same_way = change.watch == LEVEL and sign == change.sign
    sensor.progress.stage, change.centred, change.suspected = MEASURING, False, suspected
    change.watch, change.sign, change.scale, change.span = LEVEL, sign, m, season.block_span(sensor)
    before, level, blocks = locate(sensor, sensor.levels, level_variance(sensor), 0.0)
    change.before, change.after = in_units(request, before), in_units(request, level)
    goes_on = same_way and sensor.deciding.since - blocks <= _ONE_TRANSITION
    change.reported, change.jump = _is_asked_for(sensor) and not goes_on, change.jump if goes_on else 0.0
    histories.drop_newest(sensor.sizes, math.ceil(blocks) + 1)
    if not suspected and not _may_be_frozen(sensor):
        _raise_alarm(sensor)

    is_full = suspected or abs(level) * share_inside(own) > FULL
    if is_full and own.flat and own.size < _CONSTANT:
        ask(request, asked.CENTRE, sensor.plan.centre_size)
    elif own.flat:
        histories.keep_newest(sensor.levels, max(2, int(blocks)))
        learning.ask_for_gap(sensor, 0.85 * max(abs(level), 0.8 * own.size))
    elif is_full or sensor.cycle.gathering:  # further blocks would then be of another span
        _ask_for_level(sensor, MAX_MEDIANS)
    else:
        change.wait = _WAIT
        move(sensor, level, 1.0)


@subroutine
def _may_be_frozen(sensor: Sensor) -> bool:
    """A sensor that froze off its centre looks like a shift, so the alarm waits until its spread is seen."""
    own = sensor.steering
    return bool(sensor.plan.watches_spread and own.size > 0.3 and not is_coarse(own))


@subroutine
def _ask_for_level(sensor: Sensor, medians: int) -> None:
    sensor.change.wait = medians
    ask(sensor.request, asked.NEAR, sensor.plan.near_size)


@subroutine
def take_block(sensor: Sensor) -> None:
    change, own, recent = sensor.change, sensor.steering, sensor.deciding.recent_sizes
    change.wait -= 1
    if change.wait:
        return
    size = (recent[0] + recent[1] + recent[2]) / _WAIT
    is_unsure = _may_be_frozen(sensor) and not change.alarmed
    if is_unsure and size < own.size / 2:
        change.watch, change.sign = SPREAD, -1
        _await_spread(sensor, own.size, size)
    elif change.centred:
        _finish(sensor)
    else:
        _judge_by_blocks(sensor, is_unsure and size < 0.85 * own.size)


@subroutine
def _judge_by_blocks(sensor: Sensor, seems_frozen: bool) -> None:
    change = sensor.change
    before, level, blocks = locate(sensor, sensor.levels, level_variance(sensor), 0.0)
    if (level - before) * change.sign > 0:
        change.before, change.after = in_units(sensor.request, before), in_units(sensor.request, level)
    lately = histories.mean(sensor.scratch, 0, _WAIT) * change.sign * share_inside(sensor.steering)
    if seems_frozen or lately > FULL - 0.1:  # or the shift is larger than it looked at the alarm
        _ask_for_level(sensor, MAX_MEDIANS - 1)
    else:
        histories.keep_newest(sensor.levels, max(_WAIT, int(blocks)))
        move(sensor, level, 1.0)
        _finish(sensor)


@subroutine
def take_near(sensor: Sensor, centre: float) -> None:
    change, request, own = sensor.change, sensor.request, sensor.steering
    bands = (centre - request.centre) / request.band
    shift = (centre - change.before) / request.band
    if change.suspected and not deciding.stands_out(sensor, shift * change.sign):
        _dismiss(sensor, bands)
        return
    is_first, is_usual = change.wait == MAX_MEDIANS, abs(shift) <= _USUAL_REACH
    if is_first and bands * change.sign > 2:  # so the blocks moved as far as they can
        step = change.sign / share_inside(own) - (change.before - request.centre) / request.band
        locate(sensor, sensor.levels, level_variance(sensor), step)
    set_frame(request, centre, request.band)
    change.wait, change.suspected = change.wait - 1, False
    if not is_usual:
        _raise_alarm(sensor)
    if abs(bands) >= asked.NEAR_REACH * 0.99:
        ask(request, asked.CENTRE, sensor.plan.centre_size)
    elif abs(bands) <= _PRECISE or not change.wait:
        _arrive(sensor, centre)
        histories.keep_newest(sensor.levels, 0)
        for _ in range(0 if is_coarse(own) else 2):  # a median is worth two blocks, but not among ties
            histories.push(sensor.levels, 0.0)
        if is_usual and _may_be_frozen(sensor) and not change.alarmed:
            change.centred, change.wait = True, _WAIT
            ask(request, asked.BLOCK, sensor.plan.block_size)
        else:
            _finish(sensor)


@subroutine
def _dismiss(sensor: Sensor, bands: float) -> None:
    """The sensor has only wandered, as far as this."""
    for _ in range(2):
        histories.push(sensor.levels, bands)
        steering.note_block(sensor.steering, bands, sensor.steering.size)
    move(sensor, bands, 1.0)
    sensor.progress.stage, sensor.change.sign = WATCHING, 0
    sensor.change.held = sensor.cycle.will_look = False
    ask(sensor.request, asked.BLOCK, sensor.plan.block_size)


@subroutine
def _arrive(sensor: Sensor, median: float) -> None:
    """If the shift was over before the median was taken, or is less than a gap, the blocks give `after`."""
    change = sensor.change
    half_the_step = abs(change.after / 2 - change.before / 2)
    least = 0.75 * sensor.request.band if is_coarse(sensor.steering) else -half_the_step
    if (median - change.after) * change.sign > least:
        change.after = median


@subroutine
def take_far_centre(sensor: Sensor, centre: float) -> None:
    _arrive(sensor, centre)
    announce(sensor)
    learning.take_centre(sensor, centre)


@subroutine
def take_gap(sensor: Sensor, gap: float) -> None:
    """The band was far too narrow, so scores told only a point's side. The gap says how far out it was."""
    change, request = sensor.change, sensor.request
    before = (change.before - request.centre) / request.band
    after = (change.after - request.centre) / request.band
    if learning.adopt_gap(sensor, gap):
        change.before = request.centre + min(max(before, -1.0), 1.0) * gap
        change.after = request.centre + min(max(after, -1.0), 1.0) * gap
    elif sensor.steering.flat and request.size < 8 * sensor.plan.gap_size:
        ask(request, asked.GAP, 2 * request.size)
        return
    if abs(after) > FULL or not is_coarse(sensor.steering):
        _ask_for_level(sensor, MAX_MEDIANS - 1)
    else:
        _finish(sensor)
        deciding.add_doubt(sensor.deciding, abs(after) / 2)


@subroutine
def _finish(sensor: Sensor) -> None:
    announce(sensor)
    if sensor.plan.watches_level:  # one change is one event, even if the spread changed with the level
        histories.keep_newest(sensor.sizes, 0)
    steering.resume(sensor.steering)
    deciding.resume(sensor, sensor.change.scale)
    sensor.progress.stage = WATCHING
    ask(sensor.request, asked.BLOCK, sensor.plan.block_size)


@subroutine
def begin_spread_change(sensor: Sensor, sign: int, m: int) -> None:
    change = sensor.change
    follows_a_shift = change.watch == LEVEL and change.sign != 0 and not change.reported
    earliest, place = change.earliest, change.place
    sensor.progress.stage, change.watch, change.sign, change.scale = MEASURING, SPREAD, sign, m
    change.span = season.block_span(sensor)
    before, after, blocks = locate(sensor, sensor.sizes, size_variance(sensor), 0.0)
    if follows_a_shift and blocks + 2 >= sensor.deciding.since:  # whose blocks are not among the sizes
        change.earliest, change.place, change.latest = earliest, place, max(change.latest, place)
    _await_spread(sensor, before, after)


@subroutine
def _await_spread(sensor: Sensor, size_before: float, size_after: float) -> None:
    change, band = sensor.change, sensor.request.band
    if (size_after - size_before) * change.sign < 0:  # the place was wrong, so the median alone must tell
        size_after = size_before
    change.before, change.after = band * sigma_for(size_before), band * sigma_for(size_after)
    change.reported = _is_asked_for(sensor)
    change.held &= change.sign > 0  # a fall in the spread is what a look would have told
    _raise_alarm(sensor)
    ask(sensor.request, asked.SPREAD, sensor.plan.spread_size)


@subroutine
def take_spread(sensor: Sensor, distance: float) -> None:
    """For tied readings the median distance may say nothing, and `after` stays what the blocks showed."""
    change = sensor.change
    if (distance * learning.SIGMA - change.before) * change.sign > 0:
        change.after = distance * learning.SIGMA
    announce(sensor)
    if change.after < change.before / 2:  # the centre is too rough for the new spread
        learning.start(sensor)
    else:
        learning.take_spread(sensor, distance)


@subroutine
def _is_asked_for(sensor: Sensor) -> bool:
    change, plan = sensor.change, sensor.plan
    is_watched = plan.watches_level if change.watch == LEVEL else plan.watches_spread
    return bool(is_watched and plan.direction != -change.sign)


@subroutine
def _raise_alarm(sensor: Sensor) -> None:
    if sensor.change.reported and not sensor.change.alarmed and not sensor.change.held:
        sensor.change.alarmed = True
        sensor.progress.news |= ALARM


@subroutine
def tell_as_spread(sensor: Sensor, before: float, after: float) -> None:
    """The change that has been placed, and not yet told, was one of spread."""
    change = sensor.change
    change.watch, change.sign, change.before, change.after = (
        SPREAD,
        1 if after > before else -1,
        before,
        after,
    )
    change.reported = _is_asked_for(sensor)
    announce(sensor)


@subroutine
def _allow_for_the_look(sensor: Sensor) -> None:
    """A look makes no blocks, so a change that shows from the first one after it began at any time in it."""
    change, plan, end = sensor.change, sensor.plan, sensor.cycle.looked_to
    if end and change.earliest <= end:
        start = end - (plan.centre_size + plan.spread_size) * plan.step
        change.earliest, change.latest = min(change.earliest, start), max(change.latest, end)
        if change.place < end + change.span // 4:
            change.place = (start + end) // 2


@subroutine
def announce(sensor: Sensor) -> None:
    change = sensor.change
    if change.held:
        return
    _allow_for_the_look(sensor)
    if change.watch == LEVEL:
        jump = abs(change.after / 2 - change.before / 2)
        if jump / _DWARFS > change.jump and _is_asked_for(sensor):
            change.reported = True
        change.jump = max(change.jump, jump)
    _raise_alarm(sensor)
    if change.alarmed:
        sensor.progress.news |= CHANGE
    change.alarmed = False
