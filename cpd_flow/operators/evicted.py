"""Remembering which spans of time evicted keys have already spent epsilon on.

When `protect` is a duration, each span of time may be used only once. A key that is evicted and then returns
must not use the same spans again. Its name cannot be kept, so keys are hashed into groups, and every new key
inherits the spans that evicted keys of its group have used.

A *shard* is one of 64 shares of the keys. A *cohort* is a group of keys with the same settings. A key's
*slot* is the number of its row in the tables that hold it.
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
    """One shard's record of used spans, with a row for each group that has lost a key."""

    def __init__(self, stored: StoredEvicted | None = None) -> None:
        self._table = Table(spent.ROW)
        self._row_of_group: dict[int, int] = {}  # the index of each group's row in the table
        if stored is not None:
            self._table.adopt(stored.rows, np.arange(len(stored.groups)))
            self._row_of_group = {group: index for index, group in enumerate(stored.groups)}

    def note(self, keys: Sequence[str], rows: NDArray[np.void]) -> None:
        """Add the spans that these evicted keys have used.

        `rows` has a row for each key, and is overwritten.
        """
        now = spent.now()
        # Ignore spans in the future, or one sensor's wrong clock would block the other keys of its group.
        spent.forget_after(rows, now)
        for number in np.flatnonzero(rows["filled"].any(axis=1)).tolist():
            index = self._row_of_group.setdefault(_group_of(keys[number]), len(self._row_of_group))
            self._table.grow(len(self._row_of_group) - len(self._table))
            spent.inherit(rows[number : number + 1], self._table.rows[index : index + 1], now)
            self._table.rows[index] = rows[number]

    def hand_down(self, cohort: Cohort, first_slot: int) -> None:
        """Give the cohort's new keys, from `first_slot` on, the spans that their groups have used."""
        chain = cohort.chain
        if not self._row_of_group or chain.spent is None or chain.clock is None:
            return
        for slot in range(first_slot, len(cohort.keys)):
            if (index := self._row_of_group.get(_group_of(cohort.keys[slot]))) is not None:
                heir = chain.spent.table.rows[slot : slot + 1]
                spent.inherit(heir, self._table.rows[index : index + 1], spent.now())
                clock.start_from(chain.clock.table.rows[slot : slot + 1], (heir["until"] - 1) / 1e6)

    def dump(self) -> StoredEvicted | None:
        return StoredEvicted(list(self._row_of_group), self._table.dump()) if self._row_of_group else None


def _group_of(key: str) -> int:
    """Use the high bits of the hash. Its low bits choose the shard, so they are alike within one."""
    return (crc32(key.encode()) >> 16) % _GROUPS
