"""From an alarm to its change-point: the wait, the place, and the values on either side.

A small shift stays inside the band, so a few more blocks tell its size. A large one fills the band, and a
median of later points must find it. A change that the user did not ask for is followed alike, in silence.
"""

import math
from typing import Any

from cpd_flow.core.adaptive import request as asked
from cpd_flow.core.adaptive.analysis import evidence, learning, steering, wander
from cpd_flow.core.adaptive.analysis import track as tracks
from cpd_flow.core.adaptive.analysis.locating import locate
from cpd_flow.core.adaptive.analysis.sensor import (
    ALARM,
    CHANGE,
    LEVEL,
    LONG_AGO,
    SPREAD,
    WAITING,
    WATCHING,
    Sensor,
    ask,
    in_units,
    is_coarse,
    set_frame,
    share_inside,
    sigma_for,
)  # fmt: skip
from cpd_flow.core.adaptive.parameters import SETTLE
from cpd_flow.core.jit import part

_FULL = 0.72  # a score beyond this may hide a shift of any size
_CONSTANT = 0.1  # a usual size below this is that of a constant
_WAIT = 3  # blocks
_MOST_MEDIANS = 4
_PRECISE = 12.0  # a median this many bands away is good to a quarter of a band
_DWARFS = 4  # a later stage is told after all if it is this many times the stages before
_ONE_TRANSITION = 6  # a shift the same way, within so many blocks of a change-point, is a later stage of it


@part
def begin_shift(sensor: Sensor, sign: int, m: int) -> None:
    known, plan = sensor.known, sensor.plan
    had_a_change = known.sign != 0
    same_way = known.watch == LEVEL and sign == known.sign
    known.stage, known.watch, known.sign, known.scale = WAITING, LEVEL, sign, m
    before, level, blocks = locate(sensor, sensor.levels, evidence.level_variance(sensor), 0.0)
    known.before, known.after = in_units(known, before), in_units(known, level)
    goes_on = same_way and known.since - blocks <= _ONE_TRANSITION
    known.reported = _is_asked_for(sensor) and not goes_on
    if known.age < 6 * SETTLE and known.since <= 12 and had_a_change and sensor.scratch.wander[0]:
        wander.expect(sensor.levels, level - before)  # a second change so soon in life is likelier a habit
    if not goes_on:
        known.jump = 0.0
    tracks.drop_newest(sensor.sizes, math.ceil(blocks) + 1)

    is_full = abs(level) * share_inside(known) > _FULL
    # A sensor that froze a little off its centre looks like a small shift, until the wait shows no spread.
    may_be_frozen = plan.watches_spread and not is_full and not is_coarse(known)
    if not may_be_frozen:
        _raise_alarm(known)
    if is_full and known.flat and known.usual_size < _CONSTANT:
        ask(known, asked.CENTRE, plan.centre_size)
    elif is_full and not known.flat:
        known.wait = _MOST_MEDIANS
        ask(known, asked.NEAR, plan.near_size)
    elif known.unsure and not may_be_frozen:
        learning.ask_for_gap(sensor, 0.85 * abs(level) if known.flat else max(abs(level), 0.5))
    else:
        known.wait = _WAIT
        steering.move_centre(sensor, level)


@part
def _is_asked_for(sensor: Sensor) -> bool:
    known, plan = sensor.known, sensor.plan
    is_watched = plan.watches_level if known.watch == LEVEL else plan.watches_spread
    return bool(is_watched and plan.direction != -known.sign)


@part
def _raise_alarm(known: Any) -> None:
    if known.reported and not known.alarmed:
        known.alarmed = True
        known.news |= ALARM


@part
def _announce(sensor: Sensor) -> None:
    known = sensor.known
    if known.watch == LEVEL:
        jump = min(abs(known.after - known.before) / known.band, 1e30)
        if jump > _DWARFS * known.jump and _is_asked_for(sensor):
            known.reported = True
        known.jump = max(known.jump, jump)
    _raise_alarm(known)
    if known.alarmed:
        known.news |= CHANGE
    known.since = known.alarmed = 0


@part
def take_waiting_block(sensor: Sensor) -> None:
    known, plan = sensor.known, sensor.plan
    known.wait -= 1
    if known.wait:
        return
    before, level, blocks = locate(sensor, sensor.levels, evidence.level_variance(sensor), 0.0)
    size = (known.recent_sizes[0] + known.recent_sizes[1] + known.recent_sizes[2]) / 3
    if plan.watches_spread and not known.alarmed and size < known.usual_size / 2 and known.usual_size > 0.3:
        known.watch, known.sign = SPREAD, -1
        _await_spread(sensor, known.usual_size, size)
        return
    if (level - before) * known.sign > 0:
        known.before, known.after = in_units(known, before), in_units(known, level)
    if tracks.mean(sensor.scratch, 0, _WAIT) * known.sign * share_inside(known) > _FULL - 0.1:
        known.wait = _MOST_MEDIANS - 1  # the shift is larger than it looked at the alarm
        ask(known, asked.NEAR, plan.near_size)
        return
    _announce(sensor)
    sensor.levels.kept = max(_WAIT, int(blocks))
    steering.move_centre(sensor, level)
    _resume(sensor)


