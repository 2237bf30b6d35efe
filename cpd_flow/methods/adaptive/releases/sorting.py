"""Heapsort in place. NumPy's sort makes arrays in a kernel, and takes seconds to compile."""

from typing import Any

from cpd_flow.core.jit import subroutine


@subroutine
def sort(cells: Any) -> None:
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
