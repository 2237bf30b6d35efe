"""Gathering a key's points into the release that was asked for, and making that release.

Each point is added to one release only, and is forgotten once that release is made. That is why a key's whole
stream costs epsilon once. Below, e is the epsilon for each point.

A *release* is a sum or a median of a group of a key's points, with privacy noise added.
"""

from typing import Any, NamedTuple

import numpy as np

from cpd_flow.core.coins import discrete_laplace
from cpd_flow.core.jit import subroutine
from cpd_flow.methods.adaptive import request as asked
from cpd_flow.methods.adaptive.releases import buffers, grids, keying, median
from cpd_flow.methods.adaptive.releases.median import sort

HELD = np.dtype(
    [
        ("total", np.int64),  # of a block's scores
        ("size_total", np.int64),  # of their absolute values
        ("first", np.float64),  # of a pair of readings, whose difference is a point of a trend
        ("previous", np.float64),  # the first of a pair of points, in a look
        ("has_first", np.int32),
        ("taken", np.int32),  # points so far
        ("buffer", np.int32),  # where a median's cells are, or 0 for nowhere; see `buffers`
        ("filled", np.int32),  # how many cells are there
        ("seed", np.uint64, (4,)),
    ]
)

# A profile's cells, which run from -448 to 448, share one buffer. Each is moved on by this for each part.
_CELLS_IN_A_PART = 1024


class Vault(NamedTuple):
    """One key's secret row, and the room for cells and for random bits that all keys share."""

    held: Any
    cells: Any
    free: Any
    coins: Any


@subroutine
def hold_first_of_pair(held: Any, reading: float) -> bool:
    """Pairs are disjoint and fixed by count. Tell whether this reading begins one."""
    held.has_first = 1 - held.has_first
    if held.has_first:
        held.first = reading
    return bool(held.has_first)


@subroutine
def finish_pair(held: Any, reading: float) -> float:
    difference, held.first = reading - held.first, 0.0
    return float(difference)


@subroutine
def less_the_season(point: float, centre: float, usual: tuple[float, float, float]) -> float:
    """Subtract the season from a point, using whichever `usual` value leaves it nearest the centre.

    Those values are public, so the result still depends on this one point alone.
    """
    nearest = usual[0]
    for other in usual[1:]:
        if abs(point - other - centre) < abs(point - nearest - centre):
            nearest = other
    return point - nearest


@subroutine
def score(request: Any, point: float, whole: int) -> int:
    """Scale a point's distance from the centre to a whole number, clipped to between -`whole` and `whole`."""
    bands = (point - request.centre) / request.band
    if bands != bands:
        return 0
    return int(np.rint(min(max(bands, -1.0), 1.0) * whole))


@subroutine
def add_to_block(held: Any, request: Any, plan: Any, point: float) -> None:
    point_score = score(request, point, plan.whole)
    held.total += point_score
    held.size_total += abs(point_score)
    held.taken += 1


@subroutine
def add_to_look(held: Any, request: Any, plan: Any, point: float) -> None:
    """Pairs are disjoint and fixed by count, so one point changes one score, just as in a block."""
    if held.taken % 2:
        add_to_block(held, request, plan, point - held.previous)
        held.previous = 0.0
    else:
        held.previous, held.taken = point, held.taken + 1


@subroutine
def release_block(vault: Vault, request: Any, plan: Any, last: Any) -> tuple[float, float]:
    """The noisy mean of the scores, and that of their absolute values.

    For any two scores s and t, |s - t| + ||s| - |t|| is at most 2 * `whole`. The plan makes the noise's scale
    at least 2 * `whole` / e, so the two sums together are e-private.
    """
    held, coins = vault.held, vault.coins
    total, size_total = held.total, held.size_total
    if plan.has_noise:
        keying.key_by_request(coins, held.seed, request, last, 0)
        keying.key_by_sums(coins, total, size_total)
        total += discrete_laplace(coins, plan.scale_bits)
        size_total += discrete_laplace(coins, plan.scale_bits)
    held.total = held.size_total = held.taken = 0
    return total / (plan.whole * request.size), size_total / (plan.whole * request.size)


@subroutine
def add_to_median(vault: Vault, request: Any, plan: Any, point: float, season_part: int) -> None:
    held, cells = vault.held, vault.cells[vault.held.buffer]
    if held.filled == len(cells):  # only a gap takes more points than a buffer holds
        _keep_largest(held, cells, plan.gap_size)
    cells[held.filled] = grids.cell_of(request, point) + season_part * _CELLS_IN_A_PART
    held.filled += 1
    held.taken += request.kind != asked.PROFILE  # `taken` counts the block that is open beside a profile


@subroutine
def _keep_largest(held: Any, cells: Any, count: int) -> None:
    """Replacing one point replaces at most one of the largest `count`, so their median is private too."""
    sort(cells[: held.filled])
    dropped = max(0, held.filled - count)
    for index in range(held.filled):
        cells[index] = cells[index + dropped] if index + dropped < held.filled else 0
    held.filled -= dropped


@subroutine
def release_median(vault: Vault, request: Any, plan: Any, last: Any, season_part: int) -> float:
    """A profile is released a part at a time, from the last part back. Any other median is part 0."""
    held, coins, cells = vault.held, vault.coins, vault.cells[vault.held.buffer]
    if request.kind == asked.GAP:
        _keep_largest(held, cells, plan.gap_size)
    else:
        sort(cells[: held.filled])
    start = _uncover_last_part(cells, held.filled, season_part) if request.kind == asked.PROFILE else 0
    chosen_cells = cells[start : held.filled]
    keying.key_by_request(coins, held.seed, request, last, season_part)
    keying.key_by_cells(coins, chosen_cells)
    first_cell, last_cell = grids.limits(request)
    if plan.has_noise:
        chosen = median.choose(coins, chosen_cells, first_cell, last_cell, plan.base)
    else:
        chosen = chosen_cells[(len(chosen_cells) - 1) // 2]
    for index in range(len(chosen_cells)):
        chosen_cells[index] = 0
    held.filled, held.taken = start, 0
    if not held.filled:
        buffers.give_back(held, vault.free)
    return grids.value_of(request, chosen)


@subroutine
def _uncover_last_part(cells: Any, filled: int, season_part: int) -> int:
    """Move the last part's cells back to their own grid, and say where in the buffer they start."""
    start, origin = filled, season_part * _CELLS_IN_A_PART
    while start and cells[start - 1] > origin - _CELLS_IN_A_PART // 2:
        start -= 1
        cells[start] -= origin
    return start


@subroutine
def discard(vault: Vault) -> None:
    """Forget the points that are held, with no release."""
    held, cells = vault.held, vault.cells[vault.held.buffer]
    for index in range(held.filled):
        cells[index] = 0
    held.total = held.size_total = held.taken = held.filled = 0
    if held.buffer:
        buffers.give_back(held, vault.free)
