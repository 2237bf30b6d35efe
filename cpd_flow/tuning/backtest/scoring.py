"""Hits, misses, false alarms and delay: the one rule that `backtest` and the accuracy benchmark share."""

import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple


class Incident(NamedTuple):
    """Rows of a series, counted from 0. An alarm from `first` to `deadline`, both included, can hit it."""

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
    """Counts are totals, over however many series and runs have been added together.

    `repeats` are those of the false alarms that came during an incident which had been hit already.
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
    """An alarm is a hit on the earliest open incident that has none yet. Every other alarm is false.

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
