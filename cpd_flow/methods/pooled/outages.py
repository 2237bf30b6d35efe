"""Finding pools whose missing bins differ from their peers', as after an outage. Only timestamps decide.

A shared effect such as weather cancels only if a pool and its peers are scored on the same hours. Random gaps
keep that true on average, however many there are, but an outage does not.
"""

import numpy as np
from numpy.typing import NDArray

# The share of a pool's weight that may lie on other hours, and more for the chance gaps of a small one.
_ALLOWED, _BY_CHANCE = 0.03, 0.4


def are_unlike(
    gaps: NDArray[np.bool_], pools: NDArray[np.integer], compared: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """`gaps` has a column for each hour, and a row for each of `pools`. A `compared` pool has some rows."""
    found, (rows, hours), width = np.zeros(len(compared), np.bool_), gaps.nonzero(), gaps.shape[1]
    if len(rows) and compared.any():
        sizes = np.bincount(pools, minlength=len(compared))[compared]
        lacking = np.bincount(pools[rows] * width + hours, minlength=len(compared) * width)
        present = sizes[:, None] - lacking.reshape(-1, width)[compared]
        weights = present / present.sum(axis=1, keepdims=True)
        elsewhere = abs(weights - np.median(weights, axis=0)).sum(axis=1) / 2
        found[compared] = elsewhere > _ALLOWED + _BY_CHANCE / np.sqrt(sizes)
    return found
