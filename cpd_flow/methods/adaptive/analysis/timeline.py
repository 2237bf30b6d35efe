"""Remembering the timestamps of a key's recent readings in little memory, so that a change can be dated.

They are held as a few straight lines from index to time. A steady rate with a few gaps is held exactly.
Otherwise timestamps are interpolated, most finely for the newest readings.
"""

import math
from typing import Any

import numpy as np

from cpd_flow.core.jit import inlined_subroutine, subroutine

_KNOTS = 12

TIMELINE = np.dtype(
    [
        ("count", np.int64),  # the index of the next reading
        ("last", np.float64),  # the time of the reading before it
        ("expected", np.float64),  # where the newest line puts that reading
        ("slope", np.float64),  # of that line
        ("knots", np.int64),
        ("indices", np.int64, (_KNOTS,)),  # of the readings at which lines meet, oldest first
        ("times", np.float64, (_KNOTS,)),
    ]
)


@inlined_subroutine
def add(timeline: Any, time: float) -> None:
    timeline.expected += timeline.slope
    on_the_line = abs(time - timeline.expected) <= 0.2 * abs(timeline.slope)
    if timeline.knots == 0:
        _add_knot(timeline, timeline.count, time)
        timeline.expected = math.nan
    elif not on_the_line and (time == time or timeline.last == timeline.last):
        if timeline.indices[timeline.knots - 1] < timeline.count - 1:
            _add_knot(timeline, timeline.count - 1, timeline.last)
        if time != time:
            _add_knot(timeline, timeline.count, time)
        timeline.expected, timeline.slope = time, time - timeline.last
    timeline.last = time
    timeline.count += 1


@subroutine
def _add_knot(timeline: Any, index: int, time: float) -> None:
    if timeline.knots == _KNOTS:
        timeline.knots -= 1
        for knot in range(_least_needed(timeline), timeline.knots):
            timeline.indices[knot], timeline.times[knot] = (
                timeline.indices[knot + 1],
                timeline.times[knot + 1],
            )
    timeline.indices[timeline.knots], timeline.times[timeline.knots] = index, time
    timeline.knots += 1


@subroutine
def _least_needed(timeline: Any) -> int:
    """The inner knot whose loss would move times least, counting for less the older that it is."""
    indices, times = timeline.indices, timeline.times
    least, chosen = math.inf, 1
    for knot in range(1, _KNOTS - 1):
        line = _between(indices[knot - 1], times[knot - 1], indices[knot + 1], times[knot + 1], indices[knot])
        cost = abs(line - times[knot]) / float(timeline.count - indices[knot + 1] + 100) ** 2
        if cost < least:
            least, chosen = cost, knot
    return chosen


@subroutine
def time_of(timeline: Any, index: int) -> float:
    later_index, later_time = timeline.count - 1, timeline.last
    for knot in range(timeline.knots - 1, -1, -1):
        if index >= later_index:
            break
        if index > timeline.indices[knot]:
            return _between(timeline.indices[knot], timeline.times[knot], later_index, later_time, index)
        later_index, later_time = timeline.indices[knot], timeline.times[knot]
    return float(later_time)


@subroutine
def _between(first_index: int, first_time: float, last_index: int, last_time: float, index: int) -> float:
    return first_time + (last_time - first_time) * (index - first_index) / (last_index - first_index)


@subroutine
def typical_step(timeline: Any) -> float:
    """Seconds between readings, along the longest line."""
    later_index, later_time = timeline.count - 1, timeline.last
    longest, step = 0, math.nan
    for knot in range(timeline.knots - 1, -1, -1):
        length = later_index - timeline.indices[knot]
        if length > longest:
            longest, step = length, (later_time - timeline.times[knot]) / length
        later_index, later_time = timeline.indices[knot], timeline.times[knot]
    return float(step)
