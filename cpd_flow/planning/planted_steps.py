"""Trying settings on the sample itself, where simulated noise would leave out its drift and its cycles."""

import statistics
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from cpd_flow.core.method import needs_of
from cpd_flow.core.settings import Settings, readings_per_point
from cpd_flow.planning.history import SensorHistory
from cpd_flow.planning.power import Power
from cpd_flow.planning.sample import Sample
from cpd_flow.planning.steps import spread_over, with_step

_QUIET_RUNS, _STEPS, _MOST_MISSES = 5, 20, 2
_FURTHEST = 10  # times the least that a step needs; the rest of a long sample would only slow the runs
_SHIFTS = [round(base * 10.0**power, 2) for power in range(-1, 4) for base in (1, 1.5, 2, 3, 5, 7)]


def false_alarms(sample: Sample, settings: Settings) -> float | None:
    """In one pass. None if the sample ends before the method can raise any."""
    if (
        len(sample.points) * readings_per_point(settings.watch)
        <= needs_of(settings, sample.history.interval).warm_up
    ):
        return None
    return statistics.fmean(len(sample.history.alarms(settings, str(run))) for run in range(_QUIET_RUNS))


class PlantedSteps:
    """Steps at the same places for each of some rival settings. A shift is in units of `sigma`."""

    def __init__(self, sample: Sample, rivals: Sequence[Settings], sigma: float) -> None:
        self._history, self._sigma = sample.history, sigma
        self._rows = sample.history.points(rivals[0]).rows
        self._wait = max(needs_of(settings).patience for settings in rivals)
        first = max(needs_of(settings, sample.history.interval).warm_up for settings in rivals)
        last = min(len(self._rows) - self._wait - 1, _FURTHEST * (first + self._wait))
        self.places = (
            list(spread_over(first, last, _STEPS, np.random.default_rng(0))) if first <= last else []
        )

    def try_shift(self, settings: Settings, shift: float) -> Power:
        delays = [delay for delay in self._delays(settings, shift) if delay is not None]
        return Power(len(delays) / _STEPS, int(statistics.median(delays)) if delays else None, None, None)

    def smallest_shift(self, settings: Settings) -> float | None:
        """The first of some round shifts that is caught nine times in ten."""

        def is_reliable(shift: float) -> bool:
            misses = (delay for delay in self._delays(settings, shift) if delay is None)
            return len(list(islice(misses, _MOST_MISSES + 1))) <= _MOST_MISSES

        place = bisect_left(_SHIFTS, True, key=is_reliable)
        return _SHIFTS[place] if place < len(_SHIFTS) else None

    def _delays(self, settings: Settings, shift: float) -> Iterator[int | None]:
        history, rows, rng = self._history, self._rows, np.random.default_rng(0)
        size = shift * self._sigma * (-1 if settings.direction == "down" else 1)
        for run, at in enumerate(self.places):
            row, end = int(rows[at]), int(rows[at + self._wait]) + 1
            changed = with_step(
                SensorHistory(history.values[:end], history.times[:end]), row, size, settings, rng
            )
            later = [alarm for alarm in changed.alarms(settings, str(run)) if alarm >= row]
            yield int(np.searchsorted(rows, later[0])) - at if later else None
