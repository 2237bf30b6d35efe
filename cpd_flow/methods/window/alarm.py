"""AboveThreshold: a run's alarm fires at the first check where U + nu > T + rho."""

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core import noise
from cpd_flow.methods.window import statistic
from cpd_flow.methods.window.mechanism import DIRECTIONS, Mechanism
from cpd_flow.methods.window.query_noise import draw_by_trail

_NO_BARS = np.empty((0, 2))


class AboveThreshold:
    """The alarm of one run. Its stored state is `seed` and `checks`.

    `seed` gives the threshold's noise, which a run must keep. `later_seed` gives all the rest. The two are
    equal unless the run was stored under one secret and goes on under another.
    """

    __slots__ = ("_bars", "_first", "_level", "_mechanism", "_memo", "checks", "later_seed", "seed")

    def __init__(self, mechanism: Mechanism, seed: bytes, later_seed: bytes, checks: int = 0) -> None:
        self._mechanism, self.seed, self.later_seed, self.checks = mechanism, seed, later_seed, checks
        self._bars, self._first = _NO_BARS, checks
        self._memo: np.ndarray | None = None
        self._level = 0.0

    def check(
        self, points: np.ndarray, end: int, count: int, trails: NDArray[np.uint64] | None = None
    ) -> str | None:
        """Make up to `count` checks, from the window that ends at `end`; give the direction that fired.

        `trails` has the trail of each check's last reading. A lone `Detector` has none.
        """
        m = self._mechanism
        row = self.checks - self._first
        if row + count > len(self._bars):
            self._draw_bars(count, trails)
            row = 0
        fired = m.scan(
            points, end, m.n, m.stride, m.settings.min_change, self._memo, m.scratch, self._bars, row, count
        )
        if fired >= 0:
            return self._fire(fired)
        self.checks += count
        if row + count == len(self._bars):
            self._bars = _NO_BARS
        return None

    def _fire(self, fired: int) -> str:
        self.checks += fired // 2 + 1
        self._bars, self._memo = _NO_BARS, None
        return DIRECTIONS[fired % 2]

    def _draw_bars(self, count: int, trails: NDArray[np.uint64] | None) -> None:
        """T + rho - nu in units of S, for the coming checks: a row for each, and a column a direction."""
        m, one_sided = self._mechanism, self._mechanism.recipe.one_sided
        if self._memo is None:
            self._memo = statistic.new_memo(m.n, m.stride)
            rho = noise.draw(self.seed, noise.THRESHOLD, 0, 1, m.threshold_scale, one_sided)
            self._level = m.bar + float(rho[0])
        scale, seed = m.query_scale, self.later_seed
        if trails is None:
            count = max(count, min(max(m.n // 8, 8), 128))  # draw ahead, within the key's share of memory
            nu = noise.draw(seed, noise.QUERY, 2 * self.checks, 2 * count, scale, one_sided).reshape(count, 2)
        else:
            nu = draw_by_trail(seed, self.checks, trails, scale, one_sided)
        self._bars, self._first = np.subtract(self._level, nu, nu), self.checks
        if len(m.directions) == 1:
            self._bars[:, 1 - DIRECTIONS.index(m.directions[0])] = np.inf
