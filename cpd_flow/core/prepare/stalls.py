"""Noticing a *stalled* key: one that sends readings but makes no points, and so is not being watched.

That happens when all of its readings are dropped, or when its clock is stuck and its bin never closes.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.jit import lean_kernel
from cpd_flow.core.prepare.step import IDLE, RECOVERED, STALLED, Step

MIN_IDLE = 50  # readings in a row, before a key counts as stalled
# A quick sensor may repeat each timestamp, so a key may be idle for a few times its longest recent idle run.
_TIMES_USUAL, _FADING = 4, 0.9
_ALLOWED_AT_FIRST = 250

_ROW = np.dtype(
    [
        ("bin", np.int64),
        ("highest", np.float64, (2,)),  # the bin's latest timestamp, and the latest before that
        ("idle", np.int64),  # readings since one last brought a point nearer
        ("allowed", np.float64),  # how many of those there may be
        ("stalled", np.int64),
    ]
)


class Stalls(Step):
    """With bins, whose `width` is in microseconds, a reading brings a point nearer only if time moves on."""

    name = "stalls"

    def __init__(self, width: int, resent: int = 0) -> None:
        """`resent` is how many readings in a row may be dropped as repeats, with nothing amiss."""
        super().__init__(_ROW, _follow, width, MIN_IDLE + resent)

    def add(self, count: int) -> NDArray[np.void]:
        rows = self.table.grow(count)
        rows["highest"], rows["allowed"] = -math.inf, _ALLOWED_AT_FIRST
        return rows


@lean_kernel
def _follow(rows: Any, slots: Any, entries: Any, readings: Any, tally: Any, width: int, least: int) -> int:
    stop = 0
    for number in range(len(entries)):
        row, start, stop = rows[slots[number]], stop, stop + entries[number]["count"]
        tally[number, IDLE] = 1
        for index in range(start, stop):
            reading = readings[index]
            if not math.isnan(reading["value"]) and (not width or _moves_on(row, reading["time"], width)):
                tally[number, IDLE] = 0
                tally[number, RECOVERED] += row["stalled"]
                row["allowed"] = max(least, _TIMES_USUAL * row["idle"], _FADING * row["allowed"])
                row["idle"], row["stalled"] = 0, False
            else:
                row["idle"] += 1
                if not row["stalled"] and row["idle"] >= row["allowed"]:
                    row["stalled"] = True
                    tally[number, STALLED] += 1
    return stop


@lean_kernel
def _moves_on(row: Any, time: float, width: int) -> bool:
    """Tell whether time has moved to another bin, or on within this one, ignoring one stray later time."""
    bin_number, highest = round(time * 1e6) // width, row["highest"]
    if bin_number != row["bin"]:
        row["bin"], highest[0], highest[1] = bin_number, -math.inf, -math.inf
    if time <= highest[1] or time == highest[0]:
        return False
    highest[0], highest[1] = max(time, highest[0]), min(time, highest[0])
    return True
