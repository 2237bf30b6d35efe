"""Noticing a key that sends readings and makes no points: they are all dropped, or its clock is stuck."""

import math
from typing import Any

import numpy as np

from cpd_flow.core.jit import lean_kernel
from cpd_flow.core.prepare.step import IDLE, RECOVERED, STALLED, Step

LEAST_IDLE = 50  # readings in a row, before a key counts as stalled
_TIMES_USUAL = 4  # and so many times as many as last time, since a quick sensor may repeat each timestamp

_ROW = np.dtype(
    [
        ("used", np.int64),  # readings
        ("times", np.float64, (2,)),  # of the last two that were used
        ("idle", np.int64),  # readings since one last brought a point nearer
        ("usual", np.int64),  # what that came to last time
        ("stalled", np.int64),
    ]
)


class Stalls(Step):
    """With bins, a reading brings a point nearer only if time has moved on."""

    name = "stalls"

    def __init__(self, *, bins: bool) -> None:
        super().__init__(_ROW, _follow, bins)


@lean_kernel
def _follow(rows: Any, slots: Any, entries: Any, readings: Any, tally: Any, bins: bool) -> int:
    stop = 0
    for number in range(len(entries)):
        row, start, stop = rows[slots[number]], stop, stop + entries[number]["count"]
        tally[number, IDLE] = 1
        for place in range(start, stop):
            reading = readings[place]
            if not math.isnan(reading["value"]) and (not bins or _moves_on(row, reading["time"])):
                tally[number, IDLE] = 0
                tally[number, RECOVERED] += row["stalled"]
                row["usual"], row["idle"], row["stalled"] = row["idle"], 0, False
            else:
                row["idle"] += 1
                if not row["stalled"] and row["idle"] >= max(LEAST_IDLE, _TIMES_USUAL * row["usual"]):
                    row["stalled"] = True
                    tally[number, STALLED] += 1
    return stop


@lean_kernel
def _moves_on(row: Any, time: float) -> bool:
    """Past the last two readings, so that neither a flickering clock nor one stray timestamp misleads it."""
    before_last, last = row["times"][0], row["times"][1]
    row["times"][0], row["times"][1] = last if row["used"] else time, time
    row["used"] += 1
    return bool(row["used"] == 1 or time > max(before_last, last))
