"""The split of epsilon, the alarm's noise scales and its threshold. None depends on any reading.

Scales and thresholds are in units of U = 1/2 + S / (2 (n/2)^2), which one point moves by at most 2/n.
AboveThreshold spends (2/n) / threshold_scale + (4/n) / query_scale, and the locator spends the rest.
"""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Recipe:
    """The constants of one window method. The shares are of epsilon, and the locator gets the rest."""

    one_sided: bool  # exponential noise, or else Laplace
    threshold_share: float
    query_share: float
    checks_per_window: int | None  # None checks at every point
    power: float  # the locator's score is W(k) / (k (n - k)) ** power
    wait: float = 1.0  # in units of gamma * n

    @property
    def locator_share(self) -> float:
        return 1 - self.threshold_share - self.query_share


PAPER = Recipe(False, 0.25, 0.25, None, power=1.0)
TUNED = Recipe(True, 0.15, 0.40, 20, power=0.5)
# After an alarm the change is near the window's middle. There W(k) itself is steeper against its range
# than the normalised score, which wins while noise outweighs the slight pull towards the middle.
TUNED_FLAT = Recipe(True, 0.15, 0.40, 20, power=0.0)
FLAT_BELOW_EPSILON = 4.0


def recipe_for(method: str, epsilon: float) -> Recipe:
    """The online recipe, at a budget of epsilon for one reading."""
    if method == "paper":
        return PAPER
    return TUNED_FLAT if epsilon < FLAT_BELOW_EPSILON else TUNED


@dataclass(frozen=True)
class Calibration:
    """The alarm for windows of n points, at a budget of epsilon for one reading."""

    recipe: Recipe
    n: int
    epsilon: float

    @property
    def stride(self) -> int:
        return max(1, self.n // (self.recipe.checks_per_window or self.n))

    @property
    def threshold_scale(self) -> float:
        return (2 / self.n) / (self.recipe.threshold_share * self.epsilon)

    @property
    def query_scale(self) -> float:
        return (4 / self.n) / (self.recipe.query_share * self.epsilon)

    def threshold(self, points_per_false_alarm: float, directions: int) -> float:
        """The smallest T that meets the budget of false alarms; 1 if none below 1 does."""
        allowed = self.stride / (directions * points_per_false_alarm)
        low, high = 0.5, 1.0
        for _ in range(30):
            middle = (low + high) / 2
            if self.firing_chance(middle) > allowed:
                low = middle
            else:
                high = middle
        return high

    def firing_chance(self, threshold: float) -> float:
        """The chance that one query fires with no change, taking U as normal."""
        deviation = math.sqrt((self.n + 1) / 3) / self.n
        z = (threshold - 0.5) / deviation
        if self.query_scale == 0:
            return _normal_tail(z)
        if self.recipe.one_sided:
            # One-sided threshold noise only raises the bar, so it is left out.
            return _normal_tail(z) + _tilt(z, deviation / self.query_scale)
        # The difference of two Laplace variables is a signed mixture of the two.
        ratio = (self.threshold_scale / self.query_scale) ** 2
        query = _laplace_tail(z, deviation / self.query_scale)
        return (query - ratio * _laplace_tail(z, deviation / self.threshold_scale)) / (1 - ratio)


def _normal_tail(z: float) -> float:
    return math.erfc(z / math.sqrt(2)) / 2


def _tilt(z: float, rate: float) -> float:
    """P(N <= z < N + E), for a standard normal N and an exponential E."""
    if rate - z > 25:  # Mills' ratio, where the exact form would overflow
        return math.exp(-z * z / 2) / math.sqrt(2 * math.pi) / (rate - z)
    return math.exp(rate * (rate / 2 - z)) * _normal_tail(rate - z)


def _laplace_tail(z: float, rate: float) -> float:
    """P(N + L > z), for a standard normal N and a Laplace L."""
    return _normal_tail(z) + (_tilt(z, rate) - _tilt(-z, rate)) / 2
