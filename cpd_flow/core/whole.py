"""Running the engine over input that is all in memory, with no dataflow.

These are the same `Cohort` and `Board` that a worker runs, so they find what it would.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.batch import Batch
from cpd_flow.core.events import AnyEvent
from cpd_flow.core.identity import Scope
from cpd_flow.core.keys.cohort import Cohort
from cpd_flow.core.prepare.chain import KEEP_ALL, Dropping
from cpd_flow.core.settings import Settings
from cpd_flow.methods.pooled.board import Board
from cpd_flow.methods.pooled.rules import rules_for

_READINGS_AT_ONCE = 100_000  # unless one entry has more


class Whole(NamedTuple):
    events: list[AnyEvent]
    dropped: Counter[str]  # readings, by the reason
    points: Counter[str]  # how many each key's readings made
    board: Board | None


def run_whole(
    settings: Settings, scope: Scope, batch: Batch, dropping: Dropping = KEEP_ALL, *, summaries: bool = False
) -> Whole:
    """The batch's readings are overwritten. Without bins, those that were dropped are left as NaN."""
    cohort = Cohort(settings, scope, dropping)
    slot_of = {key: slot for slot, key in enumerate(dict.fromkeys(batch.keys))}
    cohort.add(list(slot_of), 0, 0.0)
    board = Board(rules_for(settings), scope=scope, summaries=summaries) if settings.pool_by else None
    whole = Whole([], Counter(), Counter(dict.fromkeys(slot_of, 0)), board)

    def count(points: Batch) -> None:
        for key, number in zip(points.keys, points.entries["count"].tolist(), strict=True):
            whole.points[key] += number

    cohort.see_points = count
    for part in filter(None, batch.parts(_ends_of_parts(batch.entries["count"]))):
        slots = np.fromiter(map(slot_of.__getitem__, part.keys), np.int64)
        if outcome := cohort.take_in_place(part, slots, 0.0):
            whole.events.extend(event for _, event in outcome.raised)
            for _, reason, readings in outcome.dropped:
                whole.dropped[reason] += readings
            if board and outcome.scores:
                board.take([outcome.scores])
    whole.events.extend(board.close_all() if board else ())
    return whole


def _ends_of_parts(counts: NDArray[np.int64]) -> NDArray[np.intp]:
    parts = np.cumsum(counts) // _READINGS_AT_ONCE
    return np.append(np.flatnonzero(np.diff(parts)) + 1, len(parts))
