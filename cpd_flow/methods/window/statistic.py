"""The Mann-Whitney statistic of a sliding window, which measures how far its halves differ in rank.

    s(a, b) = [a > b + delta] - [b > a + delta]
    S = sum of s(a, b), over a in the window's older half and b in its newer half

One point is in n/2 terms, each between -1 and 1, so changing it moves S by at most n.

A scan checks the windows of `points` that end at `end`, `end + stride` and so on, against rows `row` to
`row + checks - 1` of `bars`. It stops at the first where S > bars[., 0] (down) or -S > bars[., 1] (up),
and returns 2 * (checks before that one) + the column, or -1 if none fired.

`memo` carries work between calls. Its last cell is 0 until a scan has filled it; after that, the next
scan must start one stride on, with the previous window still in `points`.

Indices are unsigned in the hot loops, where numba would otherwise test each for wrapping around.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy import uint64 as unsigned
from numpy.typing import NDArray

from cpd_flow.core.jit import entry_point, kernel, lean_kernel

Floats = NDArray[np.float64]
Places = NDArray[np.uint32]
Scan = Callable[[Floats, int, int, int, float, Any, Places, Floats, int, int], int]

_MAX_SORTED_BY_INSERTION = 64


@cache
def scanner(every_point: bool) -> Scan:
    scan = _scan_every_point if every_point else _scan_in_strides
    memo = new_memo(2, 1 if every_point else 2)
    return entry_point(scan, np.empty(1), 0, 0, 0, 0.0, memo, new_scratch(2, 1), np.empty((1, 2)), 0, 0)


def new_memo(n: int, stride: int) -> NDArray[Any]:
    return np.zeros(2, np.int64) if stride == 1 else np.zeros(n + 1, np.uint32)


def new_scratch(n: int, stride: int) -> Places:
    """Working space. Scans hold the GIL and leave nothing here, so any number of keys can share one."""
    return np.empty(3 * (n + 1) + 3 * stride, np.uint32)


@kernel
def _scan_every_point(
    points: Floats, end: int, n: int, stride: int, delta: float,
    memo: Any, scratch: Places, bars: Floats, row: int, checks: int,
) -> int:  # fmt: skip
    """O(n) vectorised comparisons a point. `memo` holds the last S."""
    half = n // 2
    first = max(0, end - n - 1)
    values = points[first : end + checks - 1]
    plain, raised = _sortable(values, 0.0), _sortable(values, delta)
    for check in range(checks):
        start = end - n - first + check
        if memo[1]:
            left, crossed, arrived = start - 1, start + half - 1, start + n - 1
            memo[0] += (
                _gain(plain, raised, crossed, left, crossed + 1, arrived)
                + _gain(plain, raised, crossed, arrived, start, crossed)
                + _sign(values[crossed], values[arrived], delta)
                - _sign(values[left], values[crossed], delta)
            )
        else:
            window, order = values[start : start + n], np.empty(n, np.uint32)
            _sort(window, order, scratch)
            memo[0] = _sum_with_margin(window, order, delta, scratch)
            memo[1] = 1
        column = _fired(memo[0], bars, row + check)
        if column >= 0:
            return 2 * check + column
    return -1


@lean_kernel
def _scan_in_strides(
    points: Floats, end: int, n: int, stride: int, delta: float,
    memo: Places, scratch: Places, bars: Floats, row: int, checks: int,
) -> int:  # fmt: skip
    """O(n + stride log n) a check, so a stride in proportion to n makes a reading's cost all but constant.

    `memo` holds the window's places in order of value, then 1 + the points to go before it has no ties.
    """
    order = memo[:n]
    for check in range(checks):
        start = end - n + check * stride
        window = points[start : start + n]
        if memo[n]:
            tied = _slide_order(points[start - stride : start + n], order, scratch)
        else:
            _sort(window, order, scratch)
            tied = True
        memo[n] = n + 1 if tied else max(1, memo[n] - stride)
        if delta > 0:
            total = _sum_with_margin(window, order, delta, scratch)
        else:
            total = _sum_with_ties(window, order) if memo[n] > 1 else _sum_of_ranks(order)
        column = _fired(total, bars, row + check)
        if column >= 0:
            return 2 * check + column
    return -1


@lean_kernel
def _fired(total: int, bars: Floats, row: int) -> int:
    if total > bars[row, 0]:
        return 0
    return 1 if -total > bars[row, 1] else -1


@lean_kernel
def _sign(a: float, b: float, delta: float) -> int:
    return int(a > b + delta) - int(b > a + delta)


@lean_kernel
def _sort(values: Floats, order: Places, spare: Places) -> None:
    """Put the places of `values` into `order`, lowest value first. A merge sort: NumPy's would allocate."""
    size = len(values)
    for i in range(size):
        order[i] = i
    width = 1
    while width < size:
        for i in range(size):
            spare[i] = order[i]
        for start in range(0, size - width, 2 * width):
            middle, stop = start + width, min(start + 2 * width, size)
            left, right = start, middle
            for at in range(start, stop):
                from_right = left == middle or (right < stop and values[spare[right]] < values[spare[left]])
                order[at] = spare[right if from_right else left]
                left, right = left + int(not from_right), right + int(from_right)
        width *= 2


@kernel
def _sortable(values: Floats, plus: float) -> NDArray[np.uint64]:
    """Integers in the same order as values + plus. The addition also turns -0.0 into 0.0."""
    keys = (values + plus).view(np.uint64)
    top = unsigned(1) << unsigned(63)
    for i in range(len(keys)):
        keys[i] = ~keys[i] if keys[i] & top else keys[i] | top
    return keys


