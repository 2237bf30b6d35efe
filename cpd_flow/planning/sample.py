"""What a sample of healthy readings says about a sensor. NOT PRIVATE: it is read with no noise."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.window.locator import rank_sums
from cpd_flow.planning.power import round_up

Floats = NDArray[np.float64]

FEWEST_POINTS = 50
_MOST_WINDOWS = 400


@dataclass(frozen=True)
class Character:
    noise: float  # the deviation from one point to the next, in the sensor's units
    autocorrelation: float  # of ranks, one point apart
    period: int | None  # in points
    independent: bool


def characterise(points: Floats) -> Character:
    steps = np.abs(np.diff(points))
    scale = float(np.quantile(steps, 0.99)) or float(
        steps.max()
    )  # spikes are capped, and 1e300 is not squared
    noise = scale * math.sqrt(np.mean((np.minimum(steps, scale) / scale) ** 2) / 2) if scale else 0.0
    ranks = np.diff(rank_sums(points)).astype(np.float64)
    first = float(_autocorrelation(ranks)[1])
    time = np.arange(len(ranks))
    period = _period(_autocorrelation(ranks - np.polyval(np.polyfit(time, ranks, 1), time)))
    return Character(noise, first, period, period is None and first < max(0.1, 3 / math.sqrt(len(points))))


def suggest_min_change(points: Floats, n: int) -> float:
    """The least `min_change` at which windows of n points look as steady as independent noise."""
    n = min(n, len(points) // 4 * 2)
    half = n // 2
    starts = np.unique(np.linspace(0, len(points) - n, min(_MOST_WINDOWS, 20 * len(points) // n)).astype(int))
    halves = [(np.sort(points[s : s + half]), np.sort(points[s + half : s + n])) for s in starts]
    # About the largest that S gets by chance in this many windows.
    chance = (math.sqrt(2 * math.log(len(starts))) + 0.5) * half * math.sqrt((n + 1) / 3)

    def steady(delta: float) -> bool:
        return all(
            abs(np.searchsorted(new + delta, old).sum() - np.searchsorted(old + delta, new).sum()) <= chance
            for old, new in halves
        )

    if steady(0.0):
        return 0.0
    high = float(np.ptp(points))
    low = high * 1e-9
    while high > 1.02 * low:
        middle = math.sqrt(low) * math.sqrt(high)
        low, high = (low, middle) if steady(middle) else (middle, high)
    return round_up(high)


def _autocorrelation(values: Floats) -> Floats:
    spectrum = np.fft.rfft(values - values.mean(), 2 * len(values))
    sums = np.fft.irfft(np.abs(spectrum) ** 2)[: len(values)]
    return sums / sums[0] if sums[0] > 1e-6 else np.zeros(len(values))


def _period(correlation: Floats) -> int | None:
    """The first lag at which the correlation, having fallen, climbs back nearly to its best."""
    usable = correlation[: len(correlation) // 3]
    rebound = np.where(usable - np.minimum.accumulate(usable) > 0.3, usable, 0.0)
    if rebound.max() < max(0.25, 4 / math.sqrt(len(correlation))):
        return None
    lag = int(np.argmax(rebound >= 0.8 * rebound.max()))
    period = float(lag + np.argmax(usable[lag : lag + lag // 3 + 1]))
    # A broad peak leaves its top uncertain by a lag or two. Its later repeats pin it down.
    repeat = 2
    while (repeat + 0.25) * period + 1 < len(usable) and repeat <= 32:
        first, last = math.ceil((repeat - 0.25) * period), math.floor((repeat + 0.25) * period)
        period = (first + int(np.argmax(usable[first : last + 1]))) / repeat
        repeat *= 2
    return round(period)
