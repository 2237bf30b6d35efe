"""Whether a key can raise an alarm now, and if not, how many more readings it needs."""

import math

from cpd_flow.core.jit import subroutine
from cpd_flow.core.status import stages
from cpd_flow.methods.adaptive import request as asked
from cpd_flow.methods.adaptive.analysis import deciding, season
from cpd_flow.methods.adaptive.analysis import history as histories
from cpd_flow.methods.adaptive.analysis.sensor import BLIND, LEARNING, WATCHING, Sensor
from cpd_flow.methods.adaptive.parameters import SETTLE, WATCHED_ONE_IN, profile_shape

_MIN_HISTORY = 2  # blocks, for the shortest scale to compare with


@subroutine
def note_test(sensor: Sensor) -> None:
    """A block has been tested. If that ends a blind stretch, it is news."""
    progress = sensor.progress
    if awaits_profile(sensor):
        return
    if sensor.timeline.count - progress.watched_to > season.block_span(sensor):
        progress.news |= BLIND
    else:
        progress.watched_to = sensor.timeline.count


@subroutine
def awaits_profile(sensor: Sensor) -> bool:
    return bool(sensor.plan.has_season and not sensor.cycle.unit)


@subroutine
def stage_of(sensor: Sensor) -> int:
    if sensor.change.alarmed:
        return stages.LOCATING
    if sensor.progress.stage == LEARNING or not deciding.is_testing(sensor):
        return stages.LEARNING
    is_recovering = sensor.cycle.looking or histories.length(sensor.levels) < _MIN_HISTORY
    return stages.RESTING if sensor.progress.stage == WATCHING and is_recovering else stages.WATCHING


@subroutine
def watching_in(sensor: Sensor) -> int:
    stage, request, plan = stage_of(sensor), sensor.request, sensor.plan
    if stage == stages.WATCHING:
        return 0
    so_far = sensor.timeline.count - sensor.progress.start
    if sensor.progress.stage == LEARNING:
        later = _settling(sensor, 0, 0) + plan.step * _rest_of_learning(sensor)
    elif stage == stages.LEARNING:
        return int(max(1, _settling(sensor, sensor.deciding.age, sensor.deciding.since) - so_far))
    elif request.kind == asked.BLOCK:
        later = max(0, sensor.change.wait - 1) * season.block_span(sensor) if sensor.change.alarmed else 0
    else:
        later = plan.step * plan.spread_size if request.kind == asked.CENTRE else 0
    return int(max(1, request.size * plan.step - so_far) + later)


@subroutine
def _rest_of_learning(sensor: Sensor) -> int:
    """The points of the releases that follow the open one."""
    kind, plan = sensor.request.kind, sensor.plan
    if kind == asked.BLOCK:
        return 0
    return int(plan.wide_size + (0 if kind == asked.SPREAD else plan.spread_size))


@subroutine
def _settling(sensor: Sensor, age: int, since: int) -> int:
    """The readings up to the first test, for a key that has had so many blocks. See `is_testing`."""
    plan = sensor.plan
    if not awaits_profile(sensor):
        return int((SETTLE - age) * plan.block_size * plan.step)
    span = plan.block_size * WATCHED_ONE_IN
    return int(max(SETTLE - age, int(season.period_of(sensor) / span) + 1 - since) * span * plan.step)


@subroutine
def ready_in(sensor: Sensor) -> int:
    """Until it hears more than large steps."""
    plan, cycle = sensor.plan, sensor.cycle
    if not awaits_profile(sensor):
        return watching_in(sensor)
    if cycle.gathering:
        return max(watching_in(sensor), _profiling(sensor, cycle.offered))
    learning = _rest_of_learning(sensor) if sensor.progress.stage == LEARNING else 0
    return int((sensor.request.size + learning) * plan.step + _profiling(sensor, 0))


@subroutine
def warm_up(sensor: Sensor) -> int:
    """How long that takes a new key."""
    plan = sensor.plan
    learning = (plan.centre_size + plan.spread_size + plan.wide_size) * plan.step
    return int(
        learning + (_profiling(sensor, 0) if plan.has_season else SETTLE * plan.block_size * plan.step)
    )


@subroutine
def _profiling(sensor: Sensor, offered: int) -> int:
    """The readings from a first profile that has been offered so many points to the first test after it."""
    plan, period = sensor.plan, season.period_of(sensor)
    parts, size = profile_shape(period, plan.part_size)
    gathering = max(0.0, max(parts * size, period) - offered) * WATCHED_ONE_IN / (WATCHED_ONE_IN - 1)
    return int(
        (math.ceil(gathering) + plan.spread_size + plan.wide_size + SETTLE * plan.block_size) * plan.step
    )
