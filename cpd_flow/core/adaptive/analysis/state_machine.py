"""What the analysis does with each release, and so what it asks for next."""

import math

from cpd_flow.core.adaptive import request as asked
from cpd_flow.core.adaptive.analysis import changes, evidence, learning, season, steering, wander
from cpd_flow.core.adaptive.analysis import track as tracks
from cpd_flow.core.adaptive.analysis.sensor import LEARNING, WAITING, WATCHING, Sensor, in_units, share_inside
from cpd_flow.core.adaptive.parameters import SETTLE
from cpd_flow.core.jit import part

# Past these ratios a change may be coming, and moving the centre or the band would hide it.
_SHIFT_IN_SIGHT, _SPREAD_IN_SIGHT = 0.6, 0.4
_FIRST_MOVES = 3  # blocks in which a move mends the first centre or band, and is no wander


@part
def take_median(sensor: Sensor, median: float) -> None:
    kind = sensor.known.kind
    if sensor.cycle.unit:
        season.refine(sensor, math.nan)
    if sensor.known.stage == WAITING:
        if kind == asked.NEAR:
            changes.take_near(sensor, median)
        elif kind == asked.CENTRE:
            changes.take_far_centre(sensor, median)
        elif kind == asked.GAP:
            changes.take_gap(sensor, median)
        else:
            changes.take_spread(sensor, median)
    elif kind == asked.SPREAD:
        learning.take_spread(sensor, median)
    elif kind == asked.GAP:
        learning.take_gap(sensor, median)
    else:
        learning.take_centre(sensor, median)


@part
def level_of(sensor: Sensor, score: float) -> float:
    """A block's level, in the sensor's units."""
    return in_units(sensor.known, score / share_inside(sensor.known))


@part
def take_block(sensor: Sensor, score: float, size: float) -> None:
    known, level = sensor.known, level_of(sensor, score)
    known.end = sensor.timeline.count
    was_watching = known.stage == WATCHING
    if known.stage == LEARNING:
        learning.take_wide_block(sensor, size)
    else:
        steering.note_block(known, size)
        tracks.push(sensor.levels, score / share_inside(known))
        if was_watching:
            _watch(sensor, size)
        else:
            changes.take_waiting_block(sensor)
    if sensor.cycle.unit:
        season.refine(sensor, level if was_watching and known.stage == WATCHING else math.nan)


@part
def _watch(sensor: Sensor, size: float) -> None:
    known, scratch, plan = sensor.known, sensor.scratch, sensor.plan
    testing = known.age > SETTLE
    spread, spread_scale = 0.0, 0
    if plan.watches_spread:
        tracks.push(sensor.sizes, size)
        tracks.add_up(sensor.sizes, scratch)
        wander.learn(sensor.sizes, scratch, evidence.size_variance(sensor), testing)
        if known.age > 2 * SETTLE:
            spread, spread_scale = evidence.of_spread(sensor)
    tracks.add_up(sensor.levels, scratch)
    wander.learn(sensor.levels, scratch, evidence.level_variance(sensor), testing)
    shift, scale = evidence.of_level(sensor) if testing else (0.0, 0)

    if abs(shift) > 1:
        changes.begin_shift(sensor, 1 if shift > 0 else -1, scale)
    elif spread < -1 or (spread > 1 and abs(shift) < _SHIFT_IN_SIGHT):  # a shift raises the sizes too
        changes.begin_spread_change(sensor, 1 if spread > 0 else -1, spread_scale)
    else:
        _steer(sensor, abs(shift) > _SHIFT_IN_SIGHT, abs(spread) > _SPREAD_IN_SIGHT)


@part
def _steer(sensor: Sensor, shift_in_sight: bool, spread_in_sight: bool) -> None:
    known = sensor.known
    steering.learn_size(known)
    if not shift_in_sight or sensor.scratch.wander[0] > 0.2:  # a sensor that wanders must still be followed
        steering.follow_level(sensor)
    steering.fit_band(sensor, shift_in_sight or spread_in_sight)
    if steering.is_lost(sensor):
        learning.start(sensor)
    elif learning.wants_a_second_look(known):
        learning.ask_for_gap(sensor, known.usual_size * 0.6)
    elif known.age == _FIRST_MOVES and known.doubt > 0:
        tracks.clear(sensor.levels)
