"""Averaging readings into bins of time, for the setting `every`.

Bins are numbered from 1970. A key has one open bin, which closes when that key sends a reading for a later
bin. A reading for an earlier bin gets here only after the key's clock is set back, and then the open bin is
dropped.

A bin's mean is over time, since many meters report more often when use is high. A reading counts for as long
as it stood, up to the next one or the end of its own bin. A counter's rate counts for its interval.
"""

from typing import Any

import numpy as np

from cpd_flow.core.jit import lean_kernel, subroutine
from cpd_flow.core.prepare.counter import BLANK
from cpd_flow.core.prepare.step import LATE, Step

_YEAR_ONE = -62135596800.0  # no timestamp is earlier, though the start of its bin may be

ROW = np.dtype(
    [
        ("open", np.int64),
        ("count", np.int64),  # of the open bin's readings; 0 until the key's first
        ("sum", np.float64),  # of the readings with the latest timestamp, whose weight is not yet known
        ("settled", np.int64),  # how many readings came before those
        ("area", np.float64),  # the sum of those readings, each times its weight
        ("weight", np.float64),  # in seconds
        ("latest", np.float64),  # the timestamp
        ("least", np.float64),
        ("most", np.float64),
    ]
)


class Bins(Step):
    """A point is a bin's mean, and its time is the bin's start."""

    name = "bins"

    def __init__(self, microseconds: int, *, of_rates: bool) -> None:
        super().__init__(ROW, _means, microseconds, of_rates)

    def first_index(self, index: int) -> int:
        return 0


@lean_kernel
def _means(
    rows: Any, slots: Any, entries: Any, readings: Any, tally: Any, microseconds: int, of_rates: bool
) -> int:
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
                    point["value"], point["provenance"] = mean(row, microseconds), provenance
                    point["time"] = max(row["open"] * microseconds / 1e6, _YEAR_ONE)
                    made += 1
                row["count"] = 0
            add(row, microseconds, time, value, of_rates)
        entry["count"], start = made - made_before, stop
    return made


@lean_kernel
def number_of(time: float, microseconds: int) -> int:
    return round(time * 1e6) // microseconds


@subroutine
def add(row: Any, microseconds: int, time: float, value: float, is_rate: bool) -> None:
    """A rate that is a blank has no weight, so it shows only in a bin that has nothing else."""
    if not row["count"]:
        row["open"], row["settled"] = number_of(time, microseconds), 0
        row["sum"] = row["area"] = row["weight"] = 0.0
    elif time > row["latest"] and row["count"] > row["settled"]:
        row["area"], row["weight"] = _until(row, microseconds, time)
        row["sum"], row["settled"] = 0.0, row["count"]
    is_first, is_blank = row["count"] == row["settled"] and not row["weight"], is_rate and abs(value) == BLANK
    if is_first:
        row["least"] = row["most"] = value
    elif not is_blank:
        row["least"], row["most"] = min(row["least"], value), max(row["most"], value)
    if is_rate:
        # The interval of a key's first rate is unknown, so that rate counts only if it is alone.
        interval = min(max(time - row["latest"], 1e-6), microseconds / 1e6) if row["latest"] else 1e-6
        weight = 0.0 if is_blank else interval
        row["area"], row["weight"] = row["area"] + value * weight, row["weight"] + weight
        row["settled"] += 1
    else:
        row["sum"] += value
    row["latest"] = time if is_rate or not row["count"] else max(row["latest"], time)
    row["count"] += 1


@subroutine
def _until(row: Any, microseconds: int, time: float) -> tuple[float, float]:
    """The bin's area and weight, if its latest readings stood until this time. They share that weight."""
    count = row["count"] - row["settled"]
    if not count:
        return row["area"], row["weight"]
    stood = max(time - max(row["latest"], row["open"] * microseconds / 1e6), 1e-6)
    return row["area"] + row["sum"] / count * stood, row["weight"] + stood


@subroutine
def mean(row: Any, microseconds: int) -> Any:
    """Return the bin's mean, clamped to its readings' range so that overflow and rounding stay inside it."""
    area, weight = _until(row, microseconds, (row["open"] + 1) * microseconds / 1e6)
    return max(row["least"], min(area / weight, row["most"])) if weight else row["least"]
