"""Keys that share one `Settings`, and the path that their readings take: ledger, preparation, method."""

from collections.abc import Mapping, Sequence
from itertools import compress

import msgspec
import numpy as np
from numpy.typing import NDArray

from cpd_flow.core import ledger
from cpd_flow.core.batch import Batch
from cpd_flow.core.identity import Scope
from cpd_flow.core.method import Raised, method_for
from cpd_flow.core.prepare.chain import Chain, Dropped
from cpd_flow.core.settings import Settings
from cpd_flow.core.table import StoredTable, Table

_NO_TURNS: Mapping[int, int] = {}


class StoredCohort(msgspec.Struct):
    fingerprint: str
    keys: list[str]
    ledger: StoredTable
    method: msgspec.Raw  # what the method's `dump` gave; it stays encoded until the method adopts it
    preparation: dict[str, StoredTable] = {}  # by the name of the step


class Outcome(msgspec.Struct, gc=False):
    """What became of a batch. Entries are named by their numbers in it."""

    raised: Raised
    late: int = 0  # readings, whether kept or dropped
    dropped: Sequence[Dropped] = ()
    moved: Sequence[int] = ()  # entries whose key came from another partition before


class Cohort:
    """A key's *slot* is its place in `keys`, and in every table that is kept for it."""

    def __init__(self, settings: Settings, scope: Scope, *, drop_late: bool, summaries: bool) -> None:
        self.keys: list[str] = []
        self.ledger = Table(ledger.ROW)
        self._chain = Chain(settings)
        self._prepares = bool(self._chain.steps)
        self.method = method_for(settings, scope, summaries)
        self._drop_late, self._record = drop_late, ledger.recorder()

    def add(self, keys: Sequence[str], generation: int, clock: float) -> None:
        ledger.start_rows(self.ledger.grow(len(keys)), generation, clock)
        self.keys += keys
        self.method.add(keys, [generation] * len(keys), self._chain.add([0] * len(keys)))

    def take(self, batch: Batch, slots: NDArray[np.int64], clock: float) -> Outcome | None:
        """`slots` has each entry's key. The batch is written on. None means that there is nothing to tell."""
        late, turned = self._record(
            self.ledger.rows, slots, batch.entries, batch.readings, clock, self._drop_late
        )
        turns, moved, dropped = _NO_TURNS, [], []
        if turned:
            turns = dict(_nonzero(batch.entries["turn"]))
            moved = np.flatnonzero(batch.entries["moved"]).tolist()
        if late and self._drop_late:
            whole, batch = batch, batch.keep(~np.isnan(batch.readings["value"]))
            lost = _nonzero(whole.entries["count"] - batch.entries["count"])
            dropped = [Dropped(entry, "late", count) for entry, count in lost]
        if self._prepares:
            batch, unprepared = self._chain.take(batch, slots)
            for entry, _, count in unprepared:
                self.ledger.rows["count"][slots[entry]] -= count
            dropped += unprepared
        raised = self.method.take(batch, slots, turns)
        return Outcome(raised, late, dropped, moved) if raised or late or moved or dropped else None

    def keep(self, kept: NDArray[np.bool_]) -> None:
        """Forget the keys that are not marked. The others close up, in order."""
        self.keys = list(compress(self.keys, kept))
        self.ledger.keep(kept)
        self._chain.keep(kept)
        self.method.keep(kept)

    def dump(self) -> StoredCohort:
        """It holds views of live state, so encode it at once."""
        return StoredCohort(
            self.method.fingerprint, self.keys, self.ledger.dump(), self.method.dump(), self._chain.dump()
        )

    def adopt(
        self, stored: StoredCohort, chosen: NDArray[np.intp], *, same_secret: bool, shift: float
    ) -> bool:
        """Add the keys that had the `chosen` slots, with their clock moved by `shift` seconds.

        Under other settings or another secret they keep only their public facts, and the result is False.
        """
        keys = [stored.keys[slot] for slot in chosen.tolist()]
        rows = self.ledger.adopt(stored.ledger, chosen)
        rows["seen"] += shift
        self.keys += keys
        if same_secret and stored.fingerprint == self.method.fingerprint:
            self._chain.adopt(stored.preparation, chosen)
            self.method.adopt(stored.method, chosen, keys)
            return True
        self.method.add(keys, rows["generation"].tolist(), self._chain.add(rows["count"].tolist()))
        return False


def _nonzero(column: NDArray[np.integer]) -> list[tuple[int, int]]:
    places = np.flatnonzero(column)
    return list(zip(places.tolist(), column[places].tolist(), strict=True))
