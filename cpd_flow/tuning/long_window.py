"""A model of `tuned` and `paper` for windows that are too long to run hundreds of times.

It draws the rank statistic instead of the readings: what the change adds to it, the random walk that ranks
make by chance, and the mechanism's noise. Its cost does not grow with the window. Lengths are in windows.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.settings import Settings
from cpd_flow.core.transforms import to_points
from cpd_flow.methods.window.calibration import Calibration
from cpd_flow.methods.window.locator import Locator
from cpd_flow.methods.window.traits import calibrate
from cpd_flow.tuning.simulation import Catch, with_change

Floats = NDArray[np.float64]

_MOST_CHECKS = 200  # in a window; where there are more, one stands for its neighbours
_SMALL_WINDOW = 2000


def runs(settings: Settings, shift: float, count: int) -> Iterator[Catch | None]:
    """The experiment of `power.detector_runs`."""
    rng, (calibration, threshold) = np.random.default_rng(0), calibrate(settings, settings.window)
    signed = -shift if settings.direction == "down" else shift
    seen, whole = (_lead(signed, settings.watch, least) for least in (settings.min_change, 0.0))
    wait = calibration.recipe.wait * settings.gamma
    for _ in range(count):
        delay = _alarm_delay(rng, calibration, threshold - 0.5, seen, settings.direction == "both")
        if delay is None:
            yield None
        else:
            error = _error(rng, calibration, settings.gamma, 1 - delay - wait, whole)
            yield Catch(*(length * settings.window for length in (delay, delay + wait, error)))


@lru_cache(maxsize=256)
def _lead(shift: float, watch: str, min_change: float) -> float:
    """How far U gets from 1/2 when one half of the window has changed, and the other has not."""
    noise = np.random.default_rng(0).normal(size=50_000)
    old = np.sort(to_points(noise, watch, None))
    new = np.sort(to_points(with_change(noise, np.arange(len(noise)), shift, watch), watch, None))
    rises, falls = (np.searchsorted(a + min_change, b).sum() for a, b in ((old, new), (new, old)))
    return float(abs(rises - falls) / len(old) ** 2 / 2)


def _alarm_delay(
    rng: np.random.Generator, calibration: Calibration, bar: float, lead: float, both_ways: bool
) -> float | None:
    """None if no alarm comes, or the first is early or points the wrong way."""
    checks = min(calibration.n // calibration.stride // 2 * 2, _MOST_CHECKS)
    walk = np.cumsum(rng.normal(size=int(2.5 * checks) + 1)) / math.sqrt(12 * calibration.n * checks)
    chance = 2 * (walk[checks:] - 2 * walk[checks // 2 : -checks // 2] + walk[:-checks])
    since = np.arange(len(chance)) / checks - rng.uniform(0, 0.5)
    statistic = chance + lead * np.clip(1 - np.abs(2 * since - 1), 0, 1)

    one_sided, stands_for = calibration.recipe.one_sided, calibration.n / calibration.stride / checks
    bar += calibration.threshold_scale * _largest_noise(rng, np.ones(1), one_sided)[0]
    noise = calibration.query_scale * _largest_noise(rng, np.full((2, len(since)), stands_for), one_sided)
    right, wrong = statistic + noise[0] > bar, (noise[1] - statistic > bar) & both_ways
    first = np.argmax(right | wrong)
    return float(since[first]) if right[first] and not wrong[first] and 0 <= since[first] <= 1 else None


def _error(rng: np.random.Generator, calibration: Calibration, gamma: float, at: float, lead: float) -> float:
    """How far the locator's answer is from a change `at` this share of its window."""
    n, recipe = calibration.n, calibration.recipe
    places, weights = _candidates(n, gamma, at)
    walk = np.cumsum(rng.normal(size=len(places) + 1) * np.sqrt(np.diff(places, prepend=0, append=1) / 3 / n))
    chance = walk[:-1] - places * walk[-1]
    sums = chance + 2 * lead * np.maximum(0, np.minimum(places * (1 - at), at * (1 - places)))
    noise = _largest_noise(rng, weights, recipe.one_sided) * _locator_scale(calibration, gamma)
    return float(abs(places[np.argmax(sums / (places * (1 - places)) ** recipe.power + noise)] - at))


def _candidates(n: int, gamma: float, at: float) -> tuple[Floats, Floats]:
    """Splits that lie closer together near the change, and how many true candidates each stands for."""
    away = np.geomspace(1 / n, 1, 100)
    places = np.unique(
        np.clip(np.rint(n * np.concatenate((at - away, [at], at + away))) / n, gamma, 1 - gamma)
    )
    return places, np.maximum(1, n * np.gradient(places))


@lru_cache(maxsize=256)
def _locator_scale(calibration: Calibration, gamma: float) -> float:
    """In these units the noise is inversely proportional to the window, so a short one gives its scale."""
    recipe = calibration.recipe
    small = Locator(recipe, _SMALL_WINDOW, gamma, recipe.locator_share * calibration.epsilon)
    return float(small.width(1) / small.epsilon * _SMALL_WINDOW ** (2 * recipe.power - 1) / calibration.n)


def _largest_noise(rng: np.random.Generator, counts: Floats, one_sided: bool) -> Floats:
    """For each count, the largest of that many exponential or Laplace draws of scale 1."""
    above = -np.expm1(-rng.exponential(size=counts.shape) / counts)
    laplace = np.where(above < 0.5, -np.log(2 * above), np.log(2 * (1 - above)))
    return np.where(one_sided, -np.log(above), laplace)
