"""Private. Kafka records, singly and in bulk. No `repr` shows a payload."""

from dataclasses import dataclass, field

Partition = tuple[str, int]
Row = tuple[int, bytes | None, bytes | None, int]  # offset, key, value, timestamp in ms


@dataclass(frozen=True, slots=True)
class Message:
    """A Kafka record. `timestamp` is in milliseconds since 1970, and 0 or less for none."""

    key: bytes | None
    value: bytes | None = field(repr=False)
    topic: str | None = None
    partition: int | None = None
    offset: int | None = None
    timestamp: int = 0


@dataclass(slots=True)
class Records:
    """Consecutive records of one partition."""

    topic: str
    partition: int
    rows: list[Row] = field(repr=False)
