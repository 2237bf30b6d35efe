"""The noise of a window's checks, keyed by the trail of all the readings so far.

Two passes over a key therefore share a check's noise only if they have had the same readings up to it. That
bounds what a replay costs when records have vanished, or come in another order.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy import uint64 as word
from numpy.typing import NDArray

from cpd_flow.core.blake2b import hash_block
from cpd_flow.core.jit import entry_point, kernel


def draw_by_trail(
    seed: bytes, first: int, trails: NDArray[np.uint64], scale: float, one_sided: bool
) -> NDArray[np.float64]:
    """Two draws for each check from number `first` on: exponential if `one_sided`, or else Laplace."""
    draws = np.empty((len(trails), 2))
    _compiled()(seed, first, trails, scale, one_sided, draws)
    return draws


@cache
def _compiled() -> Callable[..., None]:
    return entry_point(_draw, b"", 0, np.zeros(4, word)[::2], 0.0, False, np.zeros((1, 2)))


@kernel
def _draw(seed: bytes, first: int, trails: Any, scale: float, one_sided: bool, draws: Any) -> None:
    """A check's bits are BLAKE2b of the seed, its number and its trail. They become draws as in `noise`."""
    block, bits = np.zeros(16, word), np.empty(8, word)
    for place in range(32):
        block[place // 8] |= word(seed[place]) << word(8 * (place % 8))
    for check in range(len(trails)):
        block[4], block[5] = word(first + check), trails[check]
        hash_block(block, bits)
        for direction in range(2):
            size = -scale * math.log((np.int64(bits[direction] >> word(11)) + 1) * 2.0**-53)
            draws[check, direction] = size if one_sided or not bits[direction] & word(1) else -size
