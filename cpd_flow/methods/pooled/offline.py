"""Simulating pools on whole series, with no dataflow. NOT PRIVATE: the noise is repeatable."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cpd_flow.core import noise
from cpd_flow.core.batch import ENTRY, Batch, readings_of
from cpd_flow.core.events import AnyEvent
from cpd_flow.core.identity import Scope
from cpd_flow.core.keys.cohort import Cohort
from cpd_flow.core.settings import Settings
from cpd_flow.methods.pooled.board import Board
from cpd_flow.methods.pooled.release import Floats
from cpd_flow.methods.pooled.rules import rules_for

_KEYS_AT_ONCE = 200


class KeySeries(NamedTuple):
    key: str
    labels: Mapping[str, str]
    values: Floats
    times: Floats


def rehearse(
    settings: Settings, series: Sequence[KeySeries], seed: object, *, summaries: bool = False
) -> tuple[Board, list[AnyEvent]]:
    """The pools' events, and the board as it is left."""
    scope = Scope(noise.as_secret(f"a rehearsal keeps no secret: {seed}"))
    board = Board(rules_for(settings), scope=scope, summaries=summaries)
    for first in range(0, len(series), _KEYS_AT_ONCE):
        keys, labels, values, times = zip(*series[first : first + _KEYS_AT_ONCE], strict=True)
        cohort, entries = Cohort(settings, scope), np.zeros(len(keys), ENTRY)
        cohort.add(keys, 0, 0.0)
        entries["count"] = list(map(len, values))
        readings = readings_of(np.concatenate(values), np.concatenate(times))
        batch = Batch(keys, [None] * len(keys), entries, readings, labels=labels)
        if (outcome := cohort.take(batch, np.arange(len(keys)), 0.0)) and outcome.scores:
            board.take([outcome.scores])
    return board, board.close_all()
