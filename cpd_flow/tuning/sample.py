"""What `plan --sample` learns from healthy readings: their noise, their cycles, and whether they drift.

The results are NOT PRIVATE, because the sample is read with no noise.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cpd_flow.core import durations
from cpd_flow.core.budget import readings_per_point
from cpd_flow.core.plurals import plural
from cpd_flow.core.transforms import to_points
from cpd_flow.methods.window.locator import rank_sums
from cpd_flow.tuning import cycles
from cpd_flow.tuning.history import Floats, SensorHistory
from cpd_flow.tuning.methods import shared_settings
from cpd_flow.tuning.words import round_up

MIN_POINTS = 50
_MAX_WINDOWS = 400
_MIN_RISES = 20


@dataclass(frozen=True)
class SampleFacts:
    noise: float  # the deviation from one point to the next, in the sensor's units
    autocorrelation: float  # between the ranks of neighbouring points
    period: int | None  # the shortest cycle, in points
    independent: bool
    counter: bool = False
    seasons: tuple[int | str, ...] = ()  # its cycles as `season` takes them, shortest first


@dataclass(frozen=True, repr=False)
class Sample:
    history: SensorHistory
    points: Floats  # what the method compares: levels, slopes or spreads, according to `watch`
    facts: SampleFacts
    level: float  # the median, after any transform


def study(history: SensorHistory, chosen: dict[str, Any]) -> Sample:
    """Measure a sample. One that looks like a running total is measured by its rate, unless `chosen` says
    not.
    """
    once = history.without_resends()
    counter = chosen.get("counter", chosen.get("watch") != "trend" and looks_like_a_counter(once.values))
    history = once if counter else history
    settings = shared_settings(chosen | {"counter": counter})
    prepared = history.points(settings)
    points = to_points(prepared.values, settings.watch, settings.transform)
    if len(points) < MIN_POINTS:
        has = plural(len(prepared.values), "bin") if settings.every else plural(len(history), "reading")
        least = MIN_POINTS * readings_per_point(settings.watch) + counter
        raise ValueError(f"the sample has {has}; give at least {least}")
    # Cycles and noise are measured on the levels, but independence on whatever the method compares.
    levels = SensorHistory(to_points(prepared.values, "level", settings.transform), prepared.times)
    period, seasons = _cycles_of(levels, settings.timezone)
    ranked = characterise(points)
    independent = ranked.independent and not (period and settings.watch == "level")
    facts = SampleFacts(
        noise_of(levels.values), ranked.autocorrelation, period, independent, counter, seasons
    )
    return Sample(history, points, facts, float(np.median(levels.values)))


def looks_like_a_counter(values: Floats) -> bool:
    """Whether the values rise often, fall rarely, and lose at least half whenever they do fall."""
    rises, falls = values[1:] > values[:-1], values[1:] < values[:-1]
    only_resets = (values[1:][falls] <= values[:-1][falls] / 2).all() and 10 * falls.sum() <= rises.sum()
    return bool(values.min() >= 0 and rises.sum() >= _MIN_RISES and only_resets)


def noise_of(points: Floats) -> float:
    """Estimate the noise's deviation from successive differences, which drift hardly affects.

    The differences are capped, to ignore spikes, and scaled before squaring, so that 1e300 does not overflow.
    """
    steps = np.abs(np.diff(points))
    scale = float(np.quantile(steps, 0.99)) or float(steps.max())
    return scale * math.sqrt(np.mean((np.minimum(steps, scale) / scale) ** 2) / 2) if scale else 0.0


def characterise(points: Floats) -> SampleFacts:
    """Measure what the values show without their timestamps."""
    ranks = _ranks(points)
    first, period = float(cycles.autocorrelation(ranks)[1]), cycles.counted_period(ranks)
    independent = period is None and first < max(0.1, 3 / math.sqrt(len(points)))
    return SampleFacts(noise_of(points), first, period, independent)


def suggest_min_change(points: Floats, n: int) -> float:
    """Find the least `min_change` at which windows of `n` points look as steady as independent noise."""
    n = min(n, len(points) // 4 * 2)
    half = n // 2
    starts = np.unique(np.linspace(0, len(points) - n, min(_MAX_WINDOWS, 20 * len(points) // n)).astype(int))
    halves = [(np.sort(points[s : s + half]), np.sort(points[s + half : s + n])) for s in starts]
    # Roughly the largest rank statistic that independent noise would give in this many windows.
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
    """Return the shortest cycle as a count of points, and every cycle as a value for `season`."""
    ranks, interval = _ranks(series.values), series.interval
    counted = cycles.counted_period(ranks)
    found = [] if interval is None else cycles.calendar_cycles(ranks, series.times, interval, timezone)
    if interval is None or not found:
        return counted, () if counted is None else (_as_season(counted, interval),)
    period = round(found[0] / interval)
    if counted and counted <= period / 2:  # a shorter cycle, such as an hourly one, is listed first
        return counted, (_as_season(counted, interval), *map(durations.as_text, found))
    return period, tuple(map(durations.as_text, found))


def _as_season(period: int, interval: float | None) -> int | str:
    """Write the period as a duration if the interval is exact, since a duration stays in step across gaps."""
    if interval is None or interval < 0.001 or not math.isclose(interval, round(interval, 3), abs_tol=1e-6):
        return period
    return durations.as_text(period * round(interval, 3))


def lengthened(
    history: SensorHistory, times_over: float, cycle: int | str | None, counter: str | None
) -> SensorHistory:
    """Repeat a sample that is too short for a method to learn from, adding no step at the joins.

    Whole cycles are repeated. With no cycle, the sample is played forwards and backwards by turns. `counter`
    is the `counter_kind` of a running total, and otherwise None.
    """
    if times_over <= 1:
        return history
    rows, seconds = _whole_cycles(history, cycle)
    copies = int(times_over * len(history) / rows) + 1
    once = history.values[:rows]
    if counter:
        once = np.maximum(-np.inf if counter == "net" else 0, np.diff(once, prepend=once[0]))
    if cycle is None:
        values = np.concatenate([once[::-1] if number % 2 else once for number in range(copies)])
    else:  # each copy starts at the level where the last one ended
        span = cycle if isinstance(cycle, int) else round(durations.seconds(cycle) / (history.interval or 1))
        drift = 0.0 if counter else once[-span:].mean() - once[:span].mean()
        values = np.concatenate([once + number * drift for number in range(copies)])
    times = np.concatenate([history.times[:rows] + number * seconds for number in range(copies)])
    return SensorHistory(values.cumsum() if counter else values, times)


def _whole_cycles(history: SensorHistory, cycle: int | str | None) -> tuple[int, float]:
    """Return how many rows, and how many seconds, the sample's complete cycles take up."""
    rows = len(history) - (len(history) % cycle if isinstance(cycle, int) else 0) or len(history)
    if history.interval is None:
        return rows, 0.0
    clock = history.clock - history.clock[0]
    seconds = clock[rows - 1] + history.interval
    if isinstance(cycle, str):
        period = durations.seconds(cycle)
        seconds = max(1, (seconds + history.interval / 2) // period) * period
        rows = int(np.searchsorted(clock, seconds - history.interval / 2))
    return rows, float(seconds)
