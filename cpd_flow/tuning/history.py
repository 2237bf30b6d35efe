"""One sensor's recorded readings, and a way to run the detector over them.

A *row* is a reading's place in the history, counted from 0. A *point* is what the method is given: a reading,
a counter's rate, or the mean of a bin. The runs are NOT PRIVATE, because their noise is repeatable.

A key is *blind* while it cannot raise an alarm, as when it is still learning or rests after a change.

A *cohort* is a group of keys with the same settings.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.batch import Batch
from cpd_flow.core.detector import Detector
from cpd_flow.core.events import Alarm, ChangePoint
from cpd_flow.core.identity import Scope
from cpd_flow.core.keys.cohort import Cohort
from cpd_flow.core.prepare import notices
from cpd_flow.core.prepare.chain import Prepared, prepare_series
from cpd_flow.core.prepare.counter import BLANK
from cpd_flow.core.settings import Settings
from cpd_flow.core.status.blindness import Blindness

Floats = NDArray[np.float64]

_DAY = 86_400.0
_SECRET = "a rehearsal keeps no secret"


class Detection(NamedTuple):
    row: int  # the reading whose arrival raised the alarm
    alarm: Alarm
    change: ChangePoint | None  # None if the readings ended before the change was located


@dataclass(frozen=True, repr=False, eq=False)
class SensorHistory:
    """`times` are seconds since 1970, with NaN where a reading has none."""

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
        gaps = self._gaps()
        rises = gaps[gaps > 0]
        if not len(rises):
            return None
        sharing_a_time = round(int((gaps >= 0).sum()) / len(rises))
        return float(np.median(rises)) / sharing_a_time

    @cached_property
    def seconds(self) -> float | None:
        """How long the sensor was watched. An outage, or a wrong clock, counts for about a day at most."""
        if self.interval is None:
            return None
        longest = max(_DAY, 10 * self.interval)
        return float(np.clip(self._gaps(), 0, longest).sum()) + self.interval

    @cached_property
    def clock(self) -> Floats:
        """Each row's time, raised where needed so that it never falls and can be searched."""
        latest = np.fmax.accumulate(self._without_strays())
        return np.where(np.isnan(latest), np.nanmin(latest), latest)

    def points(self, settings: Settings) -> Prepared:
        """Apply `counter` and `every` to the readings."""
        if (name := _goes_by_the_clock(settings)) and self.interval is None:
            raise ValueError(f"{name} goes by timestamps, and the readings have none; name a --time column")
        points = prepare_series(self.values, self.times, settings)
        if settings.counter and (is_blank := np.abs(points.values) == BLANK).any():  # it would swamp a mean
            points.values[is_blank] = 0.0 if is_blank.all() else np.median(points.values[~is_blank])
        return points

    def without_resends(self) -> "SensorHistory":
        """Keep only the readings whose time is later than that of every earlier reading."""
        if self.interval is None:
            return self
        is_new = np.diff(self.clock, prepend=-np.inf) > 0
        return SensorHistory(self.values[is_new], self.times[is_new])

    def detections(self, settings: Settings, name: str) -> list[Detection]:
        """Run the detector, and return its alarms in order.

        `name` seeds the privacy noise, so the same name repeats a run, and another name gives a new one.
        """
        points = self.points(settings)
        usable = ~np.isnan(self.times) if _goes_by_the_clock(settings) else slice(None)
        times = None if self.interval is None else self.times[usable]
        with notices.muted():
            events = Detector(settings, key=name, secret=_SECRET).extend(self.values[usable], times)
        rows, first = points.rows, points.first_index
        return [
            Detection(
                int(rows[event.detected_index - first]),
                event,
                then if isinstance(then, ChangePoint) else None,
            )
            for event, then in pairwise([*events, None])
            if isinstance(event, Alarm)
        ]

    def blindness(self, settings: Settings, name: str) -> str | None:
        """Return the warning that `detect` would give if the detector could catch little on this series."""
        cohort, blindness = Cohort(settings, Scope(_SECRET.encode())), Blindness()
        cohort.method.on_blind = blindness.see
        cohort.add([name], 0, 0.0)
        cohort.take(Batch.of_series(name, self.values, self.times), np.zeros(1, np.int64), 0.0)
        return " It ".join(text for _, text in blindness.conclude(cohort.survey())) or None

    def _gaps(self) -> Floats:
        return np.diff(self.times[~np.isnan(self.times)])

    def _without_strays(self) -> Floats:
        """Blank each timestamp that is later than the next two. Otherwise it would hold `clock` there."""
        times = self.times.copy()
        ahead = (times[:-2] > times[1:-1]) & (times[:-2] > times[2:])
        times[:-2][ahead] = np.nan
        return times


def _goes_by_the_clock(settings: Settings) -> str | None:
    """Name the setting, if there is one, that makes the detector drop readings with no timestamp."""
    return "every" if settings.every is not None else "season" if isinstance(settings.cycle, str) else None
