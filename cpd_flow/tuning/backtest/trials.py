"""Running several choices of settings over each sensor's history, many times, with other noise each time."""

import statistics
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core import durations
from cpd_flow.core.plurals import plural
from cpd_flow.core.settings import Settings
from cpd_flow.methods.interface import needs_of
from cpd_flow.tuning.backtest.injection import Size
from cpd_flow.tuning.backtest.scoring import Incident, Score, score, total
from cpd_flow.tuning.history import SensorHistory
from cpd_flow.tuning.sample import looks_like_a_counter
from cpd_flow.tuning.steps import spread_over, with_step

Choice = Callable[[str], Settings]  # each key's settings
Tolerance = int | str | None  # a count of readings, a duration, or the usual one

USUAL_TOLERANCE = 500  # readings, or bins with `every`
_DAY = 86_400


@dataclass
class Result:
    """One choice on one sensor, or on all of them, when `key` is None. Its counts are totals over `runs`."""

    key: str | None
    settings: list[Settings]  # one for each sensor
    runs: int
    readings: int
    score: Score
    delay_seconds: list[float]
    false_alarms_a_day: float | None

    @property
    def median_delay_seconds(self) -> float | None:
        return statistics.median(self.delay_seconds) if self.delay_seconds else None


@dataclass
class Backtest:
    """`truth` is each sensor's labelled first and last rows, or the size of a step to add in each run."""

    choices: Sequence[Choice]
    truth: Mapping[str, list[tuple[int, int]]] | Size
    tolerance: Tolerance
    runs: int
    seed: int
    hertz: float | None = None  # stands in for timestamps
    notes: list[str] = field(default_factory=list)
    blind: list[tuple[str, str]] = field(default_factory=list)  # keys that need attention, and why

    def run(self, histories: Mapping[str, SensorHistory], advance: Callable[[], None]) -> list[Result]:
        """Each sensor's results, choice by choice, and then the totals. `advance` is told of each run."""
        rows = []
        for key, history in histories.items():
            try:
                rows.append(self._sensor(key, history, advance))
            except _Unusable as reason:
                self.notes.append(f"left out {key!r}, which {reason}")
            except ValueError as error:
                raise ValueError(f"{key!r}: {error}") from None
        if not rows:
            raise ValueError(f"no series can be tested: {self.notes[-1]}")
        return [result for row in rows for result in row] + [
            _in_all(column) for column in zip(*rows, strict=True)
        ]

    def _sensor(self, key: str, history: SensorHistory, advance: Callable[[], None]) -> list[Result]:
        chosen = [choice(key) for choice in self.choices]
        if not chosen[0].counter and chosen[0].watch != "trend" and looks_like_a_counter(history.values):
            self.notes.append(f"{key!r} looks like a running total; if it is one, give --counter")
        ready = [_first_row_watched_in_full(history, settings) for settings in chosen]
        scores: list[list[Score]] = [[] for _ in chosen]
        for run, (changed, incidents) in enumerate(self._cases(key, history, chosen[0], max(ready))):
            for settings, found in zip(chosen, scores, strict=True):
                found.append(score(changed.alarms(settings, f"{self.seed} {run} {key}"), incidents))
            advance()
        for settings in chosen:
            if text := history.blindness(settings, key):
                self.blind.append((key, f"under {settings.method} at epsilon {settings.epsilon:g} {text}"))
        if not isinstance(self.truth, Size):
            self._note_blind_starts(key, history, chosen, ready, [first for first, _ in self.truth[key]])
        return [self._result(key, history, s, total(found)) for s, found in zip(chosen, scores, strict=True)]

    def _cases(
        self, key: str, history: SensorHistory, settings: Settings, ready: int
    ) -> Iterator[tuple[SensorHistory, list[Incident]]]:
        """The readings and incidents of each run. Every choice gets the same ones."""
        deadlines = self._deadlines(history, settings)
        if not isinstance(self.truth, Size):
            incidents = [Incident(first, last, int(deadlines[last])) for first, last in self.truth[key]]
            yield from [(history, incidents)] * self.runs
            return
        latest = int(np.searchsorted(deadlines, len(history))) - 1
        if latest < ready:
            learning = (
                "too few to raise an alarm"
                if ready >= len(history)
                else f"{ready:,} of them before any alarm"
            )
            raise _Unusable(
                f"has no room for a step and the tolerance after it ({plural(len(history), 'reading')}, "
                f"{learning}); give more history, or a shorter --tolerance"
            )
        size = self.truth.in_units(history, settings)
        if size == 0:
            raise _Unusable("is constant and so has no σ; give the size in the sensor's units")
        rng = np.random.default_rng([self.seed, *key.encode(errors="replace")])
        for row in spread_over(ready, latest, self.runs, rng):
            yield with_step(history, row, size, settings, rng), [Incident(row, row, int(deadlines[row]))]

    def _deadlines(self, history: SensorHistory, settings: Settings) -> NDArray[np.int64]:
        """For an incident that ends at each row, the last row that is in time. It may be past the end."""
        rows = np.arange(len(history))
        if isinstance(self.tolerance, int):
            return rows + self.tolerance
        if self.tolerance is None and settings.every is None:
            return rows + USUAL_TOLERANCE
        length = durations.seconds(self.tolerance or settings.every) * (
            1 if self.tolerance else USUAL_TOLERANCE
        )
        if history.interval is not None:
            ends = history.clock + length
            return np.where(
                ends <= history.clock[-1], np.searchsorted(history.clock, ends, "right") - 1, len(rows)
            )
        if self.hertz is None:
            raise ValueError(
                "there are no timestamps, so give --tolerance as a count of readings, or give --rate"
            )
        return rows + round(length * self.hertz)

    def _note_blind_starts(
        self, key: str, history: SensorHistory, chosen: list[Settings], ready: list[int], starts: list[int]
    ) -> None:
        for settings, row in zip(chosen, ready, strict=True):
            name = f"{settings.method} at epsilon {settings.epsilon:g}"
            if row >= len(history):
                self.notes.append(f"{key!r} is too short for {name} to raise any alarm")
            elif early := sum(start < row for start in starts):
                self.notes.append(
                    f"{plural(early, 'incident')} of {key!r} began before row {row:,}, "
                    f"the first at which {name} can raise an alarm"
                )

    def _result(self, key: str, history: SensorHistory, settings: Settings, found: Score) -> Result:
        seconds, delays = history.seconds, []
        if seconds is not None:
            delays = [float(history.clock[hit.row] - history.clock[hit.incident.first]) for hit in found.hits]
        elif self.hertz is not None:
            seconds, delays = len(history) / self.hertz, [hit.delay / self.hertz for hit in found.hits]
        a_day = None if seconds is None else found.false_alarms / self.runs * _DAY / seconds
        return Result(key, [settings], self.runs, len(history), found, delays, a_day)


class _Unusable(Exception):
    """One sensor cannot be tested, though others may be."""


def _first_row_watched_in_full(history: SensorHistory, settings: Settings) -> int:
    rows, needed = history.points(settings).rows, needs_of(settings, history.interval).warm_up
    return int(rows[needed - 1]) if needed <= len(rows) else len(history)


def _in_all(results: Sequence[Result]) -> Result:
    """The sensors' daily rates add up, as they would in a fleet that ran at once."""
    rates = [result.false_alarms_a_day for result in results if result.false_alarms_a_day is not None]
    timed = len(rates) == len(results)
    return Result(
        None,
        [settings for result in results for settings in result.settings],
        results[0].runs,
        sum(result.readings for result in results),
        total(result.score for result in results),
        [delay for result in results for delay in result.delay_seconds] if timed else [],
        sum(rates) if timed else None,
    )
