"""A private median of cells, by the exponential mechanism, sampled exactly.

A cell's *loss* is by how many the points on one side of it exceed half of all. Replacing one point changes
each loss by at most 1. A cell is chosen with probability in proportion to `weights[loss]`, and each weight is
at least `base` times the one before and never more than it. With `base` at least exp(-e / 2), one point
changes a cell's weight, and the total, by at most exp(e / 2) each. So the choice is e-private.
"""

import math
from typing import Any

import numpy as np

from cpd_flow.core.coins import bits_for, chance, uniform
from cpd_flow.core.jit import allocating_subroutine, subroutine

_MIN_WEIGHT = 2.0**-900  # no cell becomes impossible, and no product below underflows
_ROUND_UP = 1 + 2.0**-51  # outweighs the rounding of two products


@allocating_subroutine
def choose(coins: Any, cells: Any, first: int, last: int, base: float) -> int:
    """Choose the private median of `cells`, which must be sorted and lie between `first` and `last`.

    The grid falls into stretches of equal loss. One is proposed, and is accepted with a probability in
    proportion to its length times its weight. That is the product of two chances, each of them exact.
    """
    starts, lengths, losses = _stretches(cells, first, last)
    weights = _weights(len(cells), base)
    largest = 0.0
    for number in range(len(starts)):
        largest = max(largest, weights[losses[number]] * (1 << bits_for(lengths[number])))
    ceiling = math.ldexp(1.0, math.frexp(largest)[1])
    while True:
        number = uniform(coins, len(starts))
        room = 1 << bits_for(lengths[number])
        if chance(coins, weights[losses[number]] * room / ceiling) and chance(coins, lengths[number] / room):
            return int(starts[number] + uniform(coins, lengths[number]))


@allocating_subroutine
def _stretches(cells: Any, first: int, last: int) -> Any:
    """The start, length and loss of each occupied cell, and of each gap before, between and after them."""
    count = len(cells)
    found = np.empty((3, 2 * count + 1), np.int64)
    size, start, below = 0, first, 0
    while start <= last:
        inside = 0
        while below + inside < count and cells[below + inside] == start:
            inside += 1
        stop = start + 1 if inside else cells[below] if below < count else last + 1
        above = count - below - inside
        found[0, size], found[1, size] = start, stop - start
        found[2, size] = max(0, max(below, above) - count // 2)
        size, start, below = size + 1, stop, below + inside
    return found[0, :size], found[1, :size], found[2, :size]


@allocating_subroutine
def _weights(count: int, base: float) -> Any:
    weights = np.empty(count + 1)
    weights[0] = 1.0
    for loss in range(count):
        weights[loss + 1] = max(weights[loss] * base * _ROUND_UP, _MIN_WEIGHT)
    return weights


@subroutine
def sort(cells: Any) -> None:
    """Heapsort cells in place. NumPy's sort allocates inside a kernel, and takes seconds to compile."""
    for root in range(len(cells) // 2 - 1, -1, -1):
        _sift(cells, root, len(cells))
    for size in range(len(cells) - 1, 0, -1):
        cells[0], cells[size] = cells[size], cells[0]
        _sift(cells, 0, size)


@subroutine
def _sift(cells: Any, root: int, size: int) -> None:
    while 2 * root + 1 < size:
        child = 2 * root + 1
        if child + 1 < size and cells[child] < cells[child + 1]:
            child += 1
        if cells[root] >= cells[child]:
            return
        cells[root], cells[child] = cells[child], cells[root]
        root = child
