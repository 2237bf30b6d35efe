"""Shared buffers for the points of unfinished medians, which are held as cells of a grid.

Most keys are not gathering a median at any one time, so a key borrows a buffer only while it needs one.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.jit import subroutine


class Buffers:
    """`cells` has a row for each buffer, and row 0 is never lent. `free` is a count and the free rows."""

    def __init__(self, width: int) -> None:
        self.cells = np.zeros((1, width), np.int32)
        self.free = np.zeros(1, np.int32)

    def grow(self, count: int) -> None:
        old, free = self.cells, self.free[1 : 1 + self.free[0]]
        self.cells = np.zeros((len(old) + count, old.shape[1]), np.int32)
        self.cells[: len(old)] = old
        self._set_free(np.concatenate([np.arange(len(old), len(self.cells))[::-1], free]))

    def fit(self, held: NDArray[np.void]) -> None:
        """Keep only the buffers that these keys have borrowed, and renumber them."""
        borrowers = np.flatnonzero(held["buffer"])
        self.cells = self.cells[np.concatenate([[0], held["buffer"][borrowers]])]
        held["buffer"][borrowers] = np.arange(1, len(self.cells))
        self._set_free(np.zeros(0, np.int32))

    def is_mostly_free(self) -> bool:
        return bool(self.free[0] > 0.75 * (len(self.cells) - 1))

    def dump(self, held: NDArray[np.void]) -> NDArray[np.int32]:
        """The cells of all these keys, one key after another."""
        borrowers = held[["buffer", "filled"]][held["buffer"] != 0]
        cells: NDArray[np.int32] = self.cells[borrowers["buffer"]][self._marks(borrowers["filled"])]
        return cells

    def adopt(self, held: NDArray[np.void], cells: NDArray[np.int32]) -> None:
        """Lend new buffers to keys that had one, and fill them from what `dump` gave for those keys."""
        borrowers, start = np.flatnonzero(held["buffer"]), len(self.cells)
        free = self.free[1 : 1 + self.free[0]]
        self.grow(len(borrowers))
        self._set_free(free)
        held["buffer"][borrowers] = np.arange(start, len(self.cells))
        self.cells[start:][self._marks(held["filled"][borrowers])] = cells

    def _marks(self, filled: NDArray[np.int32]) -> NDArray[np.bool_]:
        return np.arange(self.cells.shape[1]) < filled[:, None]

    def _set_free(self, rows: NDArray[np.integer]) -> None:
        self.free = np.zeros(len(self.cells), np.int32)
        self.free[0] = len(rows)
        self.free[1 : 1 + len(rows)] = rows


@subroutine
def borrow(held: Any, free: Any) -> bool:
    """Lend the key a buffer if it has none and one is free. Tell whether it now has one."""
    if not held.buffer and free[0]:
        held.buffer = free[free[0]]
        free[0] -= 1
    return bool(held.buffer)


@subroutine
def give_back(held: Any, free: Any) -> None:
    free[0] += 1
    free[free[0]] = held.buffer
    held.buffer = 0
