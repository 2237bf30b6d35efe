"""Trying settings on the sample itself. Simulated noise would leave out its ties, drift and cycles."""

import math
import statistics
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.budget import readings_per_point
from cpd_flow.core.settings import Settings
from cpd_flow.methods.interface import needs_of
from cpd_flow.tuning.history import Floats, SensorHistory
from cpd_flow.tuning.lengthening import lengthened
from cpd_flow.tuning.power import Power, summed_up
from cpd_flow.tuning.sample import Sample
from cpd_flow.tuning.simulation import Catch, catch_in, from_index
from cpd_flow.tuning.steps import change_of, changed, spread_over

_QUIET_RUNS, _STEPS, _MOST_MISSES = 5, 20, 2
_FURTHEST = 10  # times the least that a step needs; the rest of a long sample would only slow the runs
_SHIFTS = [round(base * 10.0**power, 3) for power in range(-2, 4) for base in (1, 1.2, 1.5, 2, 3, 4, 5, 7)]


def false_alarms(sample: Sample, settings: Settings) -> float | None:
    """In one pass. None if the sample ends before the method can raise any."""
    if (
        len(sample.points) * readings_per_point(settings.watch)
        <= needs_of(settings, sample.history.interval).blind
    ):
        return None
    return statistics.fmean(len(sample.history.alarms(settings, str(run))) for run in range(_QUIET_RUNS))


class PlantedSteps:
    """Steps at the same places for all rival settings. A shift is in `sigma`s, after any transform."""

    def __init__(self, sample: Sample, rivals: Sequence[Settings], sigma: float) -> None:
        history, facts, self._sigma = sample.history, sample.character, sigma
        needs = [needs_of(settings, history.interval) for settings in rivals]
        self._wait = max(own.patience for own in needs)
        first = max(own.warm_up for own in needs) + self._wait  # by then each knows the sensor's habits
        times_over = (first + 3 * self._wait) / len(history.points(rivals[0]).rows)
        cycle = facts.seasons[-1] if facts.seasons else None
        self._history = lengthened(
            history, times_over, cycle, rivals[0].counter_kind if facts.counter else None
        )
        points = self._history.points(rivals[0])
        self._rows, self._first_index = points.rows, points.first_index
        last = min(len(self._rows) - 2 * self._wait, _FURTHEST * first)
        self._places = list(spread_over(min(first, last), last - 1, _STEPS, np.random.default_rng(0)))

    def try_shift(self, settings: Settings, shift: float) -> Power:
        return summed_up(list(self._runs(settings, shift)))

    def smallest_shift(self, settings: Settings) -> float | None:
        """The first of some round shifts that is caught nine times in ten."""

        def is_reliable(shift: float) -> bool:
            misses = (catch for catch in self._runs(settings, shift) if catch is None)
            return len(list(islice(misses, _MOST_MISSES + 1))) <= _MOST_MISSES

        place = bisect_left(_SHIFTS, True, key=is_reliable)
        return _SHIFTS[place] if place < len(_SHIFTS) else None

    def _runs(self, settings: Settings, shift: float) -> Iterator[Catch | None]:
        history, rng = self._history, np.random.default_rng(0)
        # A bin is made when the first reading of the next one comes.
        points = np.searchsorted(self._rows, np.arange(len(history)), "right" if settings.every else "left")
        for run, place in enumerate(self._places):
            at, end = place + self._first_index, int(self._rows[place + 2 * self._wait]) + 1
            until = SensorHistory(history.values[:end], history.times[:end])
            change = self._change(points[:end] - place, shift, settings, rng)
            events = changed(until, change, settings, settings.transform).events(settings, str(run))
            yield catch_in(from_index(events, at), at, self._wait, settings)

    def _change(
        self, since: NDArray[np.int64], shift: float, settings: Settings, rng: np.random.Generator
    ) -> Floats:
        size, falls = shift * self._sigma, settings.direction == "down"
        if settings.watch != "spread":
            return change_of(since, -size if falls else size, settings.watch, rng)
        # So much noise multiplies the sensor's own by 1 + shift. For a fall, it comes before the change.
        return change_of(-1 - since if falls else since, size * math.sqrt(1 + 2 / shift), "spread", rng)
