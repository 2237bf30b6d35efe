"""The entry to the analysis: it routes each release by the key's stage, which decides the next request."""

import math

from cpd_flow.core.jit import subroutine
from cpd_flow.methods.adaptive import request as asked
from cpd_flow.methods.adaptive.analysis import (
    deciding,
    freezing,
    learning,
    measuring,
    readiness,
    season,
    steering,
)
from cpd_flow.methods.adaptive.analysis import history as histories
from cpd_flow.methods.adaptive.analysis.sensor import (
    LEARNING,
    LEVEL,
    MEASURING,
    SPREAD,
    WATCHING,
    Sensor,
    in_units,
    share_inside,
)

# Past these ratios a change may be coming, and a new band would hide it.
_SHIFT_IN_SIGHT, _SPREAD_IN_SIGHT = 0.5, 0.4
_FIRST_SIZES = 20  # blocks, in which the first band may still be mended; no spread is tested in them


@subroutine
def take_median(sensor: Sensor, median: float) -> None:
    kind = sensor.request.kind
    if sensor.cycle.unit:
        season.refine(sensor, math.nan)
    if sensor.cycle.looking:
        freezing.take_median(sensor, median)
    elif sensor.progress.stage == MEASURING:
        if kind == asked.NEAR:
            measuring.take_near(sensor, median)
        elif kind == asked.CENTRE:
            measuring.take_far_centre(sensor, median)
        elif kind == asked.GAP:
            measuring.take_gap(sensor, median)
        else:
            measuring.take_spread(sensor, median)
        _look_if_measured(sensor)
    elif kind == asked.SPREAD:
        learning.take_spread(sensor, median)
    elif kind == asked.GAP:
        learning.take_gap(sensor, median)
    else:
        learning.take_centre(sensor, median)
    _mind_the_profile(sensor)


@subroutine
def level_of(sensor: Sensor, score: float) -> float:
    """A block's level, in the sensor's units."""
    return in_units(sensor.request, score / share_inside(sensor.steering))


@subroutine
def take_block(sensor: Sensor, score: float, size: float) -> None:
    stage, in_its_units = sensor.progress.stage, level_of(sensor, score)
    level = score / share_inside(sensor.steering)
    sensor.progress.end = sensor.timeline.count
    if stage == LEARNING:
        learning.take_wide_block(sensor, size)
    else:
        deciding.note_block(sensor, level, size)
        if stage == WATCHING:
            _watch(sensor, level, size)
        else:
            measuring.take_block(sensor)
            _look_if_measured(sensor)
    if sensor.cycle.unit:
        is_quiet = stage == WATCHING and sensor.progress.stage == WATCHING
        season.refine(sensor, in_its_units if is_quiet else math.nan)
    _mind_the_profile(sensor)


@subroutine
def _look_if_measured(sensor: Sensor) -> None:
    if sensor.cycle.will_look and sensor.progress.stage != MEASURING:
        freezing.begin_look(sensor)


@subroutine
def _mind_the_profile(sensor: Sensor) -> None:
    """A first profile is gathered beside the blocks that are watched. Any change spoils it."""
    cycle = sensor.cycle
    if not sensor.plan.has_season or cycle.unit:
        return
    if sensor.progress.stage != WATCHING or sensor.request.kind != asked.BLOCK:
        cycle.gathering = False
    elif sensor.steering.seeks_gap:  # the profile's grid must reach the other values
        learning.ask_for_gap(sensor, sensor.steering.size)
    elif not cycle.gathering:
        season.begin_profile(sensor)
        measuring.move(sensor, 0.0, steering.room_for_a_cycle(sensor.steering))


@subroutine
def _watch(sensor: Sensor, level: float, size: float) -> None:
    testing, spread, spread_scale = deciding.is_testing(sensor), 0.0, 0
    if testing:
        readiness.note_test(sensor)
    if sensor.plan.watches_spread:
        histories.push(sensor.sizes, size)
        knows_sizes = sensor.deciding.age > _FIRST_SIZES and not sensor.cycle.gathering
        spread, spread_scale = deciding.strongest(sensor, SPREAD, knows_sizes)
    shift, scale = deciding.strongest(sensor, LEVEL, testing)
    sign = 1 if shift > 0 else -1
    if abs(shift) > 1 or (abs(shift) > _SHIFT_IN_SIGHT and measuring.has_left_the_band(sensor, sign)):
        freezing.note_change(sensor)
        measuring.begin_shift(sensor, sign, scale, abs(shift) <= 1)
    elif spread < -1 or (spread > 1 and abs(shift) < _SHIFT_IN_SIGHT):  # a shift raises the sizes too
        freezing.note_change(sensor)
        measuring.begin_spread_change(sensor, 1 if spread > 0 else -1, spread_scale)
    else:
        steering.note_block(sensor.steering, level, size)
        _steer(sensor, abs(shift) > _SHIFT_IN_SIGHT or abs(spread) > _SPREAD_IN_SIGHT)


@subroutine
def _steer(sensor: Sensor, change_in_sight: bool) -> None:
    shift = steering.wanted_shift(sensor)
    stretch = 1.0 if change_in_sight else steering.wanted_stretch(sensor)
    if shift or stretch != 1:
        measuring.move(sensor, shift, stretch)
    if sensor.cycle.gathering:  # any median would cost the profile all that it has gathered
        return
    if steering.is_lost(sensor):
        sensor.cycle.unit = sensor.cycle.frozen = 0  # its profile is of no more use than its band
        learning.start(sensor)
    elif learning.wants_a_gap(sensor):
        learning.ask_for_gap(sensor, sensor.steering.size * 0.6)
