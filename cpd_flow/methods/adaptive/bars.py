"""The *bars* of `adaptive`: how large a difference between recent and earlier blocks can get by chance.

They are tabulated once for each plan, assuming independent readings. `analysis/margins.py` raises them for a
sensor that wanders.
"""

import math

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.jit import subroutine

Floats = NDArray[np.float64]

# A contrast is the mean of the last m blocks, less that of the r before them, which are its *reference*.
SCALES = np.array([2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192])
SHORT = 8  # the first this many scales count as short
JOINT = 2  # the first this many also use the blocks' mean absolute scores as evidence
SIZE_WEIGHT = 0.75  # how much a rise in those counts, beside one in the scores
REFERENCES = np.array([2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 40, 48, 64, 88, 128, 192, 256, 384])
VARIANCES = np.arange(4, 21) / 20  # of one point's score
SHAPE = len(SCALES), len(REFERENCES), len(VARIANCES)

# A longer reference would add little to a contrast's precision, and much to its wander.
_WANTED_REFERENCE = np.maximum(np.minimum(8 * SCALES, 88), 2 * SCALES)
_LONGEST_WITHIN = np.searchsorted(REFERENCES, np.arange(REFERENCES[-1] + 1), side="right") - 1


@subroutine
def reference_for(scale: int, blocks: int) -> int:
    """The number, in `REFERENCES`, of a scale's reference among so many blocks; or -1 if they are too few."""
    return int(_LONGEST_WITHIN[min(blocks, _WANTED_REFERENCE[scale])]) if blocks >= SCALES[scale] else -1


@subroutine
def blocks_reached(scales: int) -> int:
    """Count the blocks needed by the contrasts of the first `scales` scales, and by those just before."""
    return int(2 * SCALES[scales - 1] + _WANTED_REFERENCE[scales - 1])


@subroutine
def variance_number(variance: float) -> int:
    """Return the index of the first of `VARIANCES` that is at least `variance`, or else of the last."""
    return min(max(math.ceil(variance * 20) - 4, 0), len(VARIANCES) - 1)


def chance_bars(chance: Floats, block_size: int, noise: float, size_weight: float = 0.0) -> Floats:
    """For each scale, reference and variance, the value that a contrast passes with this `chance`.

    `noise` is the scale of the Laplace noise on one block's mean. With `size_weight`, that share of the last
    m blocks' mean absolute score is added to the contrast. The tail is the saddlepoint approximation to a
    normal variable plus those Laplace variables.
    """
    m, r, variance = np.meshgrid(SCALES[: len(chance)], REFERENCES, VARIANCES, indexing="ij")
    normal = variance * (1 + size_weight**2 / 2) / block_size * (1 / m + 1 / r)
    laplace = [(m, noise / m), (r, noise / r), (m, size_weight * noise / m)]  # how many, and their scale

    def tail(tilt: Floats) -> tuple[Floats, Floats]:
        """A value of the contrast, and the logarithm of the chance of passing it."""
        cumulant, value, curvature = normal * tilt**2 / 2, normal * tilt, normal
        for count, scale in laplace:
            square = (scale * tilt) ** 2
            cumulant = cumulant - count * np.log1p(-square)
            value = value + 2 * count * scale**2 * tilt / (1 - square)
            curvature = curvature + 2 * count * scale**2 * (1 + square) / (1 - square) ** 2
        return value, cumulant - tilt * value - np.log(tilt * np.sqrt(2 * np.pi * curvature))

    low, high = np.zeros(m.shape), 40 / np.sqrt(normal)
    if noise:
        high = np.minimum(high, np.minimum(m, r) / noise)
    for _ in range(30):
        middle = (low + high) / 2
        too_likely = tail(middle)[1] > np.log(chance)[:, None, None]
        low, high = np.where(too_likely, middle, low), np.where(too_likely, high, middle)
    # Rounding hides the last bits, in which processors' logarithms may differ.
    bars: Floats = np.ceil(tail(low)[0] * 1024) / 1024
    return bars
