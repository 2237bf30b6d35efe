"""Private. Payloads that are yet to be decoded. No `repr` shows one."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice


@dataclass(slots=True, repr=False)
class Records:
    """Consecutive records of one partition, by column, which spares an object a record."""

    topic: str
    partition: int
    offsets: Sequence[int]
    keys: list[bytes | None]
    values: list[bytes | None]
    timestamps: Iterable[int]  # may be lazy, since a payload that has its own time does not need it
    topic_id: int = 0  # tells a topic from an earlier one of the same name; 0 if unknown

    def times(self) -> list[int]:
        self.timestamps = times = list(islice(self.timestamps, len(self.offsets)))
        return times

    def rows(self) -> Iterator[tuple[int, bytes | None, bytes | None, int]]:
        return zip(self.offsets, self.keys, self.values, self.times(), strict=True)

    def pieces(self, size: int) -> Iterator["Records"]:
        times = self.times()
        for start in range(0, len(self.offsets), size):
            part = slice(start, start + size)
            columns = self.offsets[part], self.keys[part], self.values[part], times[part]
            yield Records(self.topic, self.partition, *columns, self.topic_id)

    def cut_at(self, end: float) -> None:
        """Drop the records from offset `end` on."""
        count = bisect_left(self.offsets, end)
        self.offsets = self.offsets[:count]
        del self.keys[count:], self.values[count:]
