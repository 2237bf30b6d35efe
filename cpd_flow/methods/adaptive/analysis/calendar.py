"""Finding a daily or weekly cycle in a key's blocks, with no `season` given, and taking it off its readings.

Every key with timestamps fits two *shapes* to its blocks' levels: one for the day, and one for the week. A
shape has a value at each of some evenly spaced times, with straight lines between them. Each block first
tests the shapes, by how well they predicted its level, and then nudges them towards that level. A shape
that predicts well is *adopted*, and is taken off every later point. One that stops doing so is dropped.

All of this follows from releases and timestamps, so it costs no epsilon.
"""

import math
from typing import Any

import numpy as np

from cpd_flow.core.jit import inlined_subroutine, subroutine
from cpd_flow.methods.adaptive import constants
from cpd_flow.methods.adaptive.analysis.history import SHAPE_VALUES
from cpd_flow.methods.adaptive.analysis.sensor import Sensor, aim
from cpd_flow.methods.adaptive.analysis.timeline import time_of

DAY, WEEK = range(2)  # the shapes
_HOUR = 3600.0
_PERIODS = np.array([24 * _HOUR, 168 * _HOUR])
_SLOTS, _FIRST = np.array([24, SHAPE_VALUES - 24]), np.array([0, 24])  # of each shape, in `values`
_FEW_BLOCKS = 5  # in a period; blocks that are longer than this allows show little of any one hour
_MAX_SPREAD = 5  # slots on either side
_FARTHEST = 1e6  # an error is clipped to this many units, so that its square fits
_MOVED = 0.6  # hours; a cycle that seems to be further than this from its shape has moved
_FADE = 4 * _HOUR  # of the allowance

CALENDAR = np.dtype(
    [
        ("values", np.float32, (SHAPE_VALUES,)),  # of both shapes; each averages 0
        ("clock", np.float64),  # the local time of the last reading
        ("span", np.float32),  # the usual seconds in a block
        ("shift", np.float32),  # seconds by which daylight saving has moved the cycle
        ("shift_fit", np.float32, (2,)),  # running means of error times slope, and of squared slope
        ("allowance", np.float32),  # by how many bands the shapes may lately have been wrong
        # The rest have an item for each shape.
        ("unit", np.float64, (2,)),  # of its values and errors; it is 0 until the first block
        ("baseline", np.float64, (2,)),  # the level around which it swings
        ("passes", np.float32, (2,)),  # how often each of its values has been fitted
        ("error_with", np.float32, (2,)),  # the running mean square of the blocks' errors, with it taken off
        ("error_without", np.float32, (2,)),
        ("is_adopted", np.int8, (2,)),
    ]
)


@inlined_subroutine
def has_a_cycle(calendar: Any) -> bool:
    return bool(calendar.is_adopted[DAY] or calendar.is_adopted[WEEK])


@subroutine
def usual(calendar: Any, clock: float) -> float:
    """How far the adopted shapes put a reading from its average, at this local time."""
    total = 0.0
    for shape in (DAY, WEEK):
        if calendar.is_adopted[shape] and clock == clock:
            total += _value(calendar, shape, _place(calendar, shape, clock)) * calendar.unit[shape]
    return total


@subroutine
def _place(calendar: Any, shape: int, clock: float) -> float:
    """Where a time falls in a shape, in slots."""
    periods = (clock + calendar.shift) / _PERIODS[shape]
    return float((periods - math.floor(periods)) * _SLOTS[shape])


@subroutine
def _value(calendar: Any, shape: int, place: float) -> float:
    left, slots = math.floor(place), _SLOTS[shape]
    first, second = (
        calendar.values[_FIRST[shape] + left % slots],
        calendar.values[_FIRST[shape] + (left + 1) % slots],
    )
    return float(first + (place - left) * (second - first))


@subroutine
def forget(calendar: Any) -> None:
    for shape in (DAY, WEEK):
        _restart(calendar, shape)
    calendar.allowance = 0.0


@subroutine
def _restart(calendar: Any, shape: int) -> None:
    for slot in range(_SLOTS[shape]):
        calendar.values[_FIRST[shape] + slot] = 0.0
    calendar.unit[shape] = calendar.passes[shape] = calendar.is_adopted[shape] = 0
    calendar.error_with[shape] = calendar.error_without[shape] = 0.0


@subroutine
def span_of_block(sensor: Sensor) -> float:
    """The seconds that the last block took, or 0 if it had no times, or had a gap, or was too long."""
    calendar, timeline = sensor.calendar, sensor.timeline
    span = timeline.last - time_of(timeline, sensor.progress.start)
    if not 0 < span < 2 * _PERIODS[DAY]:
        return 0.0
    is_usual = span < 3 * calendar.span
    calendar.span += (span - calendar.span) / 8
    return float(span) if is_usual else 0.0


