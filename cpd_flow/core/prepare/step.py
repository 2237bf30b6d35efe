"""The base class of preparation steps, and the *tally* in which they count what happened to readings.

The simplest step is here too: `NeedsTime`, which drops readings that have no timestamp.

A key's *slot* is the number of its row in the tables that hold it.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.batch import ENTRY, READING, Batch
from cpd_flow.core.jit import entry_point, lean_kernel
from cpd_flow.core.keys.table import Table

# The columns of a tally, which has a row for each entry. The counts are published, so no value affects them.
REASONS = ("late", "no_timestamp", "repeated_timestamp", "long_interval")  # why a reading made no point
LATE, NO_TIMESTAMP, REPEATED_TIMESTAMP, LONG_INTERVAL = range(len(REASONS))
BEHIND = 4  # readings from before their key's latest, whether dropped or not
SET_BACK = 5  # times that the key's clock was set back
IDLE = 6  # 1 if no reading of the entry brought a point any nearer
STALLED, RECOVERED = 7, 8  # times that the key stopped making points, and started again


class KeyRows:
    """A table with a row for each key, and the name under which a snapshot stores it."""

    def __init__(self, name: str, row: np.dtype[np.void]) -> None:
        self.name, self.table = name, Table(row)

    def add(self, count: int) -> NDArray[np.void]:
        """Add rows for `count` new keys, and return them."""
        return self.table.grow(count)


class Step(KeyRows):
    """Keeps a row for each key, and works on a batch in place.

    A kernel is called as `kernel(rows, slots, entries, readings, tally, *constants)`, and gives the number of
    readings that are left. A screen leaves them all, and marks those that it drops with the value NaN. Any
    other step moves its points to the front of `readings`, and corrects the entries' counts. A point takes
    the place, and so the provenance, of the reading that completed it. Its value is finite.
    """

    def __init__(self, row: np.dtype[np.void], kernel: Callable[..., int], *constants: Any) -> None:
        super().__init__(self.name, row)
        self._constants = constants
        self._kernel = _compiled(row, kernel, constants)

    def run(self, batch: Batch, slots: NDArray[np.int64], tally: NDArray[np.int64]) -> int:
        return self._kernel(self.table.rows, slots, batch.entries, batch.readings, tally, *self._constants)

    def first_index(self, index: int) -> int:
        """The index of a fresh key's first point, given that of its first reading."""
        return index


@cache
def _compiled(row: np.dtype[np.void], kernel: Callable[..., int], constants: Any) -> Callable[..., int]:
    rows, entries, readings = (np.zeros(1, dtype) for dtype in (row, ENTRY, READING))
    return entry_point(kernel, rows, np.zeros(1, np.int64), entries, readings, empty_tally(1), *constants)


def empty_tally(entries: int) -> NDArray[np.int64]:
    return np.zeros((entries, RECOVERED + 1), np.int64)


class NeedsTime(Step):
    name = "timed"

    def __init__(self) -> None:
        super().__init__(np.dtype([("unused", np.uint8)]), _drop_untimed)


@lean_kernel
def _drop_untimed(rows: Any, slots: Any, entries: Any, readings: Any, tally: Any) -> int:
    stop = 0
    for number in range(len(entries)):
        start, stop = stop, stop + entries[number]["count"]
        for index in range(start, stop):
            reading = readings[index]
            if math.isnan(reading["time"]):
                reading["value"] = math.nan
                tally[number, NO_TIMESTAMP] += 1
    return stop
