"""Private. Kafka records, singly and in bulk. No `repr` shows a payload."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

Partition = tuple[str, int]


@dataclass(frozen=True, slots=True)
class Message:
    """A Kafka record. `timestamp` is in milliseconds since 1970, and 0 or less for none."""

    key: bytes | None
    value: bytes | None = field(repr=False)
    topic: str | None = None
    partition: int | None = None
    offset: int | None = None
    timestamp: int = 0


@dataclass(slots=True, repr=False)
class Records:
    """Consecutive records of one partition, by column, which spares an object a record."""

    topic: str
    partition: int
    offsets: Sequence[int]
    keys: list[bytes | None]
    values: list[bytes | None]
    timestamps: Iterable[int]  # may be lazy, since a payload that has its own time does not need it

    def times(self) -> list[int]:
        self.timestamps = times = list(islice(self.timestamps, len(self.offsets)))
        return times

    def rows(self) -> Iterator[tuple[int, bytes | None, bytes | None, int]]:
        return zip(self.offsets, self.keys, self.values, self.times(), strict=True)

    def cut_at(self, end: float) -> None:
        """Drop the records from offset `end` on."""
        count = bisect_left(self.offsets, end)
        self.offsets = self.offsets[:count]
        del self.keys[count:], self.values[count:]
