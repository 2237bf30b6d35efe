"""Learning a key's seasonal *profile*: how far its readings usually are from their average, at each phase.

The first profile is a private median for each part of the period. While it is gathered, one point in four
still goes to the blocks, so that a large step is caught. From then on the blocks refine it. Where a point
goes follows from its index and timestamp alone.
"""

import math
from typing import Any

import numpy as np

from cpd_flow.core.jit import subroutine
from cpd_flow.methods.adaptive import constants
from cpd_flow.methods.adaptive import request as asked
from cpd_flow.methods.adaptive.analysis.calendar import has_a_cycle
from cpd_flow.methods.adaptive.analysis.sensor import Sensor, aim
from cpd_flow.methods.adaptive.analysis.timeline import typical_step
from cpd_flow.methods.adaptive.constants import MAX_PARTS, MIN_PARTS, WATCHED_ONE_IN
from cpd_flow.methods.adaptive.parameters import LONGEST_PERIOD, profile_shape

CYCLE = np.dtype(
    [
        ("request", asked.REQUEST),  # of the first profile
        ("gathering", np.int64),  # whether the first profile is under way
        ("frozen", np.int8),  # see `freezing`
        ("unit", np.float64),  # of `profile`; it is 0 until the first profile is complete
        ("period", np.float64),  # in points, about
        ("lean", np.float64),  # where in its part a point lies on average, from 0 to 1
        ("baseline", np.float64),  # the level, averaged over about a period
        ("blocks", np.int64),  # that have refined the profile
        ("parts", np.int64),
        ("size", np.int64),  # points in each part of the first profile
        ("stride", np.int64),  # a long period gives only one point in so many to the first profile
        ("offered", np.int64),  # points since the first profile began
        ("full", np.int64),  # parts that have all the points they need
        ("profile", np.float32, (MAX_PARTS,)),
        ("counts", np.int32, (MAX_PARTS,)),  # each part's points, in the first profile or in the open block
    ]
)

_GOLDEN = 0.6180339887498949
_ENOUGH = 0.75  # of its points; a median of fewer misses too often
_PATIENCE = 3.0  # parts that never get their points, such as nights, hold up the rest this many times over
_UNLEARNING = 30  # cycles, in which a profile takes on the shape that a change has left
_STRAY = 8.0  # bands; a part this far from both neighbours is mostly a median that missed its points


@subroutine
def phase_of(sensor: Sensor, clock: float) -> float:
    """How far through its season the next reading is. `clock` is its local time."""
    plan = sensor.plan
    if plan.period_seconds:
        return float(clock % plan.period_seconds / plan.period_seconds)
    readings = plan.period_points * plan.step
    return float(sensor.timeline.count % readings / readings)


@subroutine
def period_of(sensor: Sensor) -> float:
    """In points, about."""
    plan = sensor.plan
    period = plan.period_points or plan.period_seconds / (typical_step(sensor.timeline) * plan.step)
    return float(period if 0 < period < LONGEST_PERIOD else MIN_PARTS)


@subroutine
def awaits_profile(sensor: Sensor) -> bool:
    return bool(sensor.plan.has_season and not sensor.cycle.unit)


@subroutine
def note_release(sensor: Sensor, level: float) -> None:
    """`level` is NaN unless the release was a quiet block. Any change or median spoils a first profile."""
    cycle = sensor.cycle
    if cycle.unit:
        _refine(sensor, level)
    elif sensor.request.kind != asked.BLOCK or sensor.change.is_open:
        cycle.gathering = False
    elif sensor.plan.has_season and not cycle.gathering:
        _begin_profile(sensor)


@subroutine
def may_explain(sensor: Sensor, m: int, contrast: float) -> bool:
    """Whether a fall in the sizes may be only a cycle's fit improving.

    Any cycle's does so slowly. A season's profile also does so quickly, after a change.
    """
    change, has_season = sensor.change, sensor.plan.has_season != 0
    is_unlearning = change.sign and change.age * sensor.plan.block_size < _UNLEARNING * sensor.cycle.period
    is_slow = m > 12 and (has_season or has_a_cycle(sensor.calendar))
    return bool(contrast < 0 and (is_slow or (has_season and is_unlearning)))


@subroutine
def is_outgrown(sensor: Sensor) -> bool:
    """A profile from far noisier readings is rough, and its errors keep the band from narrowing further."""
    is_settled = sensor.progress.age > 2 * constants.SIZE_MEMORY  # until then, it mends its first band
    return bool(sensor.cycle.unit and is_settled and sensor.lens.strain < 1 / constants.ZOOM + 0.05)


@subroutine
def note_lost(sensor: Sensor) -> None:
    """The key is to learn again, with no change to tell why."""
    cycle = sensor.cycle
    if sensor.lens.strain < 1 and not cycle.frozen:
        cycle.unit = 0
    cycle.frozen = False


@subroutine
def _begin_profile(sensor: Sensor) -> None:
    cycle, lens, plan = sensor.cycle, sensor.lens, sensor.plan
    cycle.period = period_of(sensor)
    cycle.gathering, cycle.offered, cycle.full, cycle.lean = True, 0, 0, 0.0
    for number in range(MAX_PARTS):
        cycle.counts[number] = 0
    request = cycle.request
    request.kind, request.size, request.centre, request.band = asked.PROFILE, 0, lens.centre, lens.rest
    cycle.parts, cycle.size = profile_shape(cycle.period, plan.part_size)
    cycle.stride = max(1, int(cycle.period / (cycle.parts * cycle.size)))


