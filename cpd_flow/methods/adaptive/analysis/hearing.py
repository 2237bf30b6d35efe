"""Filling in each key's `Progress`, including the smallest step that it would now catch nine times in ten."""

import math
from typing import Any

from cpd_flow.core.jit import lean_kernel, subroutine
from cpd_flow.core.status import stages
from cpd_flow.methods.adaptive.analysis import history as histories
from cpd_flow.methods.adaptive.analysis import readiness, season, wander
from cpd_flow.methods.adaptive.analysis.margins import level_bar
from cpd_flow.methods.adaptive.analysis.sensor import (
    WATCHING,
    Sensor,
    is_coarse,
    level_variance,
    sensor_in,
    sigma_for,
)
from cpd_flow.methods.adaptive.analysis.timeline import typical_step
from cpd_flow.methods.adaptive.bars import REFERENCES, SCALES, reference_for

_YOUNG = 32  # blocks since it learned or changed; until then a key allows for wander that it has not seen
_TO_FOLLOW = 8  # blocks, for the centre to follow a step that has left the band
_NINE_IN_TEN = 1.28  # deviations of a normal variable


@lean_kernel
def assess(plans: Any, tables: Any, scratch: Any, out: Any, in_full: bool) -> None:
    """Fill in rows of `PROGRESS`, but for their periods. A step is left on the scale that is watched."""
    for slot in range(len(out)):
        sensor = sensor_in(slot, tables, scratch, plans[0])
        out[slot].stage = readiness.stage_of(sensor)
        if in_full:
            _assess(sensor, out[slot])


@subroutine
def _assess(sensor: Sensor, own: Any) -> None:
    own.next_index, own.interval = sensor.timeline.count, typical_step(sensor.timeline)
    own.watching_in, own.ready_in = readiness.watching_in(sensor), readiness.ready_in(sensor)
    own.unready_for, own.warm_up = own.next_index - sensor.progress.watched_to, readiness.warm_up(sensor)
    if sensor.plan.watches_level and own.stage == stages.WATCHING and sensor.progress.stage == WATCHING:
        bands, blocks = _smallest_step(sensor)
        own.smallest_step, own.within = bands * sensor.request.band, blocks * season.block_span(sensor)
        own.is_constant = sensor.steering.flat
        if not own.ready_in and sensor.deciding.since > _YOUNG and not is_coarse(sensor.steering):
            own.spreads = bands / sigma_for(sensor.steering.size)


@subroutine
def _smallest_step(sensor: Sensor) -> tuple[float, int]:
    """In bands, and the blocks that it takes. Its contrast must clear the bar despite its own spread."""
    block_variance, least, blocks = level_variance(sensor), math.nan, 0
    wander.estimate(sensor.levels, sensor.scratch, len(SCALES), block_variance)
    for scale in range(len(SCALES)):
        m, number = SCALES[scale], reference_for(scale, histories.length(sensor.levels))
        if number < 0:
            break
        variance = block_variance * (1 / m + 1 / REFERENCES[number]) + sensor.scratch.wander[scale]
        step = level_bar(sensor, scale, number) + _NINE_IN_TEN * math.sqrt(variance)
        if not step >= least:
            least, blocks = step, m + m // 2 + _TO_FOLLOW
    return least, blocks
