"""Averaging readings into bins by timestamp. A key has one open bin, which its own later readings close.

A bin is named by its number since 1970. A key remembers the stretches of bins that it has released, so it
can go back when its clock has been wrong, and still never release a bin twice.
"""

import math
from typing import Any

import numpy as np

from cpd_flow.core import budget
from cpd_flow.core.jit import lean_kernel
from cpd_flow.core.prepare.step import LATE, MOST_DOUBTS, NO_TIMESTAMP, Step

_LEAP = 16  # a key never goes back by this many bins or fewer: it waits for its clock to come round
_STRETCHES = 4
_YEAR_ONE = -62135596800.0  # no timestamp is earlier, though the start of its bin may be

_ROW = np.dtype(
    [
        ("open", np.int64),
        ("count", np.int64),  # of the open bin's readings; 0 until the key's first
        ("sum", np.float64),
        ("least", np.float64),
        ("most", np.float64),
        ("doubts", np.int32),  # how many readings in a row have said that the open bin is a mistake
        ("stretches", np.int32),
        ("firsts", np.int64, (_STRETCHES + 1,)),  # each stretch's first and last bin, in order of time
        ("lasts", np.int64, (_STRETCHES + 1,)),
    ]
)


class Bins(Step):
    """A point is a bin's mean, and its time is the bin's start."""

    name, reach = "bins", budget.BINS_REACH

    def __init__(self, milliseconds: int) -> None:
        super().__init__(_ROW, _means, milliseconds * 1000)

    def first_index(self, index: int) -> int:
        return 0


@lean_kernel
def _means(rows: Any, slots: Any, entries: Any, readings: Any, drops: Any, microseconds: int) -> int:
    start = made = 0
    for number in range(len(entries)):
        entry, row = entries[number], rows[slots[number]]
        stop, made_before = start + entry["count"], made
        for place in range(start, stop):
            reading = readings[place]
            value, time, trail = reading["value"], reading["time"], reading["trail"]
            if math.isnan(time):
                drops[number, NO_TIMESTAMP] += 1
                continue
            own = round(time * 1e6) // microseconds
            if row["count"] and own != row["open"]:
                if _was_released(row, own) or (own < row["open"] and not _goes_back(row, own)):
                    drops[number, LATE] += 1
                    continue
                if own < row["open"]:
                    drops[number, LATE] += row["count"]
                else:
                    point = readings[made]
                    point["value"], point["trail"] = _mean(row), trail
                    point["time"] = max(row["open"] * microseconds / 1e6, _YEAR_ONE)
                    made += 1
                    _note_release(row, row["open"])
                row["count"] = 0
            _add(row, own, value)
        entry["count"], start = made - made_before, stop
    return made


@lean_kernel
def _add(row: Any, own: int, value: float) -> None:
    if not row["count"]:
        row["open"], row["sum"], row["least"], row["most"] = own, 0.0, value, value
    row["count"] += 1
    row["sum"] += value
    row["least"], row["most"], row["doubts"] = min(row["least"], value), max(row["most"], value), 0


@lean_kernel
def _mean(row: Any) -> Any:
    """Kept among the readings, it is finite when their sum is not, and exact when they are all equal."""
    return max(row["least"], min(row["sum"] / row["count"], row["most"]))


@lean_kernel
def _goes_back(row: Any, own: int) -> bool:
    """Count a reading from long before the open bin, and tell whether to give that bin up."""
    row["doubts"] += own < row["open"] - _LEAP
    return bool(row["doubts"] >= MOST_DOUBTS)


@lean_kernel
def _was_released(row: Any, own: int) -> bool:
    for stretch in range(row["stretches"]):  # noqa: SIM110, because numba has no generator expressions
        if row["firsts"][stretch] <= own <= row["lasts"][stretch]:
            return True
    return False


@lean_kernel
def _note_release(row: Any, own: int) -> None:
    firsts, lasts, place = row["firsts"], row["lasts"], 0
    while place < row["stretches"] and firsts[place] < own:
        place += 1
    if place and own - lasts[place - 1] <= _LEAP:
        lasts[place - 1] = own
        return
    for later in range(row["stretches"], place, -1):
        firsts[later], lasts[later] = firsts[later - 1], lasts[later - 1]
    firsts[place] = lasts[place] = own
    row["stretches"] += 1
    if row["stretches"] > _STRETCHES:
        _close_shortest_gap(row, place)


@lean_kernel
def _close_shortest_gap(row: Any, newest: int) -> None:
    """Make room by taking a gap for released. Those beside the newest stretch may yet be needed."""
    firsts, lasts = row["firsts"], row["lasts"]
    chosen, shortest = 0, math.inf
    for before in range(_STRETCHES):
        length = firsts[before + 1] - lasts[before]
        if length < shortest and before != newest and before + 1 != newest:
            chosen, shortest = before, length
    lasts[chosen] = lasts[chosen + 1]
    for later in range(chosen + 1, _STRETCHES):
        firsts[later], lasts[later] = firsts[later + 1], lasts[later + 1]
    row["stretches"] -= 1
