"""The roster records which pool each member is in, and its latest scores. Names are held only as hashes.

A *seat* is one key of one member. A member with several keys belongs to the pool that its oldest seat first
named.
"""

from collections.abc import Mapping

import msgspec
import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.keys.table import StoredTable, Table
from cpd_flow.methods.pooled.outages import are_unlike
from cpd_flow.methods.pooled.rules import MAX_POOLS, SCALES, WAIT, Rules
from cpd_flow.methods.pooled.scoring import NO_HISTORY

Slots = NDArray[np.int64]

NOWHERE = -1  # in place of a slot
NEVER = 2**62  # in place of a bin
NO_SCORE = -128
KEPT = 2 * max(SCALES) + WAIT  # bins of scores, which is the longest look-back of a change-point

_SEAT = np.dtype(
    [
        ("code", np.int64),
        ("key", np.int64),
        ("generation", np.int64),
        ("time", np.float64),  # of its last reading
        ("heard", np.int64),  # the latest bin that it has reported in, or that had closed when it reported
        ("member", np.int32),
        ("pool", np.int32),
        ("pace", np.float32),
    ]
)
_MEMBER = np.dtype(
    [
        ("code", np.int64),
        ("start", np.int64),  # the first bin that its scores may read
        ("pool", np.int32),
        ("scores", np.int8, (KEPT,)),  # the last is of the last bin to close
    ]
)


class StoredRoster(msgspec.Struct):
    seats: StoredTable
    members: StoredTable
    names: list[str | None]


