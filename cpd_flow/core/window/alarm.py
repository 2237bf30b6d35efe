"""AboveThreshold: a run's alarm fires at the first check where U + nu > T + rho."""

import numpy as np

from cpd_flow.core import noise
from cpd_flow.core.window import statistic
from cpd_flow.core.window.mechanism import DIRECTIONS, Mechanism

_NO_BARS = np.empty((0, 2))


class AboveThreshold:
    """The alarm of one run. Its state is `seed`, `branch` and `checks`; the rest is a cache.

    `seed` gives the threshold's noise. `branch`, which starts equal to it, gives all later noise.
    """

    __slots__ = ("_bars", "_first", "_level", "_mechanism", "_memo", "branch", "checks", "seed")

    def __init__(
        self, mechanism: Mechanism, seed: bytes, branch: bytes | None = None, checks: int = 0
    ) -> None:
        self._mechanism, self.seed, self.branch, self.checks = mechanism, seed, branch or seed, checks
        self._bars, self._first = _NO_BARS, checks
        self._memo: np.ndarray | None = None
        self._level = 0.0

    def fork(self, identity: bytes) -> None:
        """Switch to noise of its own for what follows a turn that a replay might not take."""
        self.branch, self._bars = noise.seed_for(self.branch, identity), _NO_BARS

    def check(self, points: np.ndarray, end: int, count: int) -> str | None:
        """Make up to `count` checks, from the window that ends at `end`; give the direction that fired."""
        m = self._mechanism
        row = self.checks - self._first
        if row + count > len(self._bars):
            self._draw_bars(count)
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

    def _draw_bars(self, count: int) -> None:
        """T + rho - nu in units of S, for the coming checks: a row for each, and a column a direction."""
        m, one_sided = self._mechanism, self._mechanism.recipe.one_sided
        if self._memo is None:
            self._memo = statistic.new_memo(m.n, m.stride)
            rho = noise.draw(self.seed, noise.THRESHOLD, 0, 1, m.threshold_scale, one_sided)
            self._level = m.bar + float(rho[0])
        count = max(count, min(max(m.n // 8, 8), 128))  # draw ahead, within the key's share of memory
        nu = noise.draw(self.branch, noise.QUERY, 2 * self.checks, 2 * count, m.query_scale, one_sided)
        self._bars, self._first = self._level - nu.reshape(count, 2), self.checks
        if len(m.directions) == 1:
            self._bars[:, 1 - DIRECTIONS.index(m.directions[0])] = np.inf
