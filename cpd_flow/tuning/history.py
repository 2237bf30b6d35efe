"""A sensor's recorded readings, and running a detector over them. NOT PRIVATE: the noise is repeatable."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.batch import Batch
from cpd_flow.core.detector import Detector
from cpd_flow.core.events import Event
from cpd_flow.core.identity import Scope
from cpd_flow.core.keys.cohort import Cohort
from cpd_flow.core.prepare import notices
from cpd_flow.core.prepare.chain import Prepared, prepare_series
from cpd_flow.core.settings import Settings
from cpd_flow.core.status.blindness import Blindness

Floats = NDArray[np.float64]

_DAY = 86_400.0
_SECRET = "a rehearsal keeps no secret"


@dataclass(frozen=True, repr=False, eq=False)
class SensorHistory:
    """`times` are seconds since 1970, with NaN where a reading has none. A *row* is a reading's place."""

    values: Floats
    times: Floats

    @classmethod
    def of(cls, values: Any, times: Any = None) -> "SensorHistory":
        values = np.asarray(values, np.float64)
        return cls(values, np.full(len(values), np.nan) if times is None else np.asarray(times, np.float64))

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def interval(self) -> float | None:
        """The usual seconds from one reading to the next, or None if timestamps do not say."""
        steps = self._steps()
        rises = steps[steps > 0]
        if not len(rises):
            return None
        sharing_a_time = round(int((steps >= 0).sum()) / len(rises))
        return float(np.median(rises)) / sharing_a_time

    @cached_property
    def seconds(self) -> float | None:
        """How long the sensor was watched. An outage, or a wrong clock, counts for about a day at most."""
        if self.interval is None:
            return None
        longest = max(_DAY, 10 * self.interval)
        return float(np.clip(self._steps(), 0, longest).sum()) + self.interval

    @cached_property
    def clock(self) -> Floats:
        """For each row, the time in a form that never goes back, so that rows can be looked up by time."""
        latest = np.fmax.accumulate(self._without_strays())
        return np.where(np.isnan(latest), np.nanmin(latest), latest)

    def points(self, settings: Settings) -> Prepared:
        """What the method gets, after `counter` and `every`."""
        self._check_times(settings)
        return prepare_series(self.values, self.times, settings)

    def without_resends(self) -> "SensorHistory":
        """Only the readings whose time is later than all before."""
        if self.interval is None:
            return self
        is_new = np.diff(self.clock, prepend=-np.inf) > 0
        return SensorHistory(self.values[is_new], self.times[is_new])

    def alarms(self, settings: Settings, name: str) -> list[int]:
        """The rows whose arrival raises an alarm. Each `name` gets other noise."""
        points, events = self.points(settings), self.events(settings, name)
        indices = [event.detected_index for event in events if event.type == "alarm"]
        return [int(points.rows[index - points.first_index]) for index in indices]

    def events(self, settings: Settings, name: str) -> list[Event]:
        self._check_times(settings)
        usable = ~np.isnan(self.times) if _goes_by_the_clock(settings) else slice(None)
        detector = Detector(settings, key=name, secret=_SECRET)
        times = None if self.interval is None else self.times[usable]
        with notices.muted():
            return detector.extend(self.values[usable], times)

    def blindness(self, settings: Settings, name: str) -> str | None:
        """What `detect` would say at its end, if the series was blind for much of its length, or is deaf."""
        cohort, blindness = Cohort(settings, Scope(_SECRET.encode())), Blindness()
        cohort.method.see_blind = blindness.see
        cohort.add([name], 0, 0.0)
        cohort.take(Batch.of_series(name, self.values, self.times), np.zeros(1, np.int64), 0.0)
        return dict(blindness.conclude(cohort.survey())).get(name)

    def _check_times(self, settings: Settings) -> None:
        if (name := _goes_by_the_clock(settings)) and self.interval is None:
            raise ValueError(f"{name} goes by timestamps, and the readings have none; name a --time column")

    def _steps(self) -> Floats:
        return np.diff(self.times[~np.isnan(self.times)])

    def _without_strays(self) -> Floats:
        """One timestamp from the future would otherwise hide all those after it."""
        times = self.times.copy()
        ahead = (times[:-2] > times[1:-1]) & (times[:-2] > times[2:])
        times[:-2][ahead] = np.nan
        return times


def _goes_by_the_clock(settings: Settings) -> str | None:
    """The setting, if any, under which a reading with no timestamp is dropped."""
    return "every" if settings.every is not None else "season" if isinstance(settings.season, str) else None
