"""Estimating where a step began, to a fraction of a block, and an interval around that estimate.

A block in which a step begins moves by the share of its points that come after it. So each place has its own
shape, which is fitted by least squares, and the fits are turned into a probability for each place.
"""

import math
from typing import Any

from cpd_flow.core.jit import subroutine
from cpd_flow.methods.adaptive.analysis import history as histories
from cpd_flow.methods.adaptive.analysis.sensor import Sensor

_SUDDEN = 10  # blocks; a step that has just left the band is among these, and older wander would mislead
_PLACES = 9  # in each block
_CAUTION = 1.1  # the noise has longer tails than the normal law that the fit assumes
_TAIL = 0.05  # of the probability, left out on either side of the interval


@subroutine
def locate(sensor: Sensor, history: Any, block_variance: float, step: float) -> tuple[float, float, float]:
    """Set the place and the interval. Give the history's mean on either side, and how many blocks came after.

    `step` is the step's size if that is known, and otherwise 0.
    """
    change, scratch, end = sensor.change, sensor.scratch, sensor.progress.end
    blocks = min(histories.length(history), _SUDDEN if change.suspected else 20 + 4 * change.scale)
    histories.add_up(history, scratch, blocks)
    last, temper = (blocks - 1) * _PLACES, 2 * _CAUTION * (block_variance + max(0.0, history.excess[0]))
    if step and (change.suspected or history.excess[0] > block_variance):
        # Amid wander, the surest sign of a large step is that no block has been inside the band since.
        last = min(last, (max(2, sensor.deciding.outside * change.sign) + 1) * _PLACES)
    best = -math.inf
    for place in range(1, last + 1):
        best = max(best, _fit(change, scratch, blocks, place / _PLACES, step))
    total = 0.0
    for place in range(1, last + 1):
        total += math.exp((_fit(change, scratch, blocks, place / _PLACES, step) - best) / temper)

    span, share, middle = change.span, 0.0, 0.0
    for place in range(1, last + 1):  # from the newest back
        after = place / _PLACES
        passed = share
        share += math.exp((_fit(change, scratch, blocks, after, step) - best) / temper) / total
        if passed < _TAIL <= share:
            change.latest = min(end - 1, end - round((after - 0.5 / _PLACES) * span))
        if passed < 0.5 <= share:
            change.place, middle = end - max(1, round(after * span)), after
        if passed < 1 - _TAIL <= share:
            change.earliest = end - max(1, round((after + 0.5 / _PLACES) * span))
    skip = min(math.ceil(middle), blocks - 1)
    return (
        histories.mean(scratch, skip, blocks - skip),
        histories.mean(scratch, 0, max(1, int(middle))),
        middle,
    )


@subroutine
def _fit(change: Any, scratch: Any, blocks: int, after: float, step: float) -> float:
    """By how much a step, `after` blocks from the end, lowers the sum of squares."""
    whole = int(after)
    share = after - whole
    moved = histories.total(scratch, whole) + share * histories.mean(scratch, whole, 1)
    covariance = moved - after * histories.mean(scratch, 0, blocks)
    spread = whole + share * share - after * after / blocks
    if step == 0:
        step = change.sign * max(0.0, change.sign * covariance / spread)
    return float(2 * step * covariance - step * step * spread)
