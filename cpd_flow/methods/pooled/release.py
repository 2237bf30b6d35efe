"""The mechanism: a closed bin's comparisons become two noisy sums for each pool.

Everything that pools publish is worked out from these sums and from public facts. The proof is in
docs/proofs.md, under "The proof for `pooled`".
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core import coins
from cpd_flow.core.jit import lean_kernel
from cpd_flow.methods.pooled import accounting
from cpd_flow.methods.pooled.rules import LAGS, Rules

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

# A tie says nothing of how far apart readings lie. It gets a middling size, so that it barely moves the band.
TIE_SIZE = 2 / 3
_SCALE_BITS = 26  # the sum of sizes gets noise of variance 4 ** this, and the sum of scores three times that
_NOISE = math.sqrt(3 * 4**_SCALE_BITS)
_FINEST_GRID = 2**30  # so that a sum over millions of members is exact as a float


class Release(NamedTuple):
    """Each array has an item for each pool."""

    scores: Floats  # the noisy mean score, which is the pool's curve
    sizes: Floats  # the noisy mean of the scores' sizes
    weights: Floats  # public; a member that has all of its history counts as 1
    noise: Floats  # the standard deviation of the noise in `scores`
    unlike: Floats  # public; the share of its weight on other lags than the fleet's, as after an outage


def release(
    rules: Rules, comparisons: Floats, pools: Ints, keys: Ints, band: float, seed_for: Callable[[Ints], bytes]
) -> Release:
    """`comparisons` has a row for each key, with NaN where history is lacking, which is public.

    `pools` numbers each row's pool from 0, and `keys` says how many rows its member has. `seed_for` is given
    the true sums, and returns 32 secret bytes that no other release has.
    """
    deviation, is_present = accounting.deviation(rules), ~np.isnan(comparisons)
    grid = int(min(_FINEST_GRID, _NOISE / deviation)) if deviation else _FINEST_GRID  # steps for each member
    steps = (grid // (LAGS * keys))[:, None] * is_present
    scores = np.where(is_present, np.clip(comparisons / band, -1, 1), 0)
    whole = np.trunc(scores * steps)
    sizes = np.where(comparisons == 0, np.trunc(TIE_SIZE * steps), np.abs(whole))
    sums = np.array([np.bincount(pools, part.sum(axis=1)) for part in (whole, sizes)]).astype(np.int64)
    if deviation:
        add_noise(sums, seed_for(sums))
    by_lag = np.array([np.bincount(pools, column) for column in steps.T])
    totals = np.maximum(1, by_lag.sum(axis=0))
    unlike = abs(by_lag / totals - by_lag.sum(axis=1, keepdims=True) / totals.sum()).sum(axis=0) / 2
    return Release(
        sums[0] / totals, sums[1] / totals, totals / max(1, grid), bool(deviation) * _NOISE / totals, unlike
    )


def add_noise(sums: Ints, seed: bytes) -> None:
    """The first row has each pool's sum of scores, and the second its sum of sizes."""
    _add_noise(np.zeros(1, coins.COINS), np.frombuffer(seed, np.uint64), sums)


@lean_kernel
def _add_noise(spare: Any, seed: Any, sums: Any) -> None:
    coins.start(spare[0], seed)
    for pool in range(sums.shape[1]):
        sums[0, pool] += coins.discrete_gaussian(spare[0], _SCALE_BITS, 3)
        sums[1, pool] += coins.discrete_gaussian(spare[0], _SCALE_BITS, 1)
