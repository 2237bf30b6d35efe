"""Running a backtest of single sensors. Start at `Backtest.run`.

Each choice of settings is run over each sensor's history many times, with other privacy noise each time. Its
alarms are scored against the user's incidents, or against a step that `--inject` plants.
"""

import math
import re
import statistics
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core import durations
from cpd_flow.core.plurals import plural
from cpd_flow.core.prepare.chain import KEEP_ALL, Dropping, rows_kept
from cpd_flow.core.settings import Settings
from cpd_flow.files.series import Series
from cpd_flow.methods.interface import needs_of
from cpd_flow.tuning.history import SensorHistory
from cpd_flow.tuning.sample import looks_like_a_counter, noise_of
from cpd_flow.tuning.trials import Incident, Score, Trial, plant, spread_over, total

Choice = Callable[[str], Settings]  # one candidate config, which gives each key its settings
Incidents = Mapping[str, list[tuple[int, int]]]  # for each key, the first and last row of each incident
Tolerance = int | str | None  # a count of readings, a duration, or None for `USUAL_TOLERANCE`

USUAL_TOLERANCE = 500  # readings, or bins with `every`
_DAY = 86_400


@dataclass(frozen=True)
class Size:
    """The size of the step that `--inject` plants, in the sensor's units or in sigmas. A fall is negative."""

    amount: float
    in_sigmas: bool

    @classmethod
    def parse(cls, text: str) -> "Size":
        """
        >>> Size.parse("-2.5"), Size.parse("3sigma")
        (Size(amount=-2.5, in_sigmas=False), Size(amount=3.0, in_sigmas=True))
        """
        number, marks = re.subn(r"\s*(σ|sigmas?|sd)$", "", text.strip().lower())
        try:
            amount = float(number)
        except ValueError:
            amount = 0.0
        if amount == 0 or not math.isfinite(amount):
            raise ValueError(
                "--inject takes a size in the sensor's units, such as 2.5 or -2.5, or in deviations of its "
                "noise, such as 3sigma"
            )
        return cls(amount, marks > 0)

    def __str__(self) -> str:
        return f"{self.amount:+g} " + ("σ" if self.in_sigmas else "in the sensor's units")

    def in_units(self, history: SensorHistory, settings: Settings) -> float:
        """Convert to the sensor's units. Sigma is the noise of the points, such as a counter's rates."""
        return self.amount * noise_of(history.points(settings).values) if self.in_sigmas else self.amount


class Screened:
    """The histories without the readings that the `late` and `duplicates` options would drop.

    `whole` keeps them as they were read, because the rows in the user's labels count every reading.
    """

    def __init__(self, found: Mapping[str, Series], dropping: Dropping) -> None:
        self.whole = {key: SensorHistory.of(one.values, one.times) for key, one in found.items()}
        self.histories = dict(self.whole)
        self._kept = {}
        for key, whole in self.whole.items() if dropping != KEEP_ALL else ():
            kept = self._kept[key] = rows_kept(whole.times, np.asarray(found[key].lines), dropping)
            self.histories[key] = SensorHistory(whole.values[kept], whole.times[kept])

    def incidents(self, in_whole: Incidents) -> Incidents:
        """Convert incidents from rows of `whole` to rows of `histories`."""
        return {
            key: [(self._row(key, first), self._row(key, last)) for first, last in incidents]
            for key, incidents in in_whole.items()
        }

    def notes(self) -> list[str]:
        count = sum(len(self.whole[key]) - len(kept) for key, kept in self._kept.items())
        return [f"left out {plural(count, 'reading')} as late or repeated"] if count > 0 else []

    def _row(self, key: str, row: int) -> int:
        """Return the new number of this row or, if it was dropped, of the next one that was kept."""
        if key not in self._kept:
            return row
        return min(int(np.searchsorted(self._kept[key], row)), len(self._kept[key]) - 1)


@dataclass
class Result:
    """How one choice did on one sensor, or on all if `key` is None. Its counts are totals over `runs`."""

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
    """What to try. `truth` is the user's incidents, or else the size of a step to plant in each run."""

    choices: Sequence[Choice]
    truth: Incidents | Size
    tolerance: Tolerance
    runs: int
    seed: int
    hertz: float | None = None  # readings a second, for series that have no timestamps
    notes: list[str] = field(default_factory=list)
    blind: list[tuple[str, str]] = field(default_factory=list)  # keys that need attention, and why

    def run(self, histories: Mapping[str, SensorHistory], advance: Callable[[], None]) -> list[Result]:
        """Return a result for each sensor and choice, and then the totals. Call `advance` after each run."""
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
        ready = [_end_of_warm_up(history, settings) for settings in chosen]
        scores: list[list[Score]] = [[] for _ in chosen]
        for run, case in enumerate(self._cases(key, history, chosen[0], max(ready))):
            for settings, found in zip(chosen, scores, strict=True):
                found.append(Trial(*case, f"{self.seed} {run} {key}").run(settings)[0])
            advance()
        for settings in chosen:
            if text := history.blindness(settings, key):
                self.blind.append((key, f"under {settings.method} at epsilon {settings.epsilon:g} {text}"))
        if not isinstance(self.truth, Size):
            self._note_incidents_in_warm_up(
                key, history, chosen, ready, [first for first, _ in self.truth[key]]
            )
        return [self._result(key, history, s, total(found)) for s, found in zip(chosen, scores, strict=True)]

    def _cases(
        self, key: str, history: SensorHistory, settings: Settings, ready: int
    ) -> Iterator[tuple[SensorHistory, list[Incident]]]:
        """Yield the readings and incidents of each run. No step is planted before the row `ready`."""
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
            changed = plant(history, np.arange(len(history)) - row, size, settings, rng)
            yield changed, [Incident(row, row, int(deadlines[row]))]

    def _deadlines(self, history: SensorHistory, settings: Settings) -> NDArray[np.int64]:
        """For an incident that ends at each row, give the last row at which an alarm still hits it.

        A deadline may lie past the end of the history.
        """
        rows = np.arange(len(history))
        if isinstance(self.tolerance, int):
            return rows + self.tolerance
        if self.tolerance is None and settings.every is None:
            return rows + USUAL_TOLERANCE
        length = durations.seconds(self.tolerance or settings.every)
        length *= 1 if self.tolerance else USUAL_TOLERANCE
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

    def _note_incidents_in_warm_up(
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


def _end_of_warm_up(history: SensorHistory, settings: Settings) -> int:
    rows, needed = history.points(settings).rows, needs_of(settings, history.interval).warm_up
    return int(rows[needed - 1]) if needed <= len(rows) else len(history)


def _in_all(results: Sequence[Result]) -> Result:
    """Sum one choice's results over the sensors. Daily rates add up, as in a fleet that runs at once."""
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
