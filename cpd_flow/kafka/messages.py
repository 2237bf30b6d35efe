"""Private. A Kafka record. Its `repr` does not show the payload."""

from dataclasses import dataclass, field

Partition = tuple[str, int]


@dataclass(frozen=True, slots=True)
class Message:
    """A Kafka record. `timestamp` is in milliseconds since 1970, and 0 or less for none.

    `topic_id` tells a topic from an earlier one of the same name, and is 0 where it is not known.
    """

    key: bytes | None
    value: bytes | None = field(repr=False)
    topic: str | None = None
    partition: int | None = None
    offset: int | None = None
    timestamp: int = 0
    topic_id: int = field(default=0, compare=False, repr=False)
