"""The grids on which private medians are chosen, and conversions between a point and its *cell* on a grid.

A grid follows from the request alone, so it is public, and every possible point has a cell on it.

Positive floats are ordered as their bits are, so the top bits of one make a logarithmic grid with no rounding
that could differ from one processor to another. A point beyond the grid takes the cell at its end, and one
that is not a number takes a fixed cell.
"""

from typing import Any

import numpy as np

from cpd_flow.core.jit import subroutine
from cpd_flow.methods.adaptive import request as asked

# How many of a float's low bits are dropped. That leaves 2**20, 32 and 8 cells for each doubling.
_CENTRE_SHIFT, _PROFILE_SHIFT, _SPREAD_SHIFT = 32, 47, 49
# A grid of distances begins with many cells that all mean "none". If the points are split between none and
# some, any distance below theirs is a median, and these cells make the answer "none" and not a wild guess.
_NONE_CELLS = 2**21


@subroutine
def limits(request: Any) -> tuple[int, int]:
    """The first and the last cell."""
    return cell_of(request, -np.inf if _is_signed(request) else request.centre), cell_of(request, np.inf)


@subroutine
def cell_of(request: Any, point: float) -> int:
    if point != point:
        point = request.centre
    distance = point - request.centre
    if request.kind == asked.CENTRE:
        return _with_sign(distance, _top_bits(min(abs(distance), asked.LARGEST_CENTRE), _CENTRE_SHIFT))
    if request.kind == asked.PROFILE:
        # The grid is logarithmic in 1 + bands. Counting in half cells rounds to the nearest.
        bands, shift = min(abs(distance / request.band), asked.PROFILE_REACH), _PROFILE_SHIFT - 1
        return _with_sign(distance, (_top_bits(1 + bands, shift) - _top_bits(1.0, shift) + 1) // 2)
    least = asked.MIN_GAP * request.band if request.kind == asked.GAP else asked.narrowest(request.centre)
    if abs(distance) <= least:
        return -_NONE_CELLS
    return _top_bits(min(abs(distance), asked.WIDEST_BAND), _SPREAD_SHIFT)


@subroutine
def value_of(request: Any, cell: int) -> float:
    if not _is_signed(request):
        return _from_top_bits(max(cell, 0), _SPREAD_SHIFT)
    if request.kind == asked.CENTRE:
        distance = _from_top_bits(abs(cell), _CENTRE_SHIFT)
    else:
        bands = _from_top_bits(abs(cell) + _top_bits(1.0, _PROFILE_SHIFT), _PROFILE_SHIFT) - 1
        distance = bands * request.band
    return asked.finite(request.centre + (-distance if cell < 0 else distance))


@subroutine
def _is_signed(request: Any) -> bool:
    return bool(request.kind != asked.SPREAD and request.kind != asked.GAP)


@subroutine
def _with_sign(number: float, cell: int) -> int:
    return -cell if number < 0 else cell


@subroutine
def _top_bits(number: float, shift: int) -> int:
    return int(np.float64(number).view(np.int64) >> shift)


@subroutine
def _from_top_bits(cell: int, shift: int) -> float:
    return float(np.int64(cell << shift).view(np.float64))
