"""Learning a sensor's *wander*: how much more its contrasts vary than those of independent readings would.

The bars rise with the wander, which keeps a drifting sensor quiet with no tuning. Each scale has its own
estimate, so a cycle that raises the bars of short scales leaves long ones alone. Estimates fade, so a rough
spell does no lasting harm.
"""

import math
from typing import Any

from cpd_flow.core.jit import subroutine
from cpd_flow.methods.adaptive.analysis import history as histories
from cpd_flow.methods.adaptive.bars import REFERENCES, SCALES, SHORT, reference_for

LONG_EVERY = 4  # blocks; the long scales change too slowly to be worth a look after each
_MIN_SPANS = 8  # a long scale's memory holds at least so many of its own length
_OUTLIER = 20  # no square counts for more than this many usual ones, so that one spike deafens nothing
_FROM_BELOW = 1.4  # a short scale, or a new one, is taken to wander this much more than the one below


@subroutine
def contrast(scratch: Any, m: int, r: int, skip: int) -> float:
    """The mean of m blocks, less that of the r before them. The newest `skip` are left out."""
    return histories.mean(scratch, skip, m) - histories.mean(scratch, skip + m, r)


@subroutine
def learn(history: Any, scratch: Any, scales: int, block_variance: float, testing: bool, memory: int) -> None:
    """Add the contrast that has just left the test, so that a change is never its own yardstick."""
    for scale in range(scales):
        m = SCALES[scale]
        skip = m if testing else 0
        number = reference_for(scale, histories.length(history) - skip - m)
        if number < 0:
            break
        r, excess, weight = REFERENCES[number], history.excess[scale], 1 if scale < SHORT else LONG_EVERY
        square, expected = contrast(scratch, m, r, skip) ** 2, block_variance * (1 / m + 1 / r)
        seen = min(history.seen[scale] + weight, max(memory, _MIN_SPANS * m))
        if seen > 4 * weight:
            square = min(square, _OUTLIER * (expected + max(excess, 0.0)))
        history.excess[scale] = excess + (square - expected - excess) * weight / seen
        history.seen[scale] = seen


@subroutine
def estimate(history: Any, scratch: Any, scales: int, block_variance: float) -> None:
    """Put each scale's wander, as a variance, in `scratch`."""
    below = 0.0
    for scale in range(scales):
        m, seen = SCALES[scale], history.seen[scale]
        # A mean of few overlapping squares is rough, and must not give a steady sensor a wander by chance.
        by_chance = block_variance / m * (0.3 + 2 * math.sqrt(m / (seen + 1)))
        own = max(0.0, history.excess[scale] - by_chance)
        if seen < 2 * m:  # too few to go by
            own = max(own, _FROM_BELOW * below)
        scratch.wander[scale], below = max(own, below * (_FROM_BELOW if scale < SHORT else 1.0)), own


@subroutine
def reframe(history: Any, stretch: float, block_variance: float) -> None:
    """The band has been multiplied by `stretch`.

    It narrows because the sensor has calmed, so the wander narrows with it. But the older blocks are noisier
    than chance now allows for, and that counts as wander until it is forgotten.
    """
    for scale in range(len(SCALES)):
        if stretch > 1:
            history.excess[scale] /= stretch * stretch
        else:
            history.excess[scale] += block_variance * (1 - stretch * stretch) / SCALES[scale]


@subroutine
def allow_more(history: Any, block_variance: float) -> None:
    """Raise every scale's wander by a bounded factor. That too is forgotten in time."""
    for scale in range(len(SCALES)):
        history.excess[scale] = 2 * (max(history.excess[scale], 0.0) + block_variance / SCALES[scale])
