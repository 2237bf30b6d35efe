"""Where a step began among the blocks, to a fraction of a block, with an interval.

A block in which a step begins moves by the share of its points that come after it. So each place has its own
shape, which is fitted by least squares, and the fits are turned into a probability for each place.
"""

import math
from typing import Any

from cpd_flow.core.adaptive.analysis import track as tracks
from cpd_flow.core.jit import part

_PLACES = 9  # in each block
_TAIL = 0.045  # of the probability, left out on either side of the interval


@part
def blocks_to_search(track: Any, m: int) -> int:
    return int(min(track.kept, 16 + 4 * m))


@part
def locate(view: Any, scratch: Any, plan: Any, blocks: int, variance: float, step: float) -> float:
    """Set the place and the interval, and give how many blocks came after the place.

    `scratch` has the sums of a track, and `variance` is that of one block. `step` is the step's size if that is
    known, and otherwise 0.
    """
    last, temper = (blocks - 1) * _PLACES, 2 * plan.temper * variance
    best = -math.inf
    for place in range(1, last + 1):
        best = max(best, _fit(view, scratch, blocks, place / _PLACES, step))
    total = 0.0
    for place in range(1, last + 1):
        total += math.exp((_fit(view, scratch, blocks, place / _PLACES, step) - best) / temper)

    span, share, middle = plan.block_size * plan.step, 0.0, 0.0
    for place in range(1, last + 1):  # from the newest back
        after = place / _PLACES
        passed = share
        share += math.exp((_fit(view, scratch, blocks, after, step) - best) / temper) / total
        if passed < _TAIL <= share:
            view.latest = min(view.end - 1, view.end - round((after - 0.5 / _PLACES) * span))
        if passed < 0.5 <= share:
            view.place, middle = view.end - max(1, round(after * span)), after
        if passed < 1 - _TAIL <= share:
            view.earliest = view.end - max(1, round((after + 0.5 / _PLACES) * span))
    return middle


@part
def _fit(view: Any, scratch: Any, blocks: int, after: float, step: float) -> float:
    """By how much a step, `after` blocks from the end, lowers the sum of squares."""
    whole = int(after)
    share = after - whole
    moved = scratch.sums[whole] + share * tracks.mean(scratch, whole, 1)
    covariance = moved - after * tracks.mean(scratch, 0, blocks)
    spread = whole + share * share - after * after / blocks
    if step == 0:
        step = view.sign * max(0.0, view.sign * covariance / spread)
    return float(2 * step * covariance - step * step * spread)


@part
def mean_before(scratch: Any, blocks: int, after: float) -> float:
    """Of the blocks that end before the place. There is always one."""
    skip = min(math.ceil(after), blocks - 1)
    return tracks.mean(scratch, skip, blocks - skip)


@part
def mean_after(scratch: Any, after: float) -> float:
    return tracks.mean(scratch, 0, max(1, int(after)))
