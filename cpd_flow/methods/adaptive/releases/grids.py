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
_CENTRE_SHIFT, _NEAR_SHIFT, _SPREAD_SHIFT = 32, 47, 49
_FINE_CELLS, _FINE_REACH = 2.0**25, 32.0  # cells in a band, and bands on either side
# A grid of distances begins with many cells that all mean "none". If the points are split between none and
# some, any distance below theirs is a median, and these cells make the answer "none" and not a wild guess.
_NONE_CELLS = 2**18


@subroutine
def limits(request: Any) -> tuple[int, int]:
    """The first and the last cell."""
    return cell_of(request, -np.inf if _is_signed(request) else request.centre), cell_of(request, np.inf)


@subroutine
def cell_of(request: Any, point: float) -> int:
    if point != point:
        point = request.centre
    if request.kind == asked.CENTRE:
        return _with_sign(point, _top_bits(min(abs(point), asked.LARGEST_CENTRE), _CENTRE_SHIFT))
    distance = point - request.centre
    if not _is_signed(request):
        return _cell_of_distance(request, abs(distance))
    bands = abs(distance / request.band)
    if request.kind == asked.FINE:
        return _with_sign(distance, round(min(bands, _FINE_REACH) * _FINE_CELLS))
    # The grid is logarithmic in 1 + bands. Counting in half cells rounds to the nearest.
    halves = _top_bits(1 + min(bands, asked.NEAR_REACH), _NEAR_SHIFT - 1) - _top_bits(1.0, _NEAR_SHIFT - 1)
    return _with_sign(distance, (halves + 1) // 2)


@subroutine
def _cell_of_distance(request: Any, distance: float) -> int:
    least = asked.MIN_GAP * request.band if request.kind == asked.GAP else asked.narrowest(request.centre)
    return -_NONE_CELLS if distance <= least else _top_bits(min(distance, asked.WIDEST_BAND), _SPREAD_SHIFT)


@subroutine
def value_of(request: Any, cell: int) -> float:
    sign = -1.0 if cell < 0 else 1.0
    if request.kind == asked.CENTRE:
        return sign * _from_top_bits(abs(cell), _CENTRE_SHIFT)
    if not _is_signed(request):
        return _from_top_bits(max(cell, 0), _SPREAD_SHIFT)
    if request.kind == asked.FINE:
        bands = abs(cell) / _FINE_CELLS
    else:
        bands = _from_top_bits(abs(cell) + _top_bits(1.0, _NEAR_SHIFT), _NEAR_SHIFT) - 1
    value = request.centre + sign * bands * request.band
    return float(min(max(value, -asked.LARGEST_CENTRE), asked.LARGEST_CENTRE))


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
