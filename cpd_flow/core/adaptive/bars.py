"""How large a contrast of blocks gets by chance, for independent readings."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# A contrast is the mean of the last m blocks, less that of the r before them.
SCALES = np.array([2, 3, 4, 6, 8, 12, 16, 24])
REFERENCES = np.array([2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 40, 48, 64, 88])
VARIANCES = np.arange(4, 21) / 20  # of one point's score
SHAPE = len(SCALES), len(REFERENCES), len(VARIANCES)


def chance_bars(chance: Floats, block_size: int, noise: float, size_weight: float = 0.0) -> Floats:
    """For each scale, reference and variance, the value that a contrast passes with this `chance`.

    `noise` is the scale of the Laplace noise on one block's mean. With `size_weight`, that share of the last
    m blocks' mean absolute score is added to the contrast. The tail is the saddlepoint approximation to a
    normal variable plus those Laplace variables.
    """
    m, r, variance = np.meshgrid(SCALES, REFERENCES, VARIANCES, indexing="ij")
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

    low, high = np.zeros(SHAPE), 40 / np.sqrt(normal)
    if noise:
        high = np.minimum(high, np.minimum(m, r) / noise)
    for _ in range(30):
        middle = (low + high) / 2
        too_likely = tail(middle)[1] > np.log(chance)[:, None, None]
        low, high = np.where(too_likely, middle, low), np.where(too_likely, high, middle)
    # Rounding hides the last bits, in which processors' logarithms may differ.
    bars: Floats = np.ceil(tail(low)[0] * 1024) / 1024
    return bars
