"""Summing up the state of all stored keys, for `cpd-flow status`.

Shards are read one at a time, so that a large fleet need not fit in memory.

A `Survey` holds the status of many keys at once, such as whether each is learning or being watched.

A *shard* is one of 64 shares of the keys.
"""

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

_SAMPLE = 1000  # how many keys' timestamps are used to estimate the fleet's present time
# A key counts as silent once it is behind by more than both this many readings and this many seconds.
_MISSED, _MIN_SILENCE = 20, 3600.0
_NAMED = 3  # how many keys are named as examples of each concern


def surveys(shards: Iterable[StoredShard], taken_at: float) -> Iterator[Survey]:
    """Yield a survey of each cohort. A key with no `silent_after` is marked silent if it lags far behind."""
    rest, first = chain.from_iterable(map(surveys_of, shards)), []
    for item in rest:
        first.append(item)
        if sum(len(survey.keys) for survey, _ in first) >= _SAMPLE:
            break
    present = _present(np.concatenate([[], *(survey.last_heard for survey, _ in first)]), taken_at)
    for survey, is_timed in chain(first, rest):
        allowed = np.maximum(_MIN_SILENCE, _MISSED * survey.progress["interval"])  # NaN while unknown
        is_behind = ~is_timed & (present - survey.last_heard > allowed)
        yield replace(survey, silent=survey.silent | is_behind)


def _present(last_heard: NDArray[np.float64], taken_at: float) -> float:
    """Estimate the fleet's present time as the second latest of its keys' last timestamps.

    One clock that runs ahead then cannot move it, but two live keys show that all the others have stopped.
    """
    known = np.sort(last_heard[last_heard <= taken_at + _MIN_SILENCE])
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
