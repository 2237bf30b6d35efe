"""Filling in each key's `Progress`: when it can raise an alarm, and the smallest step that it would catch."""

import math
from typing import Any

from cpd_flow.core.jit import lean_kernel, subroutine
from cpd_flow.core.status import stages
from cpd_flow.methods.adaptive import constants
from cpd_flow.methods.adaptive import request as asked
from cpd_flow.methods.adaptive.analysis import judge, loop, season
from cpd_flow.methods.adaptive.analysis import lens as lenses
from cpd_flow.methods.adaptive.analysis.calendar import DAY, WEEK
from cpd_flow.methods.adaptive.analysis.sensor import (
    LEVEL,
    Sensor,
    blocks_since_a_change,
    is_a_total,
    is_tied,
    sensor_in,
    sigma_for,
)
from cpd_flow.methods.adaptive.analysis.timeline import typical_step
from cpd_flow.methods.adaptive.constants import REFERENCES, SCALES
from cpd_flow.methods.adaptive.parameters import profiling, settling

_YOUNG = 32  # blocks since it learned or changed; until then a key allows for wander that it has not seen
_TO_FOLLOW = 8  # blocks, for the lens to follow a step that has left the band
_NINE_IN_TEN = 1.28  # deviations of a normal variable


@lean_kernel
def assess(plans: Any, tables: Any, scratch: Any, outbox: Any, out: Any, in_full: bool) -> None:
    """Fill in rows of `PROGRESS`, but for their periods. A step is left on the scale that is watched."""
    for slot in range(len(out)):
        sensor = sensor_in(slot, tables, scratch, outbox, plans[0])
        out[slot].stage = _stage_of(sensor)
        if in_full:
            _add_waits(sensor, out[slot])
            is_adopted = sensor.calendar.is_adopted
            out[slot].has_daily_cycle, out[slot].has_weekly_cycle = is_adopted[DAY], is_adopted[WEEK]
            out[slot].is_total = is_a_total(sensor)
            if sensor.plan.watches_level and out[slot].stage == stages.WATCHING and not sensor.change.is_open:
                _add_smallest_step(sensor, out[slot])


@subroutine
def _stage_of(sensor: Sensor) -> int:
    if sensor.change.alarmed:
        return stages.LOCATING
    if sensor.progress.is_learning or not loop.is_testing(sensor):
        return stages.LEARNING
    return stages.WATCHING if sensor.levels.since else stages.RESTING


@subroutine
def _add_waits(sensor: Sensor, row: Any) -> None:
    plan, request, progress, cycle = sensor.plan, sensor.request, sensor.progress, sensor.cycle
    step = progress.step
    row.next_index, row.interval = sensor.timeline.count, typical_step(sensor.timeline)
    row.unready_for, so_far = row.next_index - progress.watched_to, row.next_index - progress.start
    period, span = season.period_of(sensor) if plan.has_season else 0.0, season.block_span(sensor)
    first_test = step * settling(plan, period if season.awaits_profile(sensor) else 0.0)
    # The readings up to the next block: the rest of the open release, and any median that must follow it.
    points = request.size + (plan.spread_size if request.kind == asked.CENTRE else 0)
    pause = 0 if request.kind == asked.BLOCK else points * step

    if row.stage == stages.WATCHING:
        row.watching_in = 0
    elif row.stage == stages.LEARNING:
        blocks = (
            0 if progress.is_learning else blocks_since_a_change(sensor) if cycle.gathering else progress.age
        )
        row.watching_in = max(1, pause + first_test - blocks * span - so_far)
    else:
        blocks = 0 if progress.is_learning else max(1, constants.WAIT - sensor.change.age)
        row.watching_in = max(1, pause + blocks * span - so_far)

    row.ready_in = row.watching_in
    if season.awaits_profile(sensor):
        rest = step * profiling(plan, period, cycle.offered if cycle.gathering else 0)
        row.ready_in = max(row.watching_in, pause + rest)
    after_learning = profiling(plan, period, 0) if period else settling(plan, 0.0)
    row.warm_up = step * (plan.centre_size + plan.spread_size + after_learning)


@subroutine
def _add_smallest_step(sensor: Sensor, row: Any) -> None:
    """To be caught nine times in ten, a step must clear the bar despite its contrast's own spread."""
    lens, calm, least = sensor.lens, lenses.variance_at(sensor, 1.0), math.inf
    judge.estimate_wander(sensor.levels, sensor.scratch, len(SCALES), calm)
    for scale, m in enumerate(SCALES):
        r = min(sensor.levels.since, REFERENCES[scale])
        if scale and r < m:
            break
        spread = math.sqrt(calm * (1 / m + 1 / r) + sensor.scratch.wander[scale])
        step = judge.bar(sensor, LEVEL, scale, r, calm, 0.0) + _NINE_IN_TEN * spread
        if step < least:
            least, row.within = step, (m + m // 2 + _TO_FOLLOW) * season.block_span(sensor)
    row.smallest_step, row.is_constant = least * lens.rest, lens.by_signs
    if not row.ready_in and sensor.levels.since > _YOUNG and not is_tied(lens):
        row.spreads = least / sigma_for(lens.size)
