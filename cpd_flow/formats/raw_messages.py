"""`RawMessages`, a batch of Kafka records that have not been decoded yet.

The Kafka clients produce it and `decoding.py` consumes it. It has no `repr` of its payloads, since they hold
readings.
"""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, islice
from typing import Any


@dataclass(slots=True, repr=False)
class RawMessages:
    """Consecutive records of one partition. They are held by column, to avoid an object for each record."""

    topic: str
    partition: int
    offsets: Sequence[int]
    keys: list[bytes | None]
    values: list[bytes | None]
    # Milliseconds; may be lazy, since payloads with their own times do not need them.
    timestamps: Iterable[int]
    topic_id: int = 0  # tells a topic from an earlier one of the same name; 0 if unknown

    @classmethod
    def of_messages(cls, messages: Iterable[Any]) -> Iterator["RawMessages"]:
        """Group `Message`s into runs from one partition.

        It also takes the messages of Bytewax's connector, whose timestamp is a pair of a kind and a time.
        """
        for (topic, partition, topic_id), group in groupby(messages, _origin):
            run = list(group)
            stamps = [one.timestamp for one in run]
            times = [(stamp[1] if isinstance(stamp, tuple) else stamp) or 0 for stamp in stamps]
            keys, values = [one.key for one in run], [one.value for one in run]
            yield cls(topic, partition, [one.offset for one in run], keys, values, times, topic_id)

    def times(self) -> list[int]:
        self.timestamps = times = list(islice(self.timestamps, len(self.offsets)))
        return times

    def positions(self) -> list[tuple[str, int, int] | None]:
        """Each record's (topic, partition, offset), or None for a message made by hand without an offset."""
        return [None if offset is None else (self.topic, self.partition, offset) for offset in self.offsets]

    def rows(self) -> Iterator[tuple[int, bytes | None, bytes | None, int]]:
        return zip(self.offsets, self.keys, self.values, self.times(), strict=True)

    def are_bytes(self) -> bool:
        """Whether keys and values are still raw. Bytewax's connector may have deserialized them already."""
        return set(map(type, self.values)) == {bytes} and set(map(type, self.keys)) <= {bytes, type(None)}

    def pieces(self, size: int) -> Iterator["RawMessages"]:
        times = self.times()
        for start in range(0, len(self.offsets), size):
            part = slice(start, start + size)
            columns = self.offsets[part], self.keys[part], self.values[part], times[part]
            yield RawMessages(self.topic, self.partition, *columns, self.topic_id)

    def cut_at(self, end: float) -> None:
        """Drop the records from offset `end` on."""
        count = bisect_left(self.offsets, end)
        self.offsets = self.offsets[:count]
        del self.keys[count:], self.values[count:]


def _origin(message: Any) -> tuple[str, int, int]:
    return message.topic, message.partition, getattr(message, "topic_id", 0)
