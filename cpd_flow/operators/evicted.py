"""Private. The time that a shard's evicted keys have spent, so that one which returns cannot spend it again.

No name is kept. Keys fall into groups by a hash, and a new key inherits whatever its group has spent.
"""

import time
from collections.abc import Sequence
from zlib import crc32

import msgspec
import numpy as np

from cpd_flow.core.keys.cohort import Cohort
from cpd_flow.core.keys.table import StoredTable, Table
from cpd_flow.core.prepare import clock, spent

_GROUPS = 1024  # in a shard


class StoredEvicted(msgspec.Struct):
    groups: list[int]
    rows: StoredTable


class Evicted:
    def __init__(self, stored: StoredEvicted | None = None) -> None:
        self._table = Table(spent.ROW)
        self._places: dict[int, int] = {}  # of each group's row
        if stored is not None:
            self._table.adopt(stored.rows, np.arange(len(stored.groups)))
            self._places = {group: place for place, group in enumerate(stored.groups)}

    def note(self, cohort: Cohort, slots: Sequence[int]) -> None:
        """Call before the cohort forgets these keys."""
        if (step := cohort.chain.spent) is None:
            return
        for slot in slots:
            row = step.table.rows[slot : slot + 1]
            spent.forget_after(row, time.time_ns() // 1000)  # or it would hold up the others of its group
            if row["filled"].any():
                place = self._places.setdefault(_group_of(cohort.keys[slot]), len(self._places))
                self._table.grow(len(self._places) - len(self._table))
                spent.inherit(row, self._table.rows[place : place + 1])
                self._table.rows[place] = row[0]

    def hand_down(self, cohort: Cohort, first_slot: int) -> None:
        """To the keys that the cohort has just added."""
        chain = cohort.chain
        if not self._places or chain.spent is None or chain.clock is None:
            return
        for slot in range(first_slot, len(cohort.keys)):
            if (place := self._places.get(_group_of(cohort.keys[slot]))) is not None:
                heir = chain.spent.table.rows[slot : slot + 1]
                spent.inherit(heir, self._table.rows[place : place + 1])
                clock.start_from(chain.clock.table.rows[slot : slot + 1], (heir["until"] - 1) / 1e6)

    def dump(self) -> StoredEvicted | None:
        return StoredEvicted(list(self._places), self._table.dump()) if self._places else None


def _group_of(key: str) -> int:
    """The low bits of this hash choose the shard."""
    return (crc32(key.encode()) >> 16) % _GROUPS
