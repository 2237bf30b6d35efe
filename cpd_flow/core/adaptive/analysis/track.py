"""A bounded history of one figure of the blocks, and its contrasts.

A contrast at scale m is the mean of the last m blocks, less that of the r before them, which are its
reference.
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
        ("excess", np.float32, (len(SCALES),)),  # for `wander`: each contrast's mean square, less chance's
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
def reference(track: Any, m: int, skip: int) -> int:
    """The number, in `REFERENCES`, of the reference for a contrast; or -1 if there are too few blocks."""
    return int(_LONGEST_REFERENCE[max(0, min(track.kept - skip - m, 8 * m))])


@part
def contrast(scratch: Any, m: int, r: int, skip: int) -> float:
    return mean(scratch, skip, m) - mean(scratch, skip + m, r)


@part
def variance_number(variance: float) -> int:
    """The first of `VARIANCES` that is as large."""
    return min(max(math.ceil(variance * 20) - 4, 0), len(VARIANCES) - 1)
