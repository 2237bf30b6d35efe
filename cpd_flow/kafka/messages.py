"""The Kafka record that `KafkaSource` emits and `KafkaSink` takes.

Its `repr` leaves out the payload, so that a reading cannot reach a log or a traceback through it.
"""

from dataclasses import dataclass, field

Partition = tuple[str, int]  # a topic's name, and the number of one of its partitions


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
