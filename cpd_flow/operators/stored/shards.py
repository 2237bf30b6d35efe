"""Reading and changing a stored shard with no dataflow running, for `cpd-flow status` and `forget`.

A `Survey` holds the status of many keys at once, such as whether each is learning or being watched.

A *shard* is one of 64 shares of the keys. A *cohort* is a group of keys with the same settings.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import compress, zip_longest

import msgspec
import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.identity import code_of_key
from cpd_flow.core.keys import stored
from cpd_flow.core.keys.cohort import spent_by
from cpd_flow.core.status.survey import Survey
from cpd_flow.operators.evicted import Evicted
from cpd_flow.operators.labels import KeyLabels, StoredLabels
from cpd_flow.operators.silence.timers import SILENT, StoredTimers
from cpd_flow.operators.stored.packing import StoredShard


def surveys_of(shard: StoredShard) -> Iterator[tuple[Survey, NDArray[np.bool_]]]:
    """Yield a survey of each cohort's keys, with a mask of the keys that have a `silent_after`."""
    for cohort, timers, labels in zip_longest(shard.cohorts, shard.timers, shard.labels):
        survey, is_timed = stored.survey_of(cohort), np.zeros(len(cohort.keys), np.bool_)
        if labels is not None:
            survey = replace(survey, labels=_adopted(labels, np.arange(len(cohort.keys))).of_each_key())
        if timers is not None:
            rows = timers.rows.array()
            survey, is_timed = replace(survey, silent=rows["state"] == SILENT), np.isfinite(rows["limit"])
        yield survey, is_timed


def filter_stored(shard: StoredShard, keys: Collection[str]) -> StoredShard:
    """Return the shard with these keys erased.

    As in an eviction, the spans of time that they have used are remembered without their names.
    """
    codes = set(map(code_of_key, keys))
    departed = {code: gone for code, gone in shard.departed.items() if code not in codes}
    left = msgspec.structs.replace(shard, cohorts=[], timers=[], labels=[], departed=departed)
    evicted = Evicted(shard.evicted)
    for cohort, timers, labels in zip_longest(shard.cohorts, shard.timers, shard.labels):
        kept = np.array([key not in keys for key in cohort.keys], np.bool_)
        if spent := spent_by(cohort):
            evicted.note(list(compress(cohort.keys, ~kept)), spent.array()[~kept])
        if not kept.any():
            continue
        left.cohorts.append(stored.only(cohort, kept))
        if timers is not None:
            left.timers.append(StoredTimers(timers.rows.only(kept)))
        if labels is not None:
            left.labels.append(_adopted(labels, np.flatnonzero(kept)).dump())
    left.evicted = evicted.dump()
    return left


def _adopted(labels: StoredLabels, chosen: NDArray[np.intp]) -> KeyLabels:
    key_labels = KeyLabels()
    key_labels.adopt(labels, chosen)
    return key_labels
