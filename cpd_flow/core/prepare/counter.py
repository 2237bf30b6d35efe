"""From a running total to its rate: a point for each interval between two readings.

A value decides only what a point is, never whether there is one, so a reset leaves no public trace.
"""

import math
import sys
from typing import Any

import numpy as np

from cpd_flow.core import budget
from cpd_flow.core.jit import lean_kernel
from cpd_flow.core.prepare.step import LATE, MOST_DOUBTS, NO_TIMESTAMP, REPEATED_TIMESTAMP, Step

_ROW = np.dtype(
    [
        ("total", np.float64),  # the reading that the next interval starts from
        ("time", np.float64),
        ("earlier", np.float64),  # when the last interval started
        ("doubted_at", np.float64),  # the latest of the readings in a row that say `time` is wrong
        ("doubts", np.int32),  # how many they are
        ("started", np.int32),
    ]
)
_LARGEST = sys.float_info.max
_DAY = 86_400.0
_DECIMAL_DIGITS = 1e14


class Counter(Step):
    name, reach = "counter", budget.COUNTER_REACH

    def __init__(self) -> None:
        super().__init__(_ROW, _rates)

    def first_index(self, index: int) -> int:
        """A point has the index of the reading that ends its interval, and the first reading ends none."""
        return index + 1


@lean_kernel
def _rates(rows: Any, slots: Any, entries: Any, readings: Any, drops: Any) -> int:
    start = made = 0
    for number in range(len(entries)):
        entry, row = entries[number], rows[slots[number]]
        stop, made_before = start + entry["count"], made
        for place in range(start, stop):
            reading = readings[place]
            total, time, trail = reading["value"], reading["time"], reading["trail"]
            if not row["started"]:
                _start_from(row, total, time, time)
            elif time > row["time"] or (math.isnan(time) and math.isnan(row["time"])):
                point = readings[made]
                point["value"], point["time"], point["trail"] = _rate(row, total, time), time, trail
                made += 1
                _start_from(row, total, time, row["time"])
            else:
                drops[number, _drop(row, total, time)] += 1
        entry["count"], start = made - made_before, stop
    return made


@lean_kernel
def _rate(row: Any, total: float, time: float) -> float:
    """For each second, or for each reading if there are no timestamps."""
    increment = total if total < row["total"] else _difference(total, row["total"])
    rate: float = increment if math.isnan(time) else increment / (time - row["time"])
    return max(-_LARGEST, min(rate, _LARGEST))


@lean_kernel
def _difference(later: float, earlier: float) -> float:
    """As decimals of 14 digits. Binary rounding depends on the totals' size, and so tells of earlier use."""
    size, scale = max(abs(later), abs(earlier)), 1.0
    if size >= _DECIMAL_DIGITS:
        return later - earlier
    while size * scale * 10 < _DECIMAL_DIGITS and scale < 1e22:  # the last power of ten that is exact
        scale *= 10
    return float(np.rint((later - earlier) * scale) / scale) if size * scale >= 1e6 else later - earlier


@lean_kernel
def _drop(row: Any, total: float, time: float) -> int:
    """Say why a reading ends no interval. The next interval starts from it only if none else could."""
    if math.isnan(time):
        return NO_TIMESTAMP
    if math.isnan(row["time"]):
        _start_from(row, total, time, time)
        return NO_TIMESTAMP
    if time == row["time"]:
        return REPEATED_TIMESTAMP
    # Readings that go on from before the last interval, or from long ago, say that a clock was wrong.
    if time > row["earlier"] or time < row["time"] - _DAY or row["earlier"] == row["time"]:
        if time != row["doubted_at"]:
            row["doubts"] = row["doubts"] + 1 if time > row["doubted_at"] else 1
        row["doubted_at"] = time
        if row["doubts"] >= MOST_DOUBTS:
            _start_from(row, total, time, time)
    return LATE


@lean_kernel
def _start_from(row: Any, total: float, time: float, earlier: float) -> None:
    row["total"], row["time"], row["earlier"] = total, time, earlier
    row["started"], row["doubts"], row["doubted_at"] = True, 0, -math.inf
