"""Private. The time that departed keys have spent, so that one which returns cannot spend it again.

No name is kept. Keys fall into groups by a hash, and a new key inherits whatever its group has spent.
"""

from collections.abc import Sequence
from zlib import crc32

import msgspec
import numpy as np
from numpy.typing import NDArray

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

    def note(self, keys: Sequence[str], rows: NDArray[np.void]) -> None:
        """`rows` has what each of the keys has spent, and is written on."""
        now = spent.now()
        spent.forget_after(rows, now)  # or a wrong clock would hold up the others of its group
        for number in np.flatnonzero(rows["filled"].any(axis=1)).tolist():
            place = self._places.setdefault(_group_of(keys[number]), len(self._places))
            self._table.grow(len(self._places) - len(self._table))
            spent.inherit(rows[number : number + 1], self._table.rows[place : place + 1], now)
            self._table.rows[place] = rows[number]

    def hand_down(self, cohort: Cohort, first_slot: int) -> None:
        """To the keys that the cohort has just added."""
        chain = cohort.chain
        if not self._places or chain.spent is None or chain.clock is None:
            return
        for slot in range(first_slot, len(cohort.keys)):
            if (place := self._places.get(_group_of(cohort.keys[slot]))) is not None:
                heir = chain.spent.table.rows[slot : slot + 1]
                spent.inherit(heir, self._table.rows[place : place + 1], spent.now())
                clock.start_from(chain.clock.table.rows[slot : slot + 1], (heir["until"] - 1) / 1e6)

    def dump(self) -> StoredEvicted | None:
        return StoredEvicted(list(self._places), self._table.dump()) if self._places else None


def _group_of(key: str) -> int:
    """The low bits of this hash choose the shard."""
    return (crc32(key.encode()) >> 16) % _GROUPS
