"""The status of a whole fleet, a shard at a time."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.status.stages import STAGES
from cpd_flow.core.status.survey import Survey
from cpd_flow.operators.stored.packing import StoredShard
from cpd_flow.operators.stored.shards import surveys_of

_SAMPLE = 1000  # keys, whose timestamps say what time it is in the fleet
_MISSED, _LEAST_SILENCE = 20, 3600.0  # readings and seconds; a key that is past both has gone silent
_NAMED = 3  # keys, for each concern


def surveys(shards: Iterable[StoredShard], taken_at: float) -> Iterator[Survey]:
    """A key with no `silent_after` counts as silent when its timestamps are far behind the others'."""
    rest, first = chain.from_iterable(map(surveys_of, shards)), []
    for item in rest:
        first.append(item)
        if sum(len(survey.keys) for survey, _ in first) >= _SAMPLE:
            break
    present = _present(np.concatenate([[], *(survey.last_heard for survey, _ in first)]), taken_at)
    for survey, is_timed in chain(first, rest):
        allowed = np.maximum(_LEAST_SILENCE, _MISSED * survey.progress["interval"])  # NaN while unknown
        is_behind = ~is_timed & (present - survey.last_heard > allowed)
        yield replace(survey, silent=survey.silent | is_behind)


def _present(last_heard: NDArray[np.float64], taken_at: float) -> float:
    """One clock that runs ahead does not move it, and two keys that live on in a dead fleet do."""
    known = np.sort(last_heard[last_heard <= taken_at + _LEAST_SILENCE])
    return min(taken_at, known.item(-2 if len(known) > 2 else -1)) if len(known) else -math.inf


class Fleet:
    """Totals, and the first few keys by name that have each concern."""

    def __init__(self) -> None:
        self.stages = dict.fromkeys(STAGES, 0)
        self.methods: Counter[tuple[str, float]] = Counter()  # with their epsilons
        self.concerns: Counter[str] = Counter()
        self.named: dict[str, list[str]] = {}
        self.large_steps_only = 0
        self.last_heard = -math.inf

    def add(self, survey: Survey, chosen: NDArray[np.bool_]) -> None:
        if not chosen.any():
            return
        rows = survey.progress[chosen]
        for stage, count in zip(
            STAGES, np.bincount(rows["stage"], minlength=len(STAGES)).tolist(), strict=True
        ):
            self.stages[stage] += count
        self.methods[survey.settings.method, survey.settings.epsilon] += len(rows)
        self.large_steps_only += int(np.count_nonzero((rows["watching_in"] == 0) & (rows["ready_in"] > 0)))
        self.last_heard = np.fmax.reduce(survey.last_heard[chosen], initial=self.last_heard)
        for concern, marks in survey.concerns.items():
            if keys := [survey.keys[slot] for slot in np.flatnonzero(marks & chosen).tolist()]:
                self.concerns[concern] += len(keys)
                self.named[concern] = sorted([*self.named.get(concern, ()), *keys])[:_NAMED]
