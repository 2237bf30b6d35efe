"""How much more a sensor's contrasts usually vary than those of independent readings would.

This is what keeps a drifting sensor quiet with no tuning: a change must stand out from its own habits.
"""

import math
from typing import Any

from cpd_flow.core.adaptive.analysis import track as tracks
from cpd_flow.core.adaptive.bars import REFERENCES, SCALES
from cpd_flow.core.jit import part

_TIMES_USUAL = (
    5.7  # a change is this many times the usual wander, and more at short scales, where spikes show
)
_MEMORY = 110  # contrasts in the mean of the shortest scales
_OUTLIER = 20  # no square counts for more than this many usual ones, or it would deafen the sensor for long
_SHARED, _MOST_SHARED = (
    0.4,
    0.8,
)  # wander at one scale raises the others to this share of it, up to so many bands


@part
def learn(track: Any, scratch: Any, block_variance: float, testing: bool) -> None:
    """Update each scale's wander, and put its bar in `scratch`. Blocks that are under test are left out."""
    shorter = widest = 0.0
    for scale in range(len(SCALES)):
        m = SCALES[scale]
        skip = m if testing else 0
        number = tracks.reference(track, m, skip)
        if number >= 0:
            r = REFERENCES[number]
            _note(track, scale, tracks.contrast(scratch, m, r, skip) ** 2, block_variance * (1 / m + 1 / r))
        seen = track.seen[scale]
        # A mean of few overlapping squares is rough, and must not give a steady sensor a wander by chance.
        by_chance = block_variance / m * (0.4 + 3.2 * math.sqrt(m / (seen + 1)))
        excess = max(0.0, track.excess[scale] - by_chance)
        if seen < 2 * m:  # too few to go by, so take it to wander at least as the scale below does
            excess = max(excess, shorter * 1.1)
        shorter = excess
        scratch.wander[scale] = _TIMES_USUAL * math.sqrt(excess) * (1 + 2 / (seen + 2)) * (1 + 1 / m)
        widest = max(widest, scratch.wander[scale])
    for scale in range(len(SCALES)):
        scratch.wander[scale] = max(scratch.wander[scale], min(_SHARED * widest, _MOST_SHARED))


@part
def expect(track: Any, contrast: float) -> None:
    """Take a contrast of this size to be within the sensor's habits from now on."""
    for scale in range(len(SCALES)):
        track.excess[scale] = max(track.excess[scale], (contrast / 3) ** 2)


@part
def _note(track: Any, scale: int, square: float, expected: float) -> None:
    excess = track.excess[scale]
    seen = min(track.seen[scale] + 1, int(_MEMORY * max(1, SCALES[scale] / 4)))
    if seen > 4:
        square = min(square, _OUTLIER * (expected + max(excess, 0.0)))
    track.excess[scale] = excess + (square - expected - excess) / seen
    track.seen[scale] = seen
