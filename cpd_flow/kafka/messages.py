"""Private. Kafka records, singly and in bulk. No `repr` shows a payload."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, field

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
    offsets: list[int]
    keys: list[bytes | None]
    values: list[bytes | None]
    timestamps: list[int]

    def rows(self) -> Iterator[tuple[int, bytes | None, bytes | None, int]]:
        return zip(self.offsets, self.keys, self.values, self.timestamps, strict=True)

    def cut_at(self, end: float) -> None:
        """Drop the records from offset `end` on."""
        count = bisect_left(self.offsets, end)
        del self.offsets[count:], self.keys[count:], self.values[count:], self.timestamps[count:]
