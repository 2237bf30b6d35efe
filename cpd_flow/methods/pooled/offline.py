"""Simulating pools on whole series, with no dataflow. NOT PRIVATE: the noise is repeatable."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cpd_flow.core import noise
from cpd_flow.core.batch import ENTRY, Batch, readings_of
from cpd_flow.core.events import AnyEvent
from cpd_flow.core.identity import Scope
from cpd_flow.core.settings import Settings
from cpd_flow.core.whole import run_whole
from cpd_flow.methods.pooled.board import Board
from cpd_flow.methods.pooled.release import Floats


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
    keys, labels, values, times = zip(*series, strict=True)
    entries = np.zeros(len(keys), ENTRY)
    entries["count"] = list(map(len, values))
    readings = readings_of(np.concatenate(values), np.concatenate(times))
    batch = Batch(keys, [None] * len(keys), entries, readings, labels=labels)
    events, *_, board = run_whole(settings, scope, batch, summaries=summaries)
    assert board is not None
    return board, [event for event in events if event.members is not None]