@subroutine
def take_block(sensor: Sensor, level: float, span: float, is_quiet: bool) -> None:
    """Test and fit both shapes with a block. `level` is in the sensor's units, less the adopted shapes."""
    calendar, change = sensor.calendar, sensor.change
    is_closing_in = not is_quiet and change.age <= constants.MAX_WAIT and change.sign != 0
    is_moving = change.is_open != 0 or is_closing_in or sensor.progress.age == 1
    for shape in (DAY, WEEK):
        if not calendar.unit[shape]:
            calendar.unit[shape], calendar.baseline[shape] = sensor.lens.rest, level
        # A change moves the baseline. But a small one may only show that the week is not yet well fitted.
        is_small = shape == WEEK and abs(level - calendar.baseline[shape]) < sensor.lens.rest
        if calendar.is_adopted[shape] and is_moving and not is_small:
            calendar.baseline[shape] = level
            continue
        predicted = _predict(sensor, shape, span)
        error = (level - calendar.baseline[shape]) / calendar.unit[shape]
        error = min(max(error, -_FARTHEST), _FARTHEST) - (0.0 if calendar.is_adopted[shape] else predicted)
        _test(calendar, shape, span, error, error + predicted)
        if not (shape == DAY and calendar.is_adopted[DAY] and _clocks_may_change(sensor)):
            _fit(sensor, shape, span, error)
        if shape == DAY and span < _PERIODS[DAY] / _FEW_BLOCKS:  # longer blocks hardly notice an hour
            _follow_the_clocks(sensor, span, error)
        if is_quiet and _decide(sensor, shape, span, level, predicted):
            return


@subroutine
def _predict(sensor: Sensor, shape: int, span: float) -> float:
    """The shape's mean over the block.

    It leaves each slot's weight in that mean, less 1 / slots, in `scratch`.
    """
    calendar, weights, slots = sensor.calendar, sensor.scratch.weights, _SLOTS[shape]
    for slot in range(slots):
        weights[slot] = -1 / slots
    count = min(sensor.plan.block_size, 2 + int(2 * span / _HOUR))
    for number in range(count):
        place = _place(calendar, shape, calendar.clock - span * number / (count - 1))
        left = int(place)
        weights[left % slots] += (1 + left - place) / count
        weights[(left + 1) % slots] += (place - left) / count
    predicted = 0.0
    for slot in range(slots):
        predicted += weights[slot] * calendar.values[_FIRST[shape] + slot]
    return predicted


@subroutine
def _test(calendar: Any, shape: int, span: float, error_with: float, error_without: float) -> None:
    """The blocks just before have already pulled the shape towards this one, which must earn it no credit."""
    if calendar.passes[shape] >= 1:
        if span < _PERIODS[shape] / _FEW_BLOCKS:
            error_with *= 1 + _gain(calendar, shape) / 2
        weight = min(span / constants.CYCLE_MEMORY[shape], 1 / 60)
        calendar.error_with[shape] += weight * (error_with**2 - calendar.error_with[shape])
        calendar.error_without[shape] += weight * (error_without**2 - calendar.error_without[shape])


@subroutine
def _gain(calendar: Any, shape: int) -> float:
    """The share of an error that a whole pass takes up. It falls with each pass, as in a running mean."""
    return float(max(constants.SHAPE_GAIN, 2 / (1 + calendar.passes[shape])))


@subroutine
def _fit(sensor: Sensor, shape: int, span: float, error: float) -> None:
    """Take up a share of the error, by a small and smooth change to the shape."""
    calendar, weights, steps = sensor.calendar, sensor.scratch.weights, sensor.scratch.steps
    slots, blocks = _SLOTS[shape], _PERIODS[shape] / span
    # A block shows no detail that is finer than itself, so its change is spread over that many slots.
    reach, effect = 1 + min(_MAX_SPREAD, int(2 * slots / blocks)), 0.0
    for slot in range(slots):
        steps[slot] = weights[slot] / reach
        for away in range(1, reach):
            sides = weights[(slot + away) % slots] + weights[(slot - away) % slots]
            steps[slot] += (reach - away) / reach**2 * sides
        effect += steps[slot] * weights[slot]
    move = _gain(calendar, shape) * error * min(1 / max(2 * effect, 0.02), slots / blocks)
    for slot in range(slots):
        calendar.values[_FIRST[shape] + slot] += move * steps[slot]
    # The slots that the block did not cover have moved the other way, which the baseline makes up for.
    made_up = 0.0 if blocks < _FEW_BLOCKS else move / slots
    calendar.baseline[shape] += (made_up + error * min(0.1, 1 / blocks)) * calendar.unit[shape]
    calendar.passes[shape] += 1 / max(blocks, _FEW_BLOCKS)


