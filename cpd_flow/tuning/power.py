"""Measuring what settings can detect, by planting steps and counting how many the real detector catches.

`Simulator` plants them in normal noise, and `SampleTrials` in the user's sample. A *shift* is a step's size
in deviations of the noise (sigmas).
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core import budget, durations
from cpd_flow.core.settings import Settings
from cpd_flow.methods.interface import needs_of
from cpd_flow.tuning.history import SensorHistory
from cpd_flow.tuning.methods import PROFILES
from cpd_flow.tuning.sample import Sample, lengthened
from cpd_flow.tuning.trials import Incident, Trial, plant, spread_over
from cpd_flow.tuning.words import round_up

RELIABLE = 0.9  # the share of steps that settings must catch
LONGEST_WINDOW_RUN = 20_000  # the thousands of runs in a search would take minutes with a longer one

_LARGEST_SHIFT = 64.0
_USUAL_SEASON, _LONGEST_SEASON_RUN = 96, 2000  # readings
_CLEAN_START = 50  # this many catches in a row leave little doubt that nine in ten are caught
_STEPS_IN_A_SAMPLE, _MAX_MISSES = 20, 2
_ROUND_SHIFTS = [round(n * 10.0**power, 3) for power in range(-2, 4) for n in (1, 1.2, 1.5, 2, 3, 4, 5, 7)]


class Catch(NamedTuple):
    """How many points lay between a step and its alarm, its change-point event, and the place reported."""

    alarm_delay: float
    delay: float
    error: float


@dataclass(frozen=True)
class Power:
    """The share of steps caught and, among those, the median delays and the 90th percentile of the error."""

    caught: float
    alarm_delay: int | None
    delay: int | None
    error: int | None

    @classmethod
    def of(cls, runs: Iterable[Catch | None]) -> "Power":
        runs = list(runs)
        caught = [catch for catch in runs if catch is not None]
        if not caught:
            return cls(0.0, None, None, None)
        alarms, delays, errors = np.array(caught).T
        error = math.ceil(np.quantile(errors, 0.9))
        return cls(len(caught) / len(runs), int(np.median(alarms)), int(np.median(delays)), error)


class Simulator:
    """Tries settings, as `for_simulation` gives them, on seeded normal noise.

    It remembers its answers, so that the sensors of a fleet can share them. It calls `advance` for each run.
    """

    def __init__(self, advance: Callable[[], None] = lambda: None) -> None:
        self._advance = advance
        self._outcomes: dict[tuple[Settings, float], Power] = {}
        self._verdicts: dict[tuple[Settings, float], bool] = {}

    def try_shift(self, settings: Settings, shift: float) -> Power:
        if (settings, shift) not in self._outcomes:
            self._outcomes[settings, shift] = Power.of(self.runs(settings, shift))
        return self._outcomes[settings, shift]

    def smallest_shift(self, settings: Settings) -> float | None:
        """Find the smallest shift that is caught nine times in ten, to two figures, or None if none is."""
        low, high = 0.1 / math.sqrt(settings.window), _LARGEST_SHIFT + 2 * settings.min_change
        if not self._is_reliable(settings, high):
            return None
        while high > 1.04 * low:
            middle = math.sqrt(low * high)
            low, high = (low, middle) if self._is_reliable(settings, middle) else (middle, high)
        return round_up(high)

    def smallest_window(
        self, chosen: dict[str, Any], sigma: float | None, shift: float, multiple: int
    ) -> int | None:
        """Find the shortest window, in steps of `multiple`, that catches `shift` nine times in ten."""

        def works(steps: int) -> bool:
            try:
                settings = for_simulation(Settings(**dict[str, Any](chosen, window=steps * multiple)), sigma)
            except ValueError:  # too short to detect anything; the caller has checked the other fields
                return False
            return self._is_reliable(settings, shift)

        low, high, limit = 0, 1, LONGEST_WINDOW_RUN // multiple
        while high > limit or not works(high):
            if high >= limit:
                return None
            low, high = high, min(2 * high, limit)
        while high - low > max(1, high // 50):
            middle = (low + high) // 2
            low, high = (low, middle) if works(middle) else (middle, high)
        return high * multiple

    def runs(self, settings: Settings, shift: float) -> Iterator[Catch | None]:
        """Plant one step in each of many fresh series, and yield its catch, or None for a miss."""
        profile, rng = PROFILES[settings.method], np.random.default_rng(0)
        # At a small epsilon the privacy noise outweighs the sensor's, so halving epsilon just doubles every
        # length. A method that would be slow to run is therefore run at a larger one, and scaled.
        scale = max(1.0, profile.least_epsilon_run / settings.epsilon)
        if scale > 1:
            rarity = max(1.0, settings.false_alarm_every / scale)
            settings = replace(settings, epsilon=settings.epsilon * scale, false_alarm_every=rarity)
        _, warm_up, wait, _ = needs_of(settings)
        for run in range(profile.runs):
            at = warm_up * profile.warm_ups_before_step + int(rng.integers(wait // 2))
            since = np.arange(at + wait + wait // 4) - at
            history = _with_shift(
                SensorHistory.of(rng.normal(size=len(since))), since, shift, 1, settings, rng
            )
            trial = Trial(history, [Incident(at, at, at + wait)], str(run))
            catch = _catch(trial, at, _scaled_for(shift, settings), profile.early_alarm_is_a_miss)
            self._advance()
            yield catch and Catch(*(scale * length for length in catch))

    def _is_reliable(self, settings: Settings, shift: float) -> bool:
        if (settings, shift) not in self._verdicts:
            count = PROFILES[settings.method].runs
            self._verdicts[settings, shift] = _mostly_caught(self.runs(settings, shift), count)
        return self._verdicts[settings, shift]


class SampleTrials:
    """Tries settings on the sample itself, whose ties, drift and cycles simulated noise would lack.

    The steps are planted at the same places for all the `rivals`, so that their results can be compared.
    """

    def __init__(self, sample: Sample, rivals: Sequence[Settings], sigma: float) -> None:
        history, facts, self._sigma = sample.history, sample.facts, sigma
        needs = [needs_of(settings, history.interval) for settings in rivals]
        self._wait = max(need.patience for need in needs)
        first = max(need.warm_up for need in needs) + self._wait  # by then every rival has learned the sensor
        times_over = (first + 3 * self._wait) / len(history.points(rivals[0]).rows)
        cycle = facts.seasons[-1] if facts.seasons else None
        self._history = lengthened(
            history, times_over, cycle, rivals[0].counter_kind if facts.counter else None
        )
        points = self._history.points(rivals[0])
        self._rows, self._first_index = points.rows, points.first_index
        last = min(len(self._rows) - 2 * self._wait, 10 * first)  # later steps would only slow the runs
        rng = np.random.default_rng(0)
        self._step_points = list(spread_over(min(first, last), last - 1, _STEPS_IN_A_SAMPLE, rng))

    def try_shift(self, settings: Settings, shift: float) -> Power:
        return Power.of(self._runs(settings, shift))

    def smallest_shift(self, settings: Settings) -> float | None:
        """Find the smallest round shift that is caught nine times in ten, or None if none is."""

        def is_reliable(shift: float) -> bool:
            misses = (catch for catch in self._runs(settings, shift) if catch is None)
            return len(list(islice(misses, _MAX_MISSES + 1))) <= _MAX_MISSES

        index = bisect_left(_ROUND_SHIFTS, True, key=is_reliable)
        return _ROUND_SHIFTS[index] if index < len(_ROUND_SHIFTS) else None

    def _runs(self, settings: Settings, shift: float) -> Iterator[Catch | None]:
        history, rng = self._history, np.random.default_rng(0)
        # Find each row's point. A bin's own row is that of the reading that closes it, in the next bin.
        points = np.searchsorted(self._rows, np.arange(len(history)), "right" if settings.every else "left")
        for run, index in enumerate(self._step_points):
            row, deadline, last = (int(self._rows[index + waits * self._wait]) for waits in range(3))
            until = SensorHistory(history.values[: last + 1], history.times[: last + 1])
            changed = _with_shift(until, points[: last + 1] - index, shift, self._sigma, settings, rng)
            trial = Trial(changed, [Incident(row, row, deadline)], str(run))
            yield _catch(trial, index + self._first_index, _scaled_for(shift, settings))


def for_simulation(settings: Settings, sigma: float | None, interval: float | None = None) -> Settings:
    """Return settings that treat noise of deviation 1 as these treat points `interval` seconds apart."""
    season = settings.cycle
    if season is not None and not isinstance(season, int):
        season = round(durations.seconds(season) / interval) if interval else _USUAL_SEASON
    least = settings.min_change / (sigma or 1)
    kept = ("window", "gamma", "method", "direction", "watch", "threshold", "false_alarm_every")
    return Settings(
        **{name: getattr(settings, name) for name in kept},
        season=season and min(max(2, season), _LONGEST_SEASON_RUN),
        epsilon=budget.per_point(settings),
        # Rounded up by at most 5%, so that sensors which are nearly alike share one simulation.
        min_change=1.05 ** math.ceil(math.log(least, 1.05)) if least else 0.0,
    )


def _with_shift(
    history: SensorHistory,
    since: NDArray[np.int64],
    shift: float,
    sigma: float,
    settings: Settings,
    rng: np.random.Generator,
) -> SensorHistory:
    """Plant a step of `shift` sigmas, which is a rise unless the settings watch only for falls."""
    size, falls = shift * sigma, settings.direction == "down"
    if settings.watch == "spread":
        # Adding this much noise multiplies the deviation by 1 + shift. For a fall, add it before the step.
        since, size = -1 - since if falls else since, size * math.sqrt(1 + 2 / shift)
    elif falls:
        size = -size
    return plant(history, since, size, settings, rng, settings.transform)


def _scaled_for(shift: float, settings: Settings) -> Settings:
    """The settings to run on a history from `_with_shift`.

    A planted fall in spread starts from noise 1 + shift times the sensor's, so `min_change` must grow alike.
    """
    if settings.watch == "spread" and settings.direction == "down":
        return replace(settings, min_change=settings.min_change * (1 + shift))
    return settings


def _catch(trial: Trial, at: int, settings: Settings, early_alarm_is_a_miss: bool = False) -> Catch | None:
    """The step at point `at` is caught if an alarm hits it, points the right way, and is then located."""
    found, detections = trial.run(settings)
    if not found.hits or (early_alarm_is_a_miss and detections[0].row < found.hits[0].row):
        return None
    _, alarm, change = next(one for one in detections if one.row == found.hits[0].row)
    if change is None or alarm.direction != ("down" if settings.direction == "down" else "up"):
        return None
    return Catch(alarm.detected_index - at, change.detected_index - at, abs(change.index - at))


def _mostly_caught(runs: Iterator[Catch | None], count: int) -> bool:
    """Whether nine in ten of `count` runs are catches. It stops as soon as the answer is plain."""
    missed = 0
    for done, catch in enumerate(runs, 1):
        missed += catch is None
        if missed > round((1 - RELIABLE) * count) or missed > 5 + 0.2 * done:
            return False
        if done >= _CLEAN_START and missed <= (done - _CLEAN_START) / 20:
            break
    return True
