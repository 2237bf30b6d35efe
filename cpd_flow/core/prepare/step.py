"""What the steps that keep state have in common."""

from collections.abc import Callable
from functools import cache
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.batch import ENTRY, READING, Batch
from cpd_flow.core.jit import entry_point
from cpd_flow.core.table import Table

# Why a step drops a reading. Each depends on timestamps alone, because a drop is published.
REASONS = ("late", "no_timestamp", "repeated_timestamp")
LATE, NO_TIMESTAMP, REPEATED_TIMESTAMP = range(len(REASONS))

# A step takes its last leap in time for a wrong clock once this many readings in a row contradict it.
MOST_DOUBTS = 3


class Step:
    """Turns a batch's readings into points, at most one for each, and keeps a row for each key.

    A point takes the place, and so the trail, of the reading that completed it. Its value is finite.

    A kernel is called as `kernel(rows, slots, entries, readings, drops, *constants)`. It moves the points
    to the front of `readings`, corrects the entries' counts, and gives the number of points.
    """

    name: ClassVar[str]  # what its table is stored under
    reach: ClassVar[int]  # how many of its points one reading can change; `budget` charges for them

    def __init__(self, row: np.dtype[np.void], kernel: Callable[..., int], *constants: Any) -> None:
        self.table, self._constants = Table(row), constants
        self._kernel = _compiled(row, kernel, constants)

    def take(self, batch: Batch, slots: NDArray[np.int64], drops: NDArray[np.int64]) -> Batch:
        """The batch is written on, and the readings that are dropped are counted in `drops`."""
        count = self._kernel(self.table.rows, slots, batch.entries, batch.readings, drops, *self._constants)
        return Batch(batch.keys, batch.positions, batch.entries, batch.readings[:count], (), batch.labels)

    def first_index(self, index: int) -> int:
        """The index of a fresh key's first point, given that of its first reading."""
        raise NotImplementedError


@cache
def _compiled(row: np.dtype[np.void], kernel: Callable[..., int], constants: Any) -> Callable[..., int]:
    rows, entries, readings = (np.zeros(1, dtype) for dtype in (row, ENTRY, READING))
    return entry_point(kernel, rows, np.zeros(1, np.int64), entries, readings, no_drops(1), *constants)


def no_drops(entries: int) -> NDArray[np.int64]:
    """A count for each entry and each of `REASONS`."""
    return np.zeros((entries, len(REASONS)), np.int64)