@part
def _resume(sensor: Sensor) -> None:
    known = sensor.known
    if sensor.plan.watches_level:  # one change is one event, even if the spread changed with the level
        sensor.sizes.kept = 0
    known.stage, known.doubt, known.calm = WATCHING, 0.0, LONG_AGO
    known.usual_count = min(known.usual_count, 8)
    for place in range(len(known.recent_sizes)):
        known.recent_sizes[place] = known.usual_size
    ask(known, asked.BLOCK, sensor.plan.block_size)


@part
def take_near(sensor: Sensor, centre: float) -> None:
    known = sensor.known
    bands = (centre - known.centre) / known.band
    if known.wait == _MOST_MEDIANS and bands * known.sign > 2:  # so the blocks moved as far as they can
        step = known.sign / share_inside(known) - (known.before - known.centre) / known.band
        locate(sensor, sensor.levels, evidence.level_variance(sensor), step)
    set_frame(known, centre, known.band)
    known.wait -= 1
    if abs(bands) >= asked.NEAR_REACH * 0.99:
        ask(known, asked.CENTRE, sensor.plan.centre_size)
    elif abs(bands) <= _PRECISE or not known.wait:
        _arrive(sensor, centre)
        sensor.levels.kept = 0
        for _ in range(0 if is_coarse(known) else 2):  # a median is worth two blocks, but not among ties
            tracks.push(sensor.levels, 0.0)
        _resume(sensor)


@part
def _arrive(sensor: Sensor, median: float) -> None:
    """If the shift was over before the median was taken, or is less than a gap, the blocks give `after`."""
    known = sensor.known
    least = 0.75 * known.band if is_coarse(known) else -abs(known.after / 2 - known.before / 2)
    if (median - known.after) * known.sign > least:
        known.after = median
    _announce(sensor)


@part
def take_far_centre(sensor: Sensor, centre: float) -> None:
    _arrive(sensor, centre)
    learning.take_centre(sensor, centre)


@part
def take_gap(sensor: Sensor, gap: float) -> None:
    """If the band was far too narrow, scores told only a point's side. The gap says how far out it was."""
    known, plan = sensor.known, sensor.plan
    before, after = (known.before - known.centre) / known.band, (known.after - known.centre) / known.band
    if learning.adopt_gap(known, gap):
        known.before, known.after = (
            known.centre + min(max(before, -1.0), 1.0) * gap,
            known.centre + min(max(after, -1.0), 1.0) * gap,
        )
    elif known.flat and known.size < 8 * plan.gap_size:
        ask(known, asked.GAP, 2 * known.size)
        return
    known.unsure, known.wait = known.flat, _MOST_MEDIANS - 1
    ask(known, asked.NEAR, plan.near_size)


@part
def begin_spread_change(sensor: Sensor, sign: int, m: int) -> None:
    known = sensor.known
    follows_a_shift = known.watch == LEVEL and known.sign != 0 and not known.reported
    earliest, place = known.earliest, known.place
    known.stage, known.watch, known.sign, known.scale = WAITING, SPREAD, sign, m
    before, after, blocks = locate(sensor, sensor.sizes, evidence.size_variance(sensor), 0.0)
    if (
        follows_a_shift and blocks + 2 >= known.since
    ):  # it came with the shift, whose blocks are not in `sizes`
        known.earliest, known.place = earliest, place
        known.latest = max(known.latest, place)
    _await_spread(sensor, before, after)


@part
def _await_spread(sensor: Sensor, size_before: float, size_after: float) -> None:
    known = sensor.known
    known.before, known.after = known.band * sigma_for(size_before), known.band * sigma_for(size_after)
    known.reported = _is_asked_for(sensor)
    _raise_alarm(known)
    ask(known, asked.SPREAD, sensor.plan.spread_size)


@part
def take_spread(sensor: Sensor, distance: float) -> None:
    """For tied readings the median distance may say nothing, and `after` stays what the blocks showed."""
    known = sensor.known
    if (distance * learning.SIGMA - known.before) * known.sign > 0:
        known.after = distance * learning.SIGMA
    _announce(sensor)
    if known.after < known.before / 2:  # the centre is too rough for the new spread
        learning.start(sensor)
    else:
        learning.take_spread(sensor, distance)
