"""Estimating where a step began, to a fraction of a block, and an interval around that estimate.

A block in which a step begins moves by the share of its points that come after it. So each place has its own
shape, which is fitted by least squares, and the fits are turned into a probability for each place.
"""

import math
from typing import Any

from cpd_flow.core.jit import subroutine
from cpd_flow.methods.adaptive.analysis import history as histories
from cpd_flow.methods.adaptive.analysis import season
from cpd_flow.methods.adaptive.analysis.sensor import Sensor

_PLACES = 9  # in each block
_CAUTION = 1.3  # the noise has longer tails than the normal law that the fit assumes
_TAIL = 0.05  # of the probability, left out on either side of the interval


@subroutine
def locate(sensor: Sensor, blocks: int, within: int, variance: float, step: float) -> float:
    """Set the change's place and interval, and return how many blocks have come since that place.

    `scratch` has the sums of `blocks` blocks, each of this `variance`. The step is among the newest `within`.
    `step` is its size if that is known, and otherwise 0.
    """
    change, scratch = sensor.change, sensor.scratch
    last, temper = min(within, blocks - 1) * _PLACES, 2 * _CAUTION * variance
    best = -math.inf
    for place in range(1, last + 1):
        best = max(best, _fit(change, scratch, blocks, place / _PLACES, step))
    total = 0.0
    for place in range(1, last + 1):
        total += math.exp((_fit(change, scratch, blocks, place / _PLACES, step) - best) / temper)

    share = middle = 0.0
    for place in range(1, last + 1):  # from the newest back
        after, passed = place / _PLACES, share
        share += math.exp((_fit(change, scratch, blocks, after, step) - best) / temper) / total
        if passed < _TAIL <= share:
            change.latest = _index_of(sensor, after - 0.5 / _PLACES)
        if passed < 0.5 <= share:
            change.place, middle = _index_of(sensor, after), after
        if passed < 1 - _TAIL <= share:
            change.earliest = _index_of(sensor, after + 0.5 / _PLACES)
    _allow_for_a_pause(sensor)
    return middle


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


@subroutine
def _index_of(sensor: Sensor, blocks_ago: float) -> int:
    progress = sensor.progress
    index = progress.end - max(1, round(blocks_ago * season.block_span(sensor)))
    return int(
        max(0, index - (progress.resumed_at - progress.paused_at if index < progress.resumed_at else 0))
    )


@subroutine
def _allow_for_a_pause(sensor: Sensor) -> None:
    """A pause makes no blocks, so a change that shows from the first one after it began at any time in it."""
    change, start, end = sensor.change, sensor.progress.paused_at, sensor.progress.resumed_at
    near = season.block_span(sensor) // 4
    if end > start and change.earliest <= end + near and change.latest >= start - near:
        change.earliest, change.latest = min(change.earliest, start), max(change.latest, end)
