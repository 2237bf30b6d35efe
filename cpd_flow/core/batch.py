"""`Batch`: many readings held in arrays, which is the only form in which they enter a shard or a method.

Arrays let a compiled kernel take a whole batch in one call. No `repr` here shows a value.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import repeat
from operator import itemgetter
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from cpd_flow.core import identity
from cpd_flow.core.readings import Rejected

# An entry is what one message held for one key: a reading, or an array of them.
ENTRY = np.dtype(
    [
        ("count", np.int64),  # how many of the batch's readings belong to this entry
        ("source", np.int64),  # these three say where it came from; see `identity`
        ("partition", np.int64),
        ("offset", np.int64),
        ("arrival_time", np.int64),  # 1 if it had no timestamp, and so was given its time of arrival
    ]
)
# A value is finite. A time is in seconds since 1970, or NaN. The ledger fills in the provenance.
READING = np.dtype([("value", np.float64), ("time", np.float64), ("provenance", np.uint64)])


class Batch(msgspec.Struct, gc=False):
    """Readings of any number of keys, grouped into entries.

    `keys`, `positions`, `entries` and the optional `labels` each have one item for each entry. `readings`
    holds the readings of the first entry, then those of the second, and so on. `rejected` lists the input
    that was turned away while the batch was made.
    """

    keys: Sequence[str]
    positions: Sequence[Any]
    entries: NDArray[np.void]
    readings: NDArray[np.void]
    rejected: Sequence[tuple[str, Rejected]] = ()
    labels: Sequence[Mapping[str, str] | None] | None = None

    @classmethod
    def of_partition(
        cls, keys: Sequence[str], values: Any, seconds: Any,
        *, topic: str, partition: int, offsets: Sequence[int], source: str,
    ) -> "Batch":  # fmt: skip
        """One reading for each key given. The caller has checked the values and times."""
        entries = np.zeros(len(keys), ENTRY)
        entries["count"], entries["offset"] = 1, offsets
        entries["source"], entries["partition"] = (
            identity.source_code(source),
            identity.code_of_partition(topic, partition),
        )
        positions = list(zip(repeat(topic), repeat(partition), offsets))
        return cls(keys, positions, entries, readings_of(values, seconds))

    @classmethod
    def of_series(cls, key: str, values: Any, seconds: Any) -> "Batch":
        """Make a batch of one key's whole series, as a single entry with no position."""
        entries = np.zeros(1, ENTRY)
        entries["count"] = len(values)
        return cls([key], [None], entries, readings_of(values, seconds))

    def select(self, chosen: NDArray[np.intp]) -> "Batch":
        """The entries with these numbers, in this order, and their readings."""
        numbers, counts = chosen.tolist(), self.entries["count"]
        indices = chosen
        placed = bool(numbers) and (self.positions[0] is not None or self.positions.count(None) < len(counts))
        if len(self.readings) != len(counts) or not counts.all():
            starts, chosen_counts = np.cumsum(counts) - counts, counts[chosen]
            indices = np.repeat(
                starts[chosen] - (np.cumsum(chosen_counts) - chosen_counts), chosen_counts
            ) + np.arange(chosen_counts.sum())
        return Batch(
            _picked(self.keys, numbers),
            _picked(self.positions, numbers) if placed else [None] * len(numbers),
            self.entries.take(chosen),
            self.readings.take(indices),
            labels=self.labels and _picked(self.labels, numbers),
        )

    def parts(self, ends: NDArray[np.intp]) -> list["Batch | None"]:
        """Cut the batch before each entry number in `ends`. Each piece is a view, or None if it is empty."""
        keys, positions, entries, readings, _, labels = msgspec.structs.astuple(self)
        stops = ends.tolist()
        reading_stops = np.concatenate(([0], entries["count"].cumsum()))[ends].tolist()
        return [
            Batch(
                keys[entry_range],
                positions[entry_range],
                entries[entry_range],
                readings[held],
                (),
                labels and labels[entry_range],
            )
            if entry_range.start < entry_range.stop
            else None
            for entry_range, held in zip(_slices(stops), _slices(reading_stops), strict=True)
        ]

    def keep(self, kept: NDArray[np.bool_]) -> "Batch":
        """The same entries, with only the readings that are marked."""
        entries = copy_of(self.entries)
        owners = np.repeat(np.arange(len(entries)), entries["count"])
        entries["count"] = np.bincount(owners[kept], minlength=len(entries))
        return Batch(self.keys, self.positions, entries, self.readings[kept], labels=self.labels)

    def working_copy(self) -> "Batch":
        """Copy the readings so that they can be overwritten. All else is shared with this batch."""
        return Batch(self.keys, self.positions, self.entries, copy_of(self.readings), (), self.labels)

    def rows(self) -> Iterator[tuple[str, float, float, Any]]:
        """The key, value, time and position of each reading."""
        owners = np.repeat(np.arange(len(self.entries)), self.entries["count"]).tolist()
        for owner, (value, time, _) in zip(owners, self.readings.tolist(), strict=True):
            yield self.keys[owner], value, time, self.positions[owner]

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the arrays as bytes, for sending between processes. NumPy would add their fields' names."""
        entries, readings = bytearray(self.entries.tobytes()), bytearray(self.readings.tobytes())
        return _from_bytes, (self.keys, self.positions, entries, readings, self.rejected, self.labels)

    def __repr__(self) -> str:
        return f"Batch(<{len(self.readings)} readings, hidden>)"

    def __rich_repr__(self) -> Any:
        yield "readings", len(self.readings)


def copy_of(rows: NDArray[np.void]) -> NDArray[np.void]:
    """Copy an array of records as plain bytes, which NumPy does many times faster than field by field."""
    return np.frombuffer(rows.view(np.uint8).copy(), rows.dtype)


def _from_bytes(keys: Any, positions: Any, entries: bytearray, readings: bytearray, *rest: Any) -> Batch:
    return Batch(keys, positions, np.frombuffer(entries, ENTRY), np.frombuffer(readings, READING), *rest)


def _picked(items: Sequence[Any], numbers: list[int]) -> Sequence[Any]:
    """`itemgetter` is twice as quick as a loop, but gives a tuple only for two numbers or more."""
    return itemgetter(*numbers)(items) if len(numbers) > 1 else [items[number] for number in numbers]


def _slices(stops: list[int]) -> Iterator[slice]:
    return map(slice, [0, *stops], stops)


def readings_of(values: Any, seconds: Any) -> NDArray[np.void]:
    readings = np.zeros(len(values), READING)
    readings["value"], readings["time"] = values, seconds
    return readings
