"""The roster of the keys that report to pools. It holds only public facts, and keys only as hashes.

A *seat* is one key of one member.
"""

from collections.abc import Iterable, Mapping

import msgspec
import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.keys.table import StoredTable, Table
from cpd_flow.methods.pooled.release import Ints

NOWHERE = -1  # in place of a seat or a pool
LONG_AGO = -(2**62)  # in place of a bin

SEAT = np.dtype(
    [
        ("key", np.int64),
        ("member", np.int64),
        ("time", np.float64),  # of its last reading
        ("heard", np.int64),  # the latest bin that it reported in, of those that have closed
        ("pool", np.int32),  # that its last reading named
        ("counted_in", np.int32),  # the pool in which it last had a score
        ("pace", np.float32),
    ]
)


class StoredRoster(msgspec.Struct):
    seats: StoredTable
    names: dict[int, str]


class Roster:
    """`names` has each pool's name by its number."""

    def __init__(self, stored: StoredRoster | None = None) -> None:
        self.seats, self.names = Table(SEAT), stored.names if stored else {}
        if stored is not None:
            self.seats.adopt(stored.seats, np.arange(len(stored.seats.array())))
        self._index()

    def _index(self) -> None:
        """Seats are found in a sorted array, which takes far less memory than a dictionary."""
        codes = _codes_of(self.seats.used)
        self._order, self._numbers = np.argsort(codes), {name: number for number, name in self.names.items()}
        self._codes = codes[self._order]

    def seat(self, records: NDArray[np.void], names: Mapping[int, str]) -> tuple[Ints, Ints]:
        """Return the seat and the pool of each record. `names` has the name for each code of a pool."""
        codes = _codes_of(records)
        is_new = np.searchsorted(self._codes, codes) == np.searchsorted(self._codes, codes, "right")
        if is_new.any():
            firsts = records[is_new][np.unique(codes[is_new], return_index=True)[1]]
            added = self.seats.grow(len(firsts))
            added["key"], added["member"] = firsts["key"], firsts["member"]
            added["heard"], added["counted_in"] = LONG_AGO, NOWHERE
            self._index()
        seats, rows = self._order[np.searchsorted(self._codes, codes)], self.seats.rows
        named, which = np.unique(records["pool"], return_inverse=True)
        pools = np.fromiter(self._numbers_of(names[code] for code in named.tolist()), np.int64)[which]
        rows["time"][seats], rows["pace"][seats] = records["time"], records["pace"]
        rows["pool"][seats] = pools
        return seats, pools

    def _numbers_of(self, names: Iterable[str]) -> Iterable[int]:
        free = len(self.names)
        for name in names:
            if name not in self._numbers:
                while free in self.names:
                    free += 1
                self.names[free], self._numbers[name] = name, free
            yield self._numbers[name]

    def keep(self, kept: NDArray[np.bool_]) -> Ints:
        """Drop the seats that are not marked, and give each one's new number."""
        self.seats.keep(kept)
        self._index()
        return np.where(kept, np.cumsum(kept) - 1, NOWHERE)

    def drop_names(self, in_use: Iterable[int]) -> None:
        """Forget the pools that are named by no seat, and are not among these."""
        seats = self.seats.used
        kept = {*in_use, *np.unique([seats["pool"], seats["counted_in"]]).tolist()}
        self.names = {number: name for number, name in self.names.items() if number in kept}
        self._numbers = {name: number for number, name in self.names.items()}

    def count(self, chosen: NDArray[np.bool_], by: str = "pool") -> dict[str, int]:
        """How many members each pool has among the chosen seats."""
        seats = self.seats.used[chosen & (self.seats.used[by] != NOWHERE)]
        pools, sizes = members_of(seats[by], seats["member"])
        return dict(zip(map(self.names.__getitem__, pools.tolist()), sizes.tolist(), strict=True))

    def dump(self) -> StoredRoster:
        return StoredRoster(self.seats.dump(), self.names)


def members_of(pools: NDArray[np.integer], members: Ints) -> tuple[Ints, Ints]:
    """The pools that occur, in order, and how many distinct members each has."""
    firsts = np.unique(members + pools.astype(np.int64), return_index=True)[1]  # members are random codes
    found, sizes = np.unique(pools[firsts], return_counts=True)
    return found.astype(np.int64), sizes


def _codes_of(rows: NDArray[np.void]) -> Ints:
    return np.asarray(rows["key"] + 2 * rows["member"])
