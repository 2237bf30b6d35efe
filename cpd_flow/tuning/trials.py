"""The engine of `plan` and `backtest`: plant a step in some readings, run the detector, and score its alarms.

Both commands make a `Trial` for each run. The accuracy benchmark uses the same `score`.
"""

import statistics
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.settings import Settings
from cpd_flow.core.transforms import to_points, untransformed
from cpd_flow.tuning.history import Detection, Floats, SensorHistory

_LARGEST = 1e290  # a planted value is capped here, so that a counter's total of such rates is still finite


class Incident(NamedTuple):
    """The rows at which something really happened. An alarm from `first` to `deadline` inclusive hits it."""

    first: int
    last: int
    deadline: int


class Hit(NamedTuple):
    incident: Incident
    row: int

    @property
    def delay(self) -> int:
        return self.row - self.incident.first


@dataclass
class Score:
    """Counts of how alarms met incidents, summed over any number of series and runs.

    `repeats` counts those false alarms that came during an incident which had already been hit.
    """

    incidents: int = 0
    hits: list[Hit] = field(default_factory=list)
    false_alarms: int = 0
    repeats: int = 0

    @property
    def misses(self) -> int:
        return self.incidents - len(self.hits)

    @property
    def median_delay(self) -> float | None:
        return statistics.median(hit.delay for hit in self.hits) if self.hits else None


def score(rows: Iterable[int], incidents: Sequence[Incident]) -> Score:
    """Score alarms at these rows. Each hits the earliest open incident that is not yet hit, or else is false.

    >>> result = score([90, 120, 130], [Incident(100, 110, 150), Incident(400, 400, 450)])
    >>> len(result.hits), result.misses, result.false_alarms, result.median_delay
    (1, 1, 2, 20)
    """
    result, waiting = Score(len(incidents)), sorted(incidents)
    for row in sorted(rows):
        incident = next((one for one in waiting if one.first <= row <= one.deadline), None)
        if incident is None:
            result.false_alarms += 1
            result.repeats += any(one.first <= row <= one.deadline for one in incidents)
        else:
            waiting.remove(incident)
            result.hits.append(Hit(incident, row))
    return result


def total(scores: Iterable[Score]) -> Score:
    result = Score()
    for one in scores:
        result.incidents += one.incidents
        result.hits += one.hits
        result.false_alarms += one.false_alarms
        result.repeats += one.repeats
    return result


class Trial(NamedTuple):
    """Readings with known incidents. `name` seeds the privacy noise."""

    history: SensorHistory
    incidents: Sequence[Incident]
    name: str

    def run(self, settings: Settings) -> tuple[Score, list[Detection]]:
        detections = self.history.detections(settings, self.name)
        return score((one.row for one in detections), self.incidents), detections


def spread_over(first: int, last: int, count: int, rng: np.random.Generator) -> Iterator[int]:
    """Cut the range from `first` to `last` into `count` equal stretches, and pick a random place in each."""
    for share in range(count):
        yield first + int((share + rng.random()) / count * (last + 1 - first))


def plant(
    history: SensorHistory,
    since: NDArray[np.int64],
    size: float,
    settings: Settings,
    rng: np.random.Generator,
    transform: str | None = None,
) -> SensorHistory:
    """Return the history with a step in whatever the settings watch.

    `since` says how far after the step each row is, and is negative before it. The level moves by `size`.
    Under `trend` the slope does, and under `spread` noise of that deviation is added. `size` is in the
    sensor's units, or on the scale of `transform` if one is given. For a counter, the step is in its rate.
    """
    after = np.maximum(since, 0)
    if settings.watch == "trend":
        change = size * after.astype(np.float64)
    elif settings.watch == "spread":
        change = np.where(since < 0, 0.0, size * rng.normal(size=after.max() + 1)[after])
    else:
        change = size * (since >= 0).astype(np.float64)
    if not settings.counter:
        return SensorHistory(_added(history.values, change, transform), history.times)
    # The total is rebuilt from its increments. It has no resets, and falls only if it is a net meter's.
    least = -np.inf if settings.counter_kind == "net" else 0
    increments = np.maximum(least, np.diff(history.values))
    lengths = np.ones(len(increments)) if history.interval is None else np.diff(history.clock)
    rates = np.divide(increments, lengths, out=np.zeros(len(lengths)), where=lengths > 0)
    increments += (_added(rates, change[1:], transform) - rates) * lengths
    return SensorHistory(np.concatenate(([0.0], np.cumsum(np.maximum(least, increments)))), history.times)


def _added(values: Floats, change: Floats, transform: str | None) -> Floats:
    if transform is None:
        return values + change
    values, rows = values.copy(), np.flatnonzero(change)
    moved = (to_points(values[rows], "level", transform) + change[rows]).tolist()
    values[rows] = np.clip([untransformed(level, transform) for level in moved], -_LARGEST, _LARGEST)
    return values
