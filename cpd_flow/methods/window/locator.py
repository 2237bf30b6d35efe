"""Locating a change in a window: a noisy arg max over the split k.

W(k) is the sum of s(x_i, x_j) over i <= k < j, and the score is W(k) / (k (n - k)) ** power.

Raising x_t moves W(k) by between 0 and 2(n - k) where k >= t, and by between -2k and 0 where k < t.
A winner stays the winner if its own noise rises by the width of the range that all the scores' moves
lie in, so noise of scale width / epsilon is epsilon-private, whether exponential or Laplace.
"""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core import noise
from cpd_flow.methods.window.calibration import Recipe


def margin(gamma: float, n: int) -> int:
    """The ceiling of gamma * n, with gamma read as a decimal: in binary, 0.1 * 30 is above 3."""
    return math.ceil(Fraction(str(gamma)) * n)


def rank_sums(points: NDArray[np.float64]) -> NDArray[np.int64]:
    """W(0) to W(n): running sums of (points below) - (points above), from one sort."""
    n = len(points)
    order = np.argsort(points)
    ordered = points[order]
    starts = np.flatnonzero(np.concatenate(([True], ordered[1:] != ordered[:-1], [True])))
    sums = np.zeros(n + 1, np.int64)
    sums[1:][order] = np.repeat(starts[:-1] + starts[1:] - n, np.diff(starts))
    return np.cumsum(sums, out=sums)


class Locator:
    """PNCPD, or its tuned form, for windows of n points at a budget of epsilon."""

    def __init__(self, recipe: Recipe, n: int, gamma: float, epsilon: float) -> None:
        self.recipe, self.n, self.gamma, self.epsilon = recipe, n, gamma, epsilon
        self.first = margin(gamma, n)
        self.candidates = np.arange(self.first, n - self.first + 1)
        self._pairs = self.candidates * (n - self.candidates.astype(np.float64))
        self._weights = self._pairs**recipe.power

    def scores(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        """Each candidate's score for `down`; `up` has its negative. The paper's V is (1 + score) / 2."""
        return rank_sums(points)[self.candidates] / self._weights

    def width(self, directions: int) -> float:
        """The width of the range in which one changed point moves the scores."""
        if not self.recipe.one_sided:
            return 4 / (self.gamma * self.n)  # as published: twice the sensitivity of V, doubled for 2V - 1
        up = 2 * (self.n - self.candidates) / self._weights  # falls as k grows
        down = 2 * self.candidates / self._weights  # rises as k grows
        largest = float(max(up[0], down[-1]))
        if directions == 2:
            return 2 * largest
        return float(np.max(up[1:] + down[:-1], initial=largest))

    def noisy_scores(
        self, points: NDArray[np.float64], directions: tuple[str, ...], seed: bytes
    ) -> NDArray[np.float64]:
        """One row a candidate and one column a direction. Only the place of the largest may be released."""
        scores = self.scores(points)
        if math.isinf(self.epsilon) and self.recipe.power == 0.5:
            # The signed square has the same arg max, and no square root to split scores that are equal.
            sums = np.rint(scores * self._weights)
            scores = sums * np.abs(sums) / self._pairs
        table = np.outer(scores, [1.0 if direction == "down" else -1.0 for direction in directions])
        scale = self.width(len(directions)) / self.epsilon
        table += noise.draw(seed, noise.LOCATOR, 0, table.size, scale, self.recipe.one_sided).reshape(
            table.shape
        )
        return table

    def choose(
        self, points: NDArray[np.float64], directions: tuple[str, ...], seed: bytes
    ) -> tuple[int, str]:
        """The count of points before the change, and its direction. Equal scores go to the smallest k."""
        row, column = divmod(int(np.argmax(self.noisy_scores(points, directions, seed))), len(directions))
        return self.first + row, directions[column]
