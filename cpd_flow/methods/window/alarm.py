"""The alarm of a window method, which the literature calls AboveThreshold.

A run draws one noise, rho, for its threshold T, and each check draws another, nu, for its statistic U. The
alarm fires at the first check where U + nu > T + rho.

A check's noise is keyed by the provenance, a running hash of where each reading so far came from. Two passes
over a key share that noise only while they have had the same readings. This bounds the privacy cost of a
replay that lacks some records.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy import uint64 as word
from numpy.typing import NDArray

from cpd_flow.core import noise
from cpd_flow.core.blake2b import hash_block
from cpd_flow.core.jit import entry_point, kernel
from cpd_flow.methods.window import statistic
from cpd_flow.methods.window.mechanism import DIRECTIONS, Mechanism


class AboveThreshold:
    """The alarm of one run. Its stored state is `seed` and `checks`.

    `seed` gives the threshold's noise, which a run must keep. `later_seed` gives all the rest. The two are
    equal unless the run was stored under one secret and goes on under another.
    """

    __slots__ = ("_level", "_mechanism", "_memo", "checks", "later_seed", "seed")

    def __init__(self, mechanism: Mechanism, seed: bytes, later_seed: bytes, checks: int = 0) -> None:
        self._mechanism, self.seed, self.later_seed, self.checks = mechanism, seed, later_seed, checks
        self._memo: np.ndarray | None = None  # what one check leaves to speed up the next
        self._level = 0.0  # T + rho

    def check(self, points: np.ndarray, end: int, provenances: NDArray[np.uint64]) -> str | None:
        """Make checks, from the window that ends at `end`, until one fires. Return its direction, if any.

        `provenances` has one item for each check: the provenance at the last reading of its window.
        """
        m, bars = self._mechanism, self.bars(provenances)
        fired = m.scan(
            points, end, m.n, m.stride, m.settings.min_change, self._memo, m.scratch, bars, 0, len(bars)
        )
        if fired < 0:
            self.checks += len(bars)
            return None
        self.checks, self._memo = self.checks + fired // 2 + 1, None
        return DIRECTIONS[fired % 2]

    def bars(self, provenances: NDArray[np.uint64]) -> NDArray[np.float64]:
        """T + rho - nu for the coming checks, in the statistic's own units.

        It has a row for each check, and a column for each direction.
        """
        m, one_sided = self._mechanism, self._mechanism.recipe.one_sided
        if self._memo is None:
            self._memo = statistic.new_memo(m.n, m.stride)
            rho = noise.draw(self.seed, noise.THRESHOLD, 0, 1, m.threshold_scale, one_sided)
            self._level = m.bar + float(rho[0])
        nu = draw_by_provenance(self.later_seed, self.checks, provenances, m.query_scale, one_sided)
        bars: NDArray[np.float64] = np.subtract(self._level, nu, nu)
        if len(m.directions) == 1:
            bars[:, 1 - DIRECTIONS.index(m.directions[0])] = np.inf
        return bars


def draw_by_provenance(
    seed: bytes, first: int, provenances: NDArray[np.uint64], scale: float, one_sided: bool
) -> NDArray[np.float64]:
    """Two draws for each check from number `first` on: exponential if `one_sided`, or else Laplace."""
    draws = np.empty((len(provenances), 2))
    _compiled()(seed, first, provenances, scale, one_sided, draws)
    return draws


@cache
def _compiled() -> Callable[..., None]:
    return entry_point(_draw, b"", 0, np.zeros(4, word)[::2], 0.0, False, np.zeros((1, 2)))


@kernel
def _draw(seed: bytes, first: int, provenances: Any, scale: float, one_sided: bool, draws: Any) -> None:
    """A check's bits are BLAKE2b of the seed, its number and its provenance. The rest is as in `noise`."""
    block, bits = np.zeros(16, word), np.empty(8, word)
    for index in range(32):
        block[index // 8] |= word(seed[index]) << word(8 * (index % 8))
    for check in range(len(provenances)):
        block[4], block[5] = word(first + check), provenances[check]
        hash_block(block, bits)
        for direction in range(2):
            size = -scale * math.log((np.int64(bits[direction] >> word(11)) + 1) * 2.0**-53)
            draws[check, direction] = size if one_sided or not bits[direction] & word(1) else -size
