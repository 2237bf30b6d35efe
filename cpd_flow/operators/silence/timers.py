"""Counting how long each key of a cohort has been quiet, for `silences`. No reading's value is used.

`Timers` has a row for each key, which compiled loops update since every reading touches it. `Departed` keeps
the little that is needed of a silent key after it has been evicted.

A *shard* is one of 64 shares of the keys. A *cohort* is a group of keys with the same settings. A key's
*slot* is the number of its row in the tables that hold it.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from itertools import islice
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.batch import ENTRY, READING, Batch
from cpd_flow.core.identity import code_of_key, extend_provenance, time_bits
from cpd_flow.core.jit import entry_point, lean_kernel
from cpd_flow.core.keys.ledger import UNKNOWN
from cpd_flow.core.keys.table import StoredTable, Table

ROW = np.dtype(
    [
        ("limit", np.float64),  # the key's `silent_after`
        ("quiet", np.float64),  # the seconds that have counted since it was last heard
        ("time", np.float64),  # the timestamp of its last reading
        ("mark", np.uint64),  # a running hash of its readings' positions and times, for a silence's id
        ("partition", np.int64),
        ("state", np.int16),
        ("roams", np.int16),  # whether it has come from more than one partition
    ]
)
# A key is `MAYBE_SILENT` if an earlier run published that it was silent, but our snapshot does not say so.
# That run may have crashed before it stored the fact.
HEARD, SILENT, MAYBE_SILENT = range(3)
# A value of `quiet`. The next span of time began before the reading arrived, so it is not counted.
_JUST_HEARD = -1.0


_MIN_CAPACITY = 256  # the least number of evicted keys that a shard has room to remember


class StoredTimers(msgspec.Struct):
    rows: StoredTable


class Timers:
    """The timers of one cohort's keys. A key has the same slot here as in its cohort."""

    def __init__(self) -> None:
        self.table = Table(ROW)
        self._reset = _hearer()

    def add(self, ledger_rows: NDArray[np.void]) -> NDArray[np.void]:
        """Add a row for each new key, filled from its row in the cohort's ledger, and return the new rows."""
        rows = self.table.grow(len(ledger_rows))
        rows["quiet"], rows["partition"] = _JUST_HEARD, ledger_rows["partition"]
        rows["mark"] = ledger_rows["provenance"] + ledger_rows["generation"].astype(np.uint64)
        rows["time"] = np.where(np.isfinite(ledger_rows["latest"]), ledger_rows["latest"], math.nan)
        return rows

    def adopt(self, stored: StoredTimers, chosen: NDArray[np.intp]) -> NDArray[np.void]:
        rows = self.table.adopt(stored.rows, chosen)
        rows["state"][rows["state"] == MAYBE_SILENT] = HEARD
        return rows

    def dump(self) -> StoredTimers:
        return StoredTimers(self.table.dump())

    def note_readings(self, batch: Batch, slots: NDArray[np.int64]) -> Iterator[tuple[int, float]]:
        """Reset the timers of a batch's keys.

        Before each entry whose key is or may be silent, yield the entry's index and its first timestamp.
        The caller can then read the key's row as it was before the reading.
        """
        arrays = self.table.rows, slots, batch.entries, batch.readings
        number, index = self._reset(*arrays, 0, 0, -1)
        while number < len(slots):
            yield number, batch.readings["time"].item(index)
            number, index = self._reset(*arrays, number, index, number)

    def wait(self, seconds: Mapping[int, float], elsewhere: float, *, all_read: bool) -> list[int]:
        """Count some seconds for each partition, and return the slots that are overdue or `MAYBE_SILENT`.

        `elsewhere` are the seconds for other partitions. `all_read` says that no partition is behind.
        """
        partitions = sorted(seconds)
        spans = np.array([*map(seconds.__getitem__, partitions), elsewhere], np.float64)
        due = np.zeros(len(self.table), np.bool_)
        _wait(self.table.used, np.array(partitions, np.int64), spans, all_read, due)
        return np.flatnonzero(due).tolist()


@cache
def _hearer() -> Callable[..., tuple[int, int]]:
    rows, entries, readings = (np.zeros(1, dtype) for dtype in (ROW, ENTRY, READING))
    return entry_point(_reset, rows, np.zeros(1, np.int64), entries, readings, 0, 0, 0)


@lean_kernel
def _reset(rows: Any, slots: Any, entries: Any, readings: Any, number: int, index: int, passed: int) -> Any:
    """Reset timers from entry `number` on, whose readings start at index `index`.

    Stop at an entry whose key is not `HEARD`, and return its `number` and `index`. The exception is entry
    `passed`, which the caller has already dealt with.
    """
    while number < len(entries):
        row, entry = rows[slots[number]], entries[number]
        if row["state"] != HEARD and number != passed:
            break
        number, index = number + 1, index + entry["count"]
        if row["partition"] != entry["partition"] and row["partition"] != UNKNOWN:
            row["roams"] = True
        row["quiet"], row["time"], row["partition"] = (
            _JUST_HEARD,
            readings[index - 1]["time"],
            entry["partition"],
        )
        for word in (entry["source"], entry["partition"], entry["offset"]):
            row["mark"] = extend_provenance(row["mark"], word)
        row["mark"] = extend_provenance(row["mark"], time_bits(row["time"]))
    return number, index


@lean_kernel
def _wait(rows: Any, partitions: Any, spans: Any, all_read: bool, due: Any) -> None:
    for slot in range(len(rows)):
        row = rows[slot]
        index = np.searchsorted(partitions, row["partition"])
        span = (
            spans[index] if index < len(partitions) and partitions[index] == row["partition"] else spans[-1]
        )
        if span > 0 and row["state"] != SILENT and (all_read or not row["roams"]):
            row["quiet"] = 0.0 if row["quiet"] == _JUST_HEARD else row["quiet"] + span
            due[slot] = row["quiet"] >= row["limit"] or row["state"] == MAYBE_SILENT


class Gone(NamedTuple):
    """The `mark` and `time` from an evicted key's timer, which identify its silence."""

    mark: int
    time: float


class Departed:
    """Keys that were evicted while silent, so that their return can still be reported.

    Only a hash of each name is kept. There is room for as many keys as the shard ever held at once, which is
    enough for a whole fleet but bounds the memory if keys keep changing. The oldest are dropped first.
    """

    def __init__(self, by_code: dict[int, Gone] | None = None) -> None:
        self.by_code = by_code or {}
        self._capacity = max(_MIN_CAPACITY, len(self.by_code))

    def add(self, gone: dict[str, Gone], held: int) -> None:
        """Remember evicted keys. `held` is how many keys the shard had before they were evicted."""
        self._capacity = max(self._capacity, held)
        self.by_code.update((code_of_key(key), one) for key, one in gone.items())
        if (excess := len(self.by_code) - self._capacity) > 0:
            self.by_code = dict(islice(self.by_code.items(), excess, None))

    def take(self, key: str) -> Gone | None:
        return self.by_code.pop(code_of_key(key), None) if self.by_code else None
