"""A key's cycle: how far from its average level the readings usually are, at each phase from 0 to 1.

The first profile is a private median for each part of the period. From then on the blocks refine it. Which part a
point belongs to follows from its index or timestamp alone.
"""

import math
from typing import Any

import numpy as np

from cpd_flow.core.adaptive.analysis.view import set_frame
from cpd_flow.core.adaptive.plan import CYCLES, FEWEST_PARTS, MOST_PARTS
from cpd_flow.core.jit import part

CYCLE = np.dtype(
    [
        ("unit", np.float64),  # of `profile`; it is 0 until the first profile is complete
        ("period", np.float64),  # in points, about
        ("lean", np.float64),  # where in its part a point lies on average, from 0 to 1
        ("baseline", np.float64),  # the level, averaged over about a period
        ("blocks", np.int64),  # that have refined the profile
        ("parts", np.int64),
        ("stride", np.int64),  # a long period gives only one point in so many to the first profile
        ("offered", np.int64),  # points since the first profile began
        ("full", np.int64),  # parts that have all the points they need
        ("profile", np.float32, (MOST_PARTS,)),
        ("counts", np.int32, (MOST_PARTS,)),  # each part's points, in the first profile or in the open block
    ]
)

_PATIENCE = 3.0  # parts that never get their points, such as nights, hold up the rest this many times over
_LEAST_GAIN = 0.1


@part
def begin_profile(cycle: Any, plan: Any, seconds_between_readings: float) -> None:
    period = plan.period_points or plan.period_seconds / (seconds_between_readings * plan.step)
    cycle.period = period if 1 <= period < 1e12 else FEWEST_PARTS
    parts = min(max(cycle.period * CYCLES // plan.part_size, FEWEST_PARTS), MOST_PARTS)
    cycle.parts = max(2, min(int(parts), round(cycle.period)))
    cycle.stride = max(1, int(cycle.period / (cycle.parts * plan.part_size)))


@part
def part_for_profile(cycle: Any, plan: Any, phase: float) -> int:
    """The part whose median this point goes into, or -1 if it goes into none."""
    cycle.offered += 1
    own = int(phase * cycle.parts + 1e-9) % cycle.parts
    if cycle.offered % cycle.stride or cycle.counts[own] == plan.part_size:
        return -1
    cycle.lean += (phase * cycle.parts + 1e-9) % 1.0
    cycle.counts[own] += 1
    cycle.full += cycle.counts[own] == plan.part_size
    return int(own)


@part
def is_gathered(cycle: Any, plan: Any) -> bool:
    needed = max(cycle.parts * plan.part_size, cycle.period)
    return bool(cycle.full == cycle.parts or cycle.offered >= _PATIENCE * needed)


@part
def take_part(cycle: Any, view: Any, number: int, median: float) -> None:
    cycle.profile[number] = (median - view.centre) / view.band


@part
def finish_profile(cycle: Any, view: Any, plan: Any) -> None:
    """A part with too few points for a median takes its neighbour's. The profile's average goes to the centre."""
    parts, points, total = cycle.parts, 0, 0.0
    for number in range(2 * parts):
        if cycle.counts[number % parts] < plan.part_size * 0.75:
            cycle.profile[number % parts] = cycle.profile[(number - 1) % parts] if number else 0.0
    for number in range(parts):
        points += cycle.counts[number]
        total += cycle.profile[number] * cycle.counts[number]
    for number in range(parts):
        cycle.profile[number] -= total / points
        cycle.counts[number] = 0
    cycle.unit, cycle.lean = view.band, cycle.lean / points
    set_frame(view, view.centre + total / points * view.band, view.band)


@part
def usual(cycle: Any, band: float, phase: float) -> tuple[float, float, float]:
    """The profile at a phase, and the levels before and after it if it is near an edge; otherwise all are one.

    An edge, as in a square wave, lies somewhere inside a part, so a point near one may be on either side.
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


@part
def _at(cycle: Any, number: int) -> float:
    return float(cycle.profile[(number + cycle.parts) % cycle.parts] * cycle.unit)


@part
def refine(cycle: Any, view: Any, plan: Any, level: float, steady: bool) -> None:
    """Move the parts that a block covered towards its level. `steady` is false while learning or after an alarm."""
    each = max(cycle.period / cycle.parts, 1.0)
    cycles = cycle.blocks * plan.block_size / cycle.period
    gain = max(_LEAST_GAIN, 1 / (CYCLES + cycles)) * min(1.0, 0.5 * each * cycle.parts / plan.block_size)
    view.misfit, view.misfit_span = max(0.5, 1 / math.sqrt(1 + cycles / CYCLES)), each / plan.block_size
    if not steady or cycle.baseline != cycle.baseline:
        cycle.baseline, gain = (level if steady else math.nan), 0.0
    else:
        cycle.blocks += 1
        cycle.baseline += (level - cycle.baseline) * min(0.1, plan.block_size / cycle.period)
    error = min(max(level - cycle.baseline, -view.band), view.band) / cycle.unit if gain else 0.0
    for number in range(cycle.parts):
        cycle.profile[number] += gain * error * min(1.0, cycle.counts[number] / each)
        cycle.counts[number] = 0
