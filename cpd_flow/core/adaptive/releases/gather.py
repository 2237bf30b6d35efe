"""Gathering a key's points into the release that was asked for, and making that release.

Each point is added once, to one release, and making the release forgets it. Write e for epsilon per point.
"""

from typing import Any

import numpy as np

from cpd_flow.core.adaptive import request as asked
from cpd_flow.core.adaptive.releases import coins as keyed
from cpd_flow.core.adaptive.releases import grids, median
from cpd_flow.core.adaptive.releases.exact import discrete_laplace
from cpd_flow.core.adaptive.releases.sorting import sort
from cpd_flow.core.jit import part

HELD = np.dtype(
    [
        ("total", np.int64),  # of a block's scores
        ("size_total", np.int64),  # of their absolute values
        ("first", np.float64),  # of a pair
        ("has_first", np.int32),
        ("taken", np.int32),  # points so far
        ("buffer", np.int32),  # where a median's cells are, or 0 for nowhere; see `buffers`
        ("filled", np.int32),  # how many cells are there
        ("seed", np.uint64, (4,)),
    ]
)

_CELLS_IN_A_PART = 1024  # a profile's cells are stored in one buffer, each moved on by this for each part


@part
def completes_a_pair(held: Any, reading: float) -> bool:
    """Pairs are disjoint and fixed by count. The first reading of one waits in `held.first`."""
    held.has_first = 1 - held.has_first
    if held.has_first:
        held.first = reading
    return not held.has_first


@part
def score(request: Any, point: float, whole: int) -> int:
    """A whole number from -`whole` to `whole`, whatever the point."""
    bands = (point - request.centre) / request.band
    if bands != bands:
        return 0
    return int(np.rint(min(max(bands, -1.0), 1.0) * whole))


@part
def add_to_block(held: Any, request: Any, plan: Any, point: float) -> None:
    own = score(request, point, plan.whole)
    held.total += own
    held.size_total += abs(own)
    held.taken += 1


@part
def release_block(
    held: Any, request: Any, plan: Any, coins: Any, index: int, trail: Any
) -> tuple[float, float]:
    """The noisy mean of the scores, and that of their absolute values.

    For any two scores s and t, |s - t| + ||s| - |t|| is at most 2 * `whole`. The plan makes the noise's scale at
    least 2 * `whole` / e, so the two sums together are e-private.
    """
    total, size_total = held.total, held.size_total
    if plan.has_noise:
        keyed.key_by_request(coins, held.seed, request, index, trail, 0)
        keyed.key_by_sums(coins, total, size_total)
        total += discrete_laplace(coins, plan.scale_bits)
        size_total += discrete_laplace(coins, plan.scale_bits)
    held.total = held.size_total = held.taken = 0
    return total / (plan.whole * request.size), size_total / (plan.whole * request.size)


@part
def add_to_median(held: Any, request: Any, plan: Any, cells: Any, point: float, season_part: int) -> None:
    if held.filled == len(cells):  # only a gap takes more points than a buffer holds
        _keep_largest(held, cells, plan.gap_size)
    cells[held.filled] = grids.cell_of(request, point) + season_part * _CELLS_IN_A_PART
    held.filled += 1
    held.taken += 1


@part
def _keep_largest(held: Any, cells: Any, count: int) -> None:
    """Replacing one point replaces at most one of the largest `count`, so their median is as private as any."""
    sort(cells[: held.filled])
    dropped = max(0, held.filled - count)
    for place in range(held.filled - dropped):
        cells[place] = cells[place + dropped]
    held.filled -= dropped


@part
def release_median(
    held: Any, request: Any, plan: Any, cells: Any, coins: Any, index: int, trail: Any, season_part: int, count: int
) -> float:  # fmt: skip
    """A profile is released a part at a time, from the last part, which has the last `count` cells in order."""
    _keep_largest(held, cells, plan.gap_size if request.kind == asked.GAP else held.filled)
    start = held.filled - count if request.kind == asked.PROFILE else 0
    own = cells[start : held.filled]
    for place in range(len(own)):
        own[place] -= season_part * _CELLS_IN_A_PART
    keyed.key_by_request(coins, held.seed, request, index, trail, season_part)
    keyed.key_by_cells(coins, own)
    first, last = grids.limits(request)
    chosen = median.choose(coins, own, first, last, plan.base)
    for place in range(len(own)):
        own[place] = 0
    held.filled, held.taken = start, 0
    return grids.value_of(request, chosen)
