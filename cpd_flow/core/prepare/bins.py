"""Averaging readings into bins of time, for the setting `every`.

Bins are numbered from 1970. A key has one open bin, which closes when that key sends a reading for a later
bin. A reading for an earlier bin gets here only after the key's clock is set back, and then the open bin is
dropped.
"""

from typing import Any

import numpy as np

from cpd_flow.core.jit import lean_kernel, subroutine
from cpd_flow.core.prepare.step import LATE, Step

_YEAR_ONE = -62135596800.0  # no timestamp is earlier, though the start of its bin may be

ROW = np.dtype(
    [
        ("open", np.int64),
        ("count", np.int64),  # of the open bin's readings; 0 until the key's first
        ("sum", np.float64),
        ("least", np.float64),
        ("most", np.float64),
    ]
)


class Bins(Step):
    """A point is a bin's mean, and its time is the bin's start."""

    name = "bins"

    def __init__(self, microseconds: int) -> None:
        super().__init__(ROW, _means, microseconds)

    def first_index(self, index: int) -> int:
        return 0


@lean_kernel
def _means(rows: Any, slots: Any, entries: Any, readings: Any, tally: Any, microseconds: int) -> int:
    start = made = 0
    for number in range(len(entries)):
        entry, row = entries[number], rows[slots[number]]
        stop, made_before = start + entry["count"], made
        for index in range(start, stop):
            reading = readings[index]
            value, time, provenance = reading["value"], reading["time"], reading["provenance"]
            bin_number = number_of(time, microseconds)
            if row["count"] and bin_number != row["open"]:
                if bin_number < row["open"]:
                    tally[number, LATE] += row["count"]
                else:
                    point = readings[made]
                    point["value"], point["provenance"] = mean(row), provenance
                    point["time"] = max(row["open"] * microseconds / 1e6, _YEAR_ONE)
                    made += 1
                row["count"] = 0
            add(row, bin_number, value)
        entry["count"], start = made - made_before, stop
    return made


@lean_kernel
def number_of(time: float, microseconds: int) -> int:
    return round(time * 1e6) // microseconds


@subroutine
def add(row: Any, bin_number: int, value: float) -> None:
    if not row["count"]:
        row["open"], row["sum"], row["least"], row["most"] = bin_number, 0.0, value, value
    row["count"] += 1
    row["sum"] += value
    row["least"], row["most"] = min(row["least"], value), max(row["most"], value)


@subroutine
def mean(row: Any) -> Any:
    """Return the bin's mean, clamped to its readings' range so that overflow and rounding stay inside it."""
    return max(row["least"], min(row["sum"] / row["count"], row["most"]))