class Roster:
    """`names` has each pool's name by its slot, or None where that is free."""

    def __init__(self, rules: Rules, stored: StoredRoster | None = None) -> None:
        self._rules, self.seats, self.members = rules, Table(_SEAT), Table(_MEMBER)
        self.names: list[str | None] = []
        if stored is not None:
            for table, rows in ((self.seats, stored.seats), (self.members, stored.members)):
                table.adopt(rows, np.arange(len(rows.array())))
            self.names = stored.names
        self._seats_by_code = _Index(self.seats)

    def seat(self, records: NDArray[np.void], names: Mapping[int, str], closed: int) -> Slots:
        """The seat of each record, which is `NOWHERE` if there is no room for its pool."""
        codes = records["key"] + 2 * records["member"]
        slots = self._seats_by_code.find(codes)
        is_new = slots == NOWHERE
        is_new[~is_new] = self.seats.rows["generation"][slots[~is_new]] != records["generation"][~is_new]
        if is_new.any():
            self._admit(records[is_new], codes[is_new], slots[is_new], names)
            slots = self._seats_by_code.find(codes)
        seats, seated = self.seats.rows, slots != NOWHERE
        for name in ("time", "pace"):
            seats[name][slots[seated]] = records[name][seated]
        seats["heard"][slots[seated]] = np.maximum(records["bin"][seated], closed)
        return slots

    def _admit(self, records: NDArray[np.void], codes: Slots, slots: Slots, names: Mapping[int, str]) -> None:
        """A key that is back after an eviction has a seat already, but may name another pool."""
        firsts = np.sort(np.unique(codes, return_index=True)[1])
        firsts = firsts[np.argsort(records["time"][firsts], kind="stable")]
        pools = self._pools_named([names[code] for code in records["pool"][firsts].tolist()])
        firsts, pools = firsts[pools != NOWHERE], pools[pools != NOWHERE]
        records, codes, slots = records[firsts], codes[firsts], slots[firsts]
        is_new, count = slots == NOWHERE, len(self.seats)
        slots[is_new] = count + np.arange(is_new.sum())
        added = self.seats.grow(int(is_new.sum()))
        added["code"], added["key"] = codes[is_new], records["key"][is_new]
        added["member"] = self._members_with(records["member"][is_new])
        self.seats.rows["pool"][slots], self.seats.rows["generation"][slots] = pools, records["generation"]
        self._follow_seats()

    def _pools_named(self, wanted: list[str]) -> Slots:
        slots = {name: slot for slot, name in enumerate(self.names) if name is not None}
        free = (slot for slot in range(MAX_POOLS) if slot >= len(self.names) or self.names[slot] is None)
        for name in dict.fromkeys(wanted):
            if name not in slots and (slot := next(free, None)) is not None:
                self.names[slot : slot + 1], slots[name] = [name], slot
        return np.array([slots.get(name, NOWHERE) for name in wanted], np.int64)

    def _members_with(self, codes: Slots) -> Slots:
        unknown = np.unique(codes[_Index(self.members).find(codes) == NOWHERE])
        added = self.members.grow(len(unknown))
        added["code"], added["pool"] = unknown, NOWHERE
        return _Index(self.members).find(codes)

    def _follow_seats(self) -> None:
        """A member that is new to its pool starts with a rest, since it may just have left another."""
        self._seats_by_code = _Index(self.seats)
        newest_first, members = self.seats.used[::-1], self.members.used
        pools = members["pool"].copy()
        pools[newest_first["member"]] = newest_first["pool"]
        moved = pools != members["pool"]
        members["pool"], members["start"][moved], members["scores"][moved] = pools, NEVER, NO_SCORE

    def note_bin(self, number: int, passed: int, marks: NDArray[np.void]) -> tuple[Slots, NDArray[np.bool_]]:
        """Add the scores of a bin that comes `passed` after the last.

        Give how many members of each pool reported, and which pools' histories were unlike the others'.
        """
        members, owners = self.members.used, self.seats.rows["member"][marks["seat"]]
        scores, pools, pool_count = members["scores"], members["pool"], len(self.names)
        scores[:, : max(0, KEPT - passed)] = scores[:, passed:]
        scores[:, -passed:] = NO_SCORE

        reported = np.bincount(owners, minlength=len(members)) > 0
        members["start"][reported & (members["start"] == NEVER)] = number + self._rules.rest
        usable = (marks["gaps"] != NO_HISTORY) & (members["start"][owners] <= number - self._rules.reach)
        owners, marks = owners[usable], marks[usable]
        keys = np.bincount(owners, minlength=len(members))
        scores[keys > 0, -1] = np.rint(
            np.bincount(owners, marks["score"], len(members))[keys > 0] / keys[keys > 0]
        )
        gaps = marks["gaps"][:, None] & (1 << np.arange(self._rules.history, dtype=np.int32)) > 0
        compared = np.bincount(pools[owners], minlength=pool_count) >= self._rules.least
        return np.bincount(pools[reported], minlength=pool_count), are_unlike(gaps, pools[owners], compared)

    def keep(self, kept: NDArray[np.bool_], lasting: NDArray[np.bool_]) -> Slots:
        """Drop the seats that are not marked, and give each one's new slot. `lasting` pools stay."""
        self.members.rows["scores"][self.seats.used["member"][~kept]] = (
            NO_SCORE  # they hold some of those keys'
        )
        self.seats.keep(kept)
        seats = self.seats.used
        has_seat = np.bincount(seats["member"], minlength=len(self.members)) > 0
        self.members.keep(has_seat)
        seats["member"] = (np.cumsum(has_seat) - 1)[seats["member"]]
        self._follow_seats()
        is_named = lasting | (np.bincount(seats["pool"], minlength=len(self.names)) > 0)
        self.names = [name if stays else None for name, stays in zip(self.names, is_named, strict=True)]
        return np.where(kept, np.cumsum(kept) - 1, NOWHERE)

    def sizes(self, since: int) -> Slots:
        """Each pool's members that have been heard since that bin."""
        seats = self.seats.used
        heard = np.unique(seats["member"][seats["heard"] >= since])
        return np.bincount(self.members.rows["pool"][heard], minlength=len(self.names))

    def shares_scored(self, last: int) -> NDArray[np.float64]:
        """For each pool, how often its members have had a score of late. It is 1 where none was due."""
        members, longest = self.members.used, max(SCALES)
        scored = (members["scores"][:, -longest:] != NO_SCORE).mean(axis=1)
        is_due = (members["start"] <= last - self._rules.reach - longest) & (scored > 0)
        totals, counts = (
            np.bincount(members["pool"][is_due], one, len(self.names)) for one in (scored[is_due], None)
        )
        return np.where(counts, totals / np.maximum(1, counts), 1.0)

    def dump(self) -> StoredRoster:
        return StoredRoster(self.seats.dump(), self.members.dump(), self.names)


class _Index:
    """Finds a table's rows by their codes, in far less memory than a dictionary."""

    def __init__(self, table: Table) -> None:
        self._slots = np.argsort(table.used["code"])
        self._codes = table.used["code"][self._slots]

    def find(self, codes: Slots) -> Slots:
        if not len(self._codes):
            return np.full(len(codes), NOWHERE)
        indices = np.searchsorted(self._codes, codes).clip(max=len(self._codes) - 1)
        return np.where(self._codes[indices] == codes, self._slots[indices], NOWHERE)
