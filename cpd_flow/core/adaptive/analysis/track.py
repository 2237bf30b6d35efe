"""A bounded history of one figure of the blocks, its contrasts, and how much they usually wander.

A contrast at scale m is the mean of the last m blocks, less that of the r before them. For independent readings
its variance is known. A sensor's *wander* is by how much more it usually varies.
"""

import math
from typing import Any

import numpy as np

from cpd_flow.core.adaptive.bars import REFERENCES, SCALES, VARIANCES
from cpd_flow.core.jit import part

LENGTH = 112
_UNIT = 512.0  # values are stored as whole multiples of its inverse
_LARGEST = 32_767

TRACK = np.dtype(
    [
        ("values", np.int16, (LENGTH,)),  # newest first
        ("excess", np.float32, (len(SCALES),)),  # the mean square of each scale's contrast, less chance's
        ("seen", np.uint16, (len(SCALES),)),  # how many contrasts that is a mean of
        ("kept", np.int64),
    ]
)
# Working space. `sums[k]` is the sum of the newest k values, and `wander` has a bar for each scale.
SCRATCH = np.dtype([("sums", np.float64, (LENGTH + 1,)), ("wander", np.float64, (len(SCALES),))])

# For each count of blocks, the number of the longest reference that fits in it, or -1.
_LONGEST_REFERENCE = np.searchsorted(REFERENCES, np.arange(LENGTH + 1), side="right") - 1


@part
def push(track: Any, value: float) -> None:
    for place in range(LENGTH - 1, 0, -1):
        track.values[place] = track.values[place - 1]
    track.values[0] = _stored(value * _UNIT)
    track.kept = min(track.kept + 1, LENGTH)


@part
def drop_newest(track: Any, count: int) -> None:
    track.kept = max(0, track.kept - count)
    for place in range(track.kept):
        track.values[place] = track.values[place + count]


@part
def reframe(track: Any, shift: float, stretch: float) -> None:
    """The centre has moved by `shift` bands, and then the band has been multiplied by `stretch`."""
    for place in range(track.kept):
        track.values[place] = _stored((track.values[place] - shift * _UNIT) / stretch)
    for scale in range(len(SCALES)):
        track.excess[scale] /= stretch * stretch


@part
def clear(track: Any) -> None:
    track.kept = 0
    for scale in range(len(SCALES)):
        track.excess[scale] = track.seen[scale] = 0


@part
def _stored(value: float) -> int:
    return int(np.rint(min(max(value, -_LARGEST), _LARGEST)))


@part
def add_up(track: Any, scratch: Any) -> None:
    total = 0
    for place in range(track.kept):
        total += track.values[place]
        scratch.sums[place + 1] = total / _UNIT


@part
def mean(scratch: Any, skip: int, count: int) -> float:
    """Of `count` blocks, leaving out the newest `skip`."""
    return float((scratch.sums[skip + count] - scratch.sums[skip]) / count)


@part
def reference(track: Any, plan: Any, m: int, skip: int) -> int:
    """The number, in `REFERENCES`, of the reference for a contrast; or -1 if there are too few blocks."""
    return int(_LONGEST_REFERENCE[max(0, min(track.kept - skip - m, int(plan.ra * m + plan.rb)))])


@part
def contrast(scratch: Any, m: int, r: int, skip: int) -> float:
    return mean(scratch, skip, m) - mean(scratch, skip + m, r)


@part
def variance_number(variance: float) -> int:
    """The first of `VARIANCES` that is as large."""
    return min(max(math.ceil(variance * 20) - 4, 0), len(VARIANCES) - 1)


@part
def learn_wander(track: Any, scratch: Any, plan: Any, block_variance: float, testing: bool) -> None:
    """Update each scale's wander, and put its bar in `scratch`. Blocks that are under test are left out."""
    shorter = 0.0
    for scale in range(len(SCALES)):
        m = SCALES[scale]
        skip = m if testing else 0
        number = reference(track, plan, m, skip)
        if number >= 0 and (m <= 3 or REFERENCES[number] >= plan.rmin * m):
            r = REFERENCES[number]
            _note(track, plan, scale, contrast(scratch, m, r, skip) ** 2, block_variance * (1 / m + 1 / r))
        seen = track.seen[scale]
        by_chance = block_variance * 1.25 / m * (plan.a + plan.z * math.sqrt(m / (seen + 1)))
        excess = max(0.0, track.excess[scale] - by_chance)
        if seen < plan.few * m:  # too few to go by, so it wanders at least as much as the scale below
            excess = max(excess, shorter * plan.carry)
        excess = max(excess, shorter * plan.always)
        shorter = excess
        scratch.wander[scale] = (
            plan.kappa * math.sqrt(excess) * (1 + plan.early / (seen + 2)) * (1 + plan.rho / m)
        )
    most = 0.0
    for scale in range(len(SCALES)):
        most = max(most, scratch.wander[scale])
    for scale in range(len(SCALES)):
        scratch.wander[scale] = max(scratch.wander[scale], min(plan.crosscap, plan.cross * most))


@part
def _note(track: Any, plan: Any, scale: int, square: float, expected: float) -> None:
    excess = track.excess[scale]
    seen = min(track.seen[scale] + 1, int(plan.memory * max(1, SCALES[scale] / 4) ** plan.mpow))
    if seen > 4:  # one outlier must not deafen the sensor for long
        square = min(square, plan.cap * (expected + max(excess, 0.0)))
    track.excess[scale] = excess + (square - expected - excess) / seen
    track.seen[scale] = seen