@subroutine
def is_for_profile(sensor: Sensor) -> bool:
    """Multiples of the golden ratio fall in step with no period, so every part gets its share."""
    turn = sensor.timeline.count // sensor.plan.step % (1 << 32) * _GOLDEN
    return bool(turn % 1.0 * WATCHED_ONE_IN >= 1)


@subroutine
def block_span(sensor: Sensor) -> int:
    """How many readings a block stretches over."""
    return int(
        sensor.plan.block_size * sensor.progress.step * (WATCHED_ONE_IN if sensor.cycle.gathering else 1)
    )


@subroutine
def part_for_profile(cycle: Any, phase: float) -> int:
    """The part whose median this point goes into, or -1 if it goes into none."""
    cycle.offered += 1
    own = int(phase * cycle.parts + 1e-9) % cycle.parts
    if cycle.offered % cycle.stride or cycle.counts[own] == cycle.size:
        return -1
    cycle.lean += (phase * cycle.parts + 1e-9) % 1.0
    cycle.counts[own] += 1
    cycle.full += cycle.counts[own] == cycle.size
    return int(own)


@subroutine
def is_gathered(cycle: Any) -> bool:
    needed = max(cycle.parts * cycle.size, cycle.period)
    return bool(cycle.full == cycle.parts or cycle.offered >= _PATIENCE * needed)


@subroutine
def take_part(sensor: Sensor, number: int, median: float) -> None:
    bands = (median - sensor.cycle.request.centre) / sensor.cycle.request.band
    sensor.cycle.profile[number] = min(max(bands, -asked.PROFILE_REACH), asked.PROFILE_REACH)


@subroutine
def finish_profile(sensor: Sensor) -> None:
    """A doubtful part takes its neighbour's median. The profile's average goes to the centre."""
    cycle = sensor.cycle
    parts, points, total = cycle.parts, 0, 0.0
    for number in range(2 * parts):
        if cycle.counts[number % parts] < cycle.size * _ENOUGH or _is_stray(cycle, number % parts):
            cycle.profile[number % parts] = cycle.profile[(number - 1) % parts] if number else 0.0
    for number in range(parts):
        points += cycle.counts[number]
        total += cycle.profile[number] * cycle.counts[number]
    for number in range(parts):
        cycle.profile[number] -= total / points
        cycle.counts[number] = 0
    cycle.gathering, cycle.unit, cycle.lean = False, cycle.request.band, cycle.lean / points
    aim(sensor.lens, cycle.request.centre + total / points * cycle.unit, cycle.unit)


@subroutine
def _is_stray(cycle: Any, number: int) -> bool:
    """Among few parts, one may truly stand alone, as Sunday does. Among many, losing one costs little."""
    profile, parts = cycle.profile, cycle.parts
    last, following = profile[(number + parts - 1) % parts], profile[(number + 1) % parts]
    is_inside = min(last, following) - _STRAY < profile[number] < max(last, following) + _STRAY
    return bool(parts >= MIN_PARTS and not is_inside)


@subroutine
def usual(cycle: Any, band: float, phase: float) -> tuple[float, float, float]:
    """The profile at a phase, and the levels on either side if an edge is near; otherwise all are one.

    An edge, as in a square wave, lies somewhere inside a part, so a point near one may be on either side.
    Such a point plays no part in refining the profile.
    """
    place = phase * cycle.parts - cycle.lean + cycle.parts
    left = int(place)
    first, second = _at(cycle, left), _at(cycle, left + 1)
    middle = first + (place - left) * (second - first)
    before, after = _at(cycle, left - 1), _at(cycle, left + 2)
    outer = abs(before - _at(cycle, left - 2)) + abs(_at(cycle, left + 3) - after)
    if abs(after - before) <= 3 * outer + 1.5 * band or cycle.parts >= cycle.period:
        cycle.counts[round(place) % cycle.parts] += 1
        return middle, middle, middle
    is_distinct = min(abs(middle - before), abs(middle - after)) > 4 * band
    return middle if is_distinct else before, before, after


@subroutine
def _at(cycle: Any, number: int) -> float:
    return float(cycle.profile[(number + cycle.parts) % cycle.parts] * cycle.unit)


@subroutine
def _refine(sensor: Sensor, level: float) -> None:
    """Move the parts that a release covered towards its level, unless that is NaN."""
    cycle, band, block_size = sensor.cycle, sensor.lens.rest, sensor.plan.block_size
    each, cycles = max(cycle.period / cycle.parts, 1.0), cycle.blocks * block_size / cycle.period
    error = level - cycle.baseline
    if math.isfinite(error):
        cycle.blocks += 1
        cycle.baseline += error * min(0.1, block_size / cycle.period)
        # A block that covers most of a period says little of any one part.
        gain = max(constants.MIN_GAIN, 1 / (constants.PROFILE_CYCLES + cycles)) * min(
            1.0, 0.5 * cycle.period / block_size
        )
        move = gain * min(max(error, -band), band) / cycle.unit
    else:
        cycle.baseline, move = level, 0.0
    for number in range(cycle.parts):
        cycle.profile[number] += min(max(move, -1e6), 1e6) * min(1.0, cycle.counts[number] / each)
        cycle.counts[number] = 0