@lean_kernel
def _gain(plain: Any, raised: Any, new: int, old: int, start: int, stop: int) -> int:
    """The sum of s(new, x) - s(old, x) over the points from `start` to `stop`.

    Only points between the two contribute, and an unsigned subtraction tests a range in one comparison.
    """
    low, high = (old, new) if plain[old] < plain[new] else (new, old)
    from_raised, width_raised = plain[low], plain[high] - plain[low]
    from_plain, width_plain = raised[low] + unsigned(1), raised[high] - raised[low]
    total = 0
    for i in range(unsigned(start), unsigned(stop)):
        total += int(raised[i] - from_raised < width_raised) + int(plain[i] - from_plain < width_plain)
    return total if high == new else -total


@lean_kernel
def _slide_order(both: Floats, order: Places, scratch: Places) -> bool:
    """Turn the order of both[:n] into that of both[-n:], and tell if a new point ties with another."""
    n = len(order)
    stride = len(both) - n
    fresh, window = both[n:], both[stride:]
    merged, gaps, starts = scratch[: n + 1], scratch[n + 1 : 2 * n + 2], scratch[2 * n + 2 : 3 * n + 3]
    rest = scratch[3 * n + 3 :]
    cuts, turns, spare = rest[:stride], rest[stride : 2 * stride], rest[2 * stride :]

    # Find each new point's gap in the old order. Bisecting for all in step overlaps the searches.
    cuts[:] = 0
    span = n + 1
    while span > 1:
        step = span // 2
        for j in range(stride):
            cuts[j] += step * (both[order[unsigned(cuts[j] + step - 1)]] <= fresh[j])
        span -= step
    gaps[:] = 0
    widest = 0
    for j in range(stride):
        gaps[cuts[j]] += 1
        widest = max(widest, gaps[cuts[j]])

    # Drop the points that have left, and open the gaps.
    count = unsigned(0)
    for i in range(n):
        index = order[i]
        starts[i] = count
        count += gaps[i]
        merged[count] = index - stride
        count += unsigned(index >= stride)
    starts[n] = count

    # Fill each gap by insertion. Where many points share one, sorting them first keeps that linear.
    if widest > _MAX_SORTED_BY_INSERTION:
        _sort(fresh, turns, spare)
    for j in range(stride):
        gaps[cuts[j]] = 0
    tied = False
    for turn in range(stride):
        new = unsigned(turns[turn]) if widest > _MAX_SORTED_BY_INSERTION else unsigned(turn)
        cut, value = cuts[new], fresh[new]
        at = np.int64(starts[cut] + gaps[cut])
        gaps[cut] += 1
        while at > starts[cut] and window[merged[at - 1]] > value:
            merged[at] = merged[at - 1]
            at -= 1
        merged[at] = n - stride + np.int64(new)
        tied |= at > starts[cut] and window[merged[at - 1]] == value
        tied |= cut > 0 and both[order[cut - 1]] == value
    for i in range(n):
        order[i] = merged[i]
    return tied


@lean_kernel
def _sum_of_ranks(order: Places) -> int:
    """S where no two points are equal: the older half's centred ranks."""
    n = len(order)
    half = n // 2
    total = 0
    for rank in range(n):
        total += rank * (order[rank] < half)
    return 2 * total - half * (n - 1)


@lean_kernel
def _sum_with_ties(window: Floats, order: Places) -> int:
    """S for delta = 0: an older point gains the newer ones below it, and a newer one loses the older."""
    half = len(window) // 2
    total, below, olders, olders_below = 0, 0, 0, 0
    previous = window[order[0]]
    for i in range(len(window)):
        value = window[order[i]]
        older = int(order[i] < half)
        rises = value > previous
        below = i if rises else below
        olders_below = olders if rises else olders_below
        total += older * below - olders_below
        olders += older
        previous = value
    return total


@lean_kernel
def _sum_with_margin(window: Floats, order: Places, delta: float, scratch: Places) -> int:
    n = len(window)
    half = unsigned(n // 2)
    workspace = scratch[: 2 * n + 4].view(np.float64)
    older, newer = workspace[: n // 2 + 1], workspace[n // 2 + 1 :]
    olders = newers = unsigned(0)
    for index in order:
        older[olders] = newer[newers] = window[index]
        olders += unsigned(index < half)
        newers += unsigned(index >= half)
    # Count the falls and the rises by two merges, run in step so that the processor overlaps them.
    total = 0
    i = j = k = m = unsigned(0)
    while i < half and j < half and k < half and m < half:
        falls, rises = older[i] > newer[j] + delta, newer[k] > older[m] + delta
        total += np.int64(half - i) * falls - np.int64(half - k) * rises
        i, j = i + unsigned(not falls), j + unsigned(falls)
        k, m = k + unsigned(not rises), m + unsigned(rises)
    return (
        total
        + _pairs_above(older[i:half], newer[j:half], delta)
        - _pairs_above(newer[k:half], older[m:half], delta)
    )


@lean_kernel
def _pairs_above(high: Floats, low: Floats, delta: float) -> int:
    """How many pairs have a point of `high` more than delta above one of `low`. Both are sorted."""
    total = below = 0
    for value in high:
        while below < len(low) and value > low[below] + delta:
            below += 1
        total += below
    return total
