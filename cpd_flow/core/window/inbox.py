"""Where single readings wait until their key has something to do, so that Python need not see each one."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from cpd_flow.core.batch import ENTRY, READING
from cpd_flow.core.jit import entry_point, lean_kernel

CAPACITY = 25
# `room` is how many readings can wait before a check, a change-point or a new run falls due.
ROW = np.dtype(
    [
        ("held", np.int32),
        ("room", np.int32),
        ("values", np.float64, CAPACITY),
        ("times", np.float64, CAPACITY),
    ]
)
FIELDS = ("held", "room", "values", "times")


@cache
def collector() -> Callable[..., tuple[int, int]]:
    rows, entries, readings = (np.zeros(1, dtype) for dtype in (ROW, ENTRY, READING))
    return entry_point(_collect, rows, np.zeros(1, np.int64), entries, readings, 0, 0)


@lean_kernel
def _collect(rows: Any, slots: Any, entries: Any, readings: Any, number: int, place: int) -> Any:
    """Go on from entry `number`, whose readings start at `place`. Give both where one cannot wait."""
    while number < len(entries):
        row, entry = rows[slots[number]], entries[number]
        if entry["turn"] or row["held"] + entry["count"] > row["room"]:
            break
        for _ in range(entry["count"]):
            row["values"][row["held"]] = readings[place]["value"]
            row["times"][row["held"]] = readings[place]["time"]
            row["held"] += 1
            place += 1
        number += 1
    return number, place
