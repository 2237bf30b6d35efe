"""The `Method` for `pooled`, which finds changes in pools of members.

A member raises no event of its own, so this class only tracks how soon each key will count towards its pool.
The detection is in `scoring.py` and `board.py`. The proof is in docs/proofs.md, under "The proof for
`pooled`".
"""

import json
import math
from collections.abc import Sequence

import msgspec
import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.batch import Batch
from cpd_flow.core.identity import Scope
from cpd_flow.core.keys.table import StoredTable, Table
from cpd_flow.core.settings import Settings, identifying_fields
from cpd_flow.core.status.sentences import length_of
from cpd_flow.core.status.stages import LEARNING, WATCHING, OnBlind, Progress, blank_rows
from cpd_flow.methods.interface import Needs, Raised
from cpd_flow.methods.pooled.rules import LONGEST, rules_for

_ROW = np.dtype([("first", np.float64), ("last", np.float64)])  # the times of its points
_decode = msgspec.msgpack.Decoder(StoredTable).decode


class Members:
    def __init__(self, settings: Settings) -> None:
        self._rules, self._table = rules_for(settings), Table(_ROW)
        self.fingerprint = json.dumps(identifying_fields(settings), sort_keys=True)
        self.on_blind: OnBlind | None = None

    def add(self, keys: Sequence[str], generations: Sequence[int], counts: Sequence[int]) -> None:
        self._table.grow(len(keys))[:] = math.nan, math.nan

    def take(self, batch: Batch, slots: NDArray[np.int64]) -> Raised:
        owners, times = slots.repeat(batch.entries["count"]), batch.readings["time"]
        np.fmin.at(self._table.rows["first"], owners, times)
        self._table.rows["last"][owners] = times
        return []

    def progress(self, *, in_full: bool = True) -> NDArray[np.void]:
        return self._progress(self._table.used)

    def progress_of_stored(self, stored: msgspec.Raw, keys: Sequence[str]) -> NDArray[np.void]:
        return self._progress(_decode(stored).array())

    def _progress(self, rows: NDArray[np.void]) -> NDArray[np.void]:
        found, width = blank_rows(len(rows)), self._rules.start_of(1)
        passed = np.nan_to_num((rows["last"] - rows["first"]) // width)
        found["watching_in"] = found["ready_in"] = np.maximum(0, self._rules.period - passed)
        found["stage"], found["interval"] = np.where(found["watching_in"], LEARNING, WATCHING), width
        return found

    def filter_stored(self, stored: msgspec.Raw, kept: NDArray[np.bool_]) -> StoredTable:
        return _decode(stored).only(kept)

    def readings_before_an_event(self, slot: int) -> int:
        return 0

    def has_pending_alarm(self, slot: int) -> bool:
        return False

    def keep(self, kept: NDArray[np.bool_]) -> None:
        self._table.keep(kept)

    def dump(self) -> StoredTable:
        return self._table.dump()

    def adopt(self, stored: msgspec.Raw, chosen: NDArray[np.intp], keys: Sequence[str]) -> None:
        self._table.adopt(_decode(stored), chosen)

    def can_take_over(self, fingerprint: str) -> bool:
        return False

    def take_over(
        self, stored: msgspec.Raw, chosen: NDArray[np.intp], keys: Sequence[str], fingerprint: str
    ) -> None:
        raise NotImplementedError("under new settings a member starts again")


def build(settings: Settings, scope: Scope, summaries: bool) -> Members:
    return Members(settings)


def needs(settings: Settings, interval: float | None) -> Needs:
    rules = rules_for(settings)
    return Needs(rules.period, rules.period, patience=2 * LONGEST, bytes_per_key=8 * rules.reach + 900)


def in_words(progress: Progress, settings: Settings) -> str:
    if progress.watching_in:
        wait = length_of(progress.watching_in, progress.interval, settings)
        return f"It will count towards its pool in {wait}."
    return "It counts towards its pool, and raises no alarm of its own."