@subroutine
def _decide(sensor: Sensor, shape: int, span: float, level: float, predicted: float) -> bool:
    """Adopt or drop a shape, or start it again if it has long been of no use. Tell whether points change."""
    calendar, lens, levels = sensor.calendar, sensor.lens, sensor.levels
    left = calendar.error_with[shape] / max(calendar.error_without[shape], 1e-30)
    # Long blocks average most of a cycle away, so their errors can fall only a little, and show it slowly.
    # `blur` is 1 for blocks of half a period or more, and relaxes each limit below by that much.
    blur = min(1.0, 2 * span / _PERIODS[shape])
    passes = calendar.passes[shape] / (constants.CYCLE_PASSES[shape] * (1 + 3 * blur * blur))
    # A cycle of 23 hours can be chased by the day's shape, but always runs ahead of it.
    is_sliding = shape == DAY and abs(calendar.shift_fit[0]) > _MOVED * calendar.shift_fit[1]
    if calendar.is_adopted[shape]:
        if left < constants.CYCLE_DROPPED + 0.2 * blur:
            return False
        aim(lens, level + predicted * calendar.unit[shape], lens.rest)
        _restart(calendar, shape)
    elif passes >= 1 and left < constants.CYCLE_ADOPTED[shape] + 0.35 * blur and not is_sliding:
        aim(lens, level - predicted * calendar.unit[shape], lens.rest)
        calendar.is_adopted[shape] = True
        if not calendar.is_adopted[1 - shape]:  # it has been fitting what is now taken off
            _restart(calendar, 1 - shape)
        for scale in range(len(constants.SCALES)):
            levels.usual[scale] *= min(1.0, 2 * left)
    else:
        if passes >= 1.5 and left > 1 + 0.2 * blur:
            _restart(calendar, shape)
        return False
    levels.since = sensor.sizes.since = 0  # earlier blocks are of other points
    return True


@subroutine
def note_doubts(sensor: Sensor, span: float) -> None:
    """Allow for the times when an adopted shape is least sure: near a sharp edge, and when clocks change."""
    calendar, doubt = sensor.calendar, 0.0
    for shape in (DAY, WEEK):
        if calendar.is_adopted[shape]:
            place = _place(calendar, shape, calendar.clock - span / 2)
            before, after = _value(calendar, shape, place - 2), _value(calendar, shape, place + 2)
            outer = abs(before - _value(calendar, shape, place - 4)) + abs(
                _value(calendar, shape, place + 4) - after
            )
            doubt += max(0.0, abs(after - before) - 2 * outer) * constants.EDGE * calendar.unit[shape]
    if calendar.is_adopted[DAY] and _clocks_may_change(sensor):
        steepest = 0.0
        for hour in range(24):
            steepest = max(steepest, abs(calendar.values[(hour + 1) % 24] - calendar.values[hour]))
        doubt += 1.5 * steepest * calendar.unit[DAY]
    calendar.allowance = max(doubt / sensor.lens.rest, calendar.allowance * _FADE / (_FADE + span))


@subroutine
def allowance(calendar: Any, m: int) -> float:
    """What those doubts add to the bar of a scale of m blocks. Over half a day, such errors average out."""
    return (
        float(calendar.allowance * min(1.0, 12 * _HOUR / (m * calendar.span))) if calendar.allowance else 0.0
    )


@subroutine
def _clocks_may_change(sensor: Sensor) -> bool:
    """Whether it is a weekend of spring or autumn, when daylight saving may move a cycle by an hour."""
    days = sensor.calendar.clock / _PERIODS[DAY]  # since a Thursday, the first of January
    is_weekend = 2.5 <= days % 7 < 4.5  # from noon on Saturday to noon on Monday, in UTC
    day = days % 365.2425
    is_the_season = 63 < day < 102 or 242 < day < 315  # 5 March to 12 April, or September to 11 November
    return bool(is_weekend and is_the_season and not sensor.plan.has_timezone)


@subroutine
def _follow_the_clocks(sensor: Sensor, span: float, error: float) -> None:
    """Estimate how far the cycle is ahead of the day's shape, and move by an hour if clocks may have done so.

    A cycle that is a little ahead gives errors in proportion to the shape's slope.
    """
    calendar, fit, weight = sensor.calendar, sensor.calendar.shift_fit, span / (8 * _HOUR)
    place = _place(calendar, DAY, calendar.clock - span / 2)
    slope = (_value(calendar, DAY, place + 1) - _value(calendar, DAY, place - 1)) / 2
    fit[0] += weight * (error * slope - fit[0])
    fit[1] += weight * (slope * slope - fit[1])
    is_clear = fit[1] / weight > (sensor.lens.rest / calendar.unit[DAY]) ** 2
    if calendar.is_adopted[DAY] and is_clear and abs(fit[0]) > _MOVED * fit[1] and _clocks_may_change(sensor):
        calendar.shift = min(max(calendar.shift + math.copysign(_HOUR, fit[0]), -_HOUR), _HOUR)
        fit[0] = sensor.levels.since = 0
