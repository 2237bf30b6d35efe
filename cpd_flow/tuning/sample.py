"""What a sample of healthy readings says about a sensor. NOT PRIVATE: it is read with no noise."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cpd_flow.core import durations
from cpd_flow.core.budget import readings_per_point
from cpd_flow.core.plurals import plural
from cpd_flow.core.transforms import to_points
from cpd_flow.methods.window.locator import rank_sums
from cpd_flow.tuning import cycles
from cpd_flow.tuning.history import Floats, SensorHistory
from cpd_flow.tuning.methods import unlimited
from cpd_flow.tuning.power import round_up

FEWEST_POINTS = 50
_MOST_WINDOWS = 400
_FEWEST_RISES = 20


@dataclass(frozen=True)
class SampleFacts:
    noise: float  # the deviation from one point to the next, in the sensor's units
    autocorrelation: float  # of ranks, one point apart
    period: int | None  # in points
    independent: bool
    counter: bool = False
    seasons: tuple[int | str, ...] = ()  # its cycles as `season` takes them, shortest first


@dataclass(frozen=True, repr=False)
class Sample:
    history: SensorHistory
    points: Floats  # what is ranked
    character: SampleFacts
    level: float  # the median, after any transform


def study(history: SensorHistory, chosen: dict[str, Any]) -> Sample:
    """A running total is studied by its rate, unless `chosen` says whether it is a counter."""
    once = history.without_resends()
    counter = chosen.get("counter", chosen.get("watch") != "trend" and looks_like_a_counter(once.values))
    history = once if counter else history
    settings = unlimited(chosen | {"counter": counter})
    prepared = history.points(settings)
    points = to_points(prepared.values, settings.watch, settings.transform)
    if len(points) < FEWEST_POINTS:
        has = plural(len(prepared.values), "bin") if settings.every else plural(len(history), "reading")
        least = FEWEST_POINTS * readings_per_point(settings.watch) + counter
        raise ValueError(f"the sample has {has}; give at least {least}")
    # The cycle and the noise are the readings'. Independence is asked of the points that are ranked.
    levels = SensorHistory(to_points(prepared.values, "level", settings.transform), prepared.times)
    period, seasons = _cycles_of(levels, settings.timezone)
    ranked = characterise(points)
    independent = ranked.independent and not (period and settings.watch == "level")
    character = replace(ranked, noise=noise_of(levels.values), period=period, independent=independent)
    character = replace(character, counter=counter, seasons=seasons)
    return Sample(history, points, character, float(np.median(levels.values)))


def looks_like_a_counter(values: Floats) -> bool:
    """It rises often, and falls only now and then, and then most of the way to zero."""
    rises, falls = values[1:] > values[:-1], values[1:] < values[:-1]
    only_resets = (values[1:][falls] <= values[:-1][falls] / 2).all() and 10 * falls.sum() <= rises.sum()
    return bool(values.min() >= 0 and rises.sum() >= _FEWEST_RISES and only_resets)


def noise_of(points: Floats) -> float:
    """From successive differences, which drift hardly moves. Spikes are capped, and 1e300 is not squared."""
    steps = np.abs(np.diff(points))
    scale = float(np.quantile(steps, 0.99)) or float(steps.max())
    return scale * math.sqrt(np.mean((np.minimum(steps, scale) / scale) ** 2) / 2) if scale else 0.0


def characterise(points: Floats) -> SampleFacts:
    """What the values alone show, without their timestamps."""
    ranks = _ranks(points)
    first, period = float(cycles.autocorrelation(ranks)[1]), cycles.counted_period(ranks)
    independent = period is None and first < max(0.1, 3 / math.sqrt(len(points)))
    return SampleFacts(noise_of(points), first, period, independent)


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


def _ranks(points: Floats) -> Floats:
    return np.diff(rank_sums(points)).astype(np.float64)


def _cycles_of(series: SensorHistory, timezone: str | None) -> tuple[int | None, tuple[int | str, ...]]:
    """The shortest cycle as a count of points, and each cycle as a `season`."""
    ranks, interval = _ranks(series.values), series.interval
    counted = cycles.counted_period(ranks)
    found = [] if interval is None else cycles.calendar_cycles(ranks, series.times, interval, timezone)
    if interval is None or not found:
        return counted, () if counted is None else (_as_season(counted, interval),)
    period = round(found[0] / interval)
    if counted and counted <= period / 2:  # an hourly cycle repeats each day too
        return counted, (_as_season(counted, interval), *map(durations.as_text, found))
    return period, tuple(map(durations.as_text, found))


def _as_season(period: int, interval: float | None) -> int | str:
    """A duration stays in step across a gap, but only if it is exact."""
    if interval is None or interval < 0.001 or not math.isclose(interval, round(interval, 3), abs_tol=1e-6):
        return period
    return durations.as_text(period * round(interval, 3))
