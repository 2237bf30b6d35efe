"""Where single readings wait until their key has something to do, so that Python need not see each one."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from cpd_flow.core.batch import ENTRY, READING
from cpd_flow.core.jit import entry_point, lean_kernel

CAPACITY = 25
ROW = np.dtype(
    [
        ("held", np.int16),
        ("timed", np.int16),  # whether any of them has a time
        ("room", np.int32),  # how many can wait before a check, a change-point or a new run falls due
        ("values", np.float64, CAPACITY),
        ("times", np.float64, CAPACITY),
    ]
)
NO_SLOT = -1


@cache
def collector() -> Callable[..., tuple[int, ...]]:
    rows, entries, readings = (np.zeros(1, dtype) for dtype in (ROW, ENTRY, READING))
    return entry_point(_collect, rows, np.zeros(1, np.int64), entries, readings, 0, 0)


@lean_kernel
def _collect(rows: Any, slots: Any, entries: Any, readings: Any, first: int, start: int) -> Any:
    """Go on from entry `first`, whose readings begin at `start`, until a key needs Python.

    That key's inbox is marked as empty. The result is its slot, what its `held` and `timed` were, the entry's
    number, and the start and stop of those of the entry's readings that did not go into the inbox.
    """
    for number in range(first, len(entries)):
        row, entry = rows[slots[number]], entries[number]
        stop = start + entry["count"]
        if row["held"] + entry["count"] <= CAPACITY:
            for place in range(start, stop):
                _hold(row, readings[place]["value"], readings[place]["time"])
            start = stop
            if row["held"] <= row["room"] and row["held"] < CAPACITY:
                continue
        held, timed = row["held"], row["timed"]
        row["held"] = row["timed"] = 0
        return slots[number], held, timed, number, start, stop
    return NO_SLOT, 0, 0, 0, 0, 0


@lean_kernel
def _hold(row: Any, value: float, time: float) -> None:
    """Times are left untouched until there is one, which spares the processor's cache."""
    held = row["held"]
    if not row["timed"] and not math.isnan(time):
        for place in range(held):
            row["times"][place] = math.nan
        row["timed"] = True
    if row["timed"]:
        row["times"][held] = time
    row["values"][held], row["held"] = value, held + 1
