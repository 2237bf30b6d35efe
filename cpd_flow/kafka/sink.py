"""Writing messages to a Kafka topic.

`KafkaSink` is what a dataflow is given, and it builds a `TopicWriter` to do the work. The writer checks at
the start that the topic can be written, and waits for the broker to acknowledge each batch. It can also skip
what the topic already holds, as repeats.py explains.
"""

from abc import abstractmethod
from collections.abc import Sequence
from contextlib import closing
from typing import Any

from bytewax.outputs import DynamicSink, StatelessSinkPartition

from cpd_flow.kafka.clients import client_for
from cpd_flow.kafka.clients.base import Admin
from cpd_flow.kafka.clock import clock
from cpd_flow.kafka.connection import Connection, KafkaError, as_connection, check_topic
from cpd_flow.kafka.messages import Message
from cpd_flow.kafka.repeats import RepeatFilter

_MIN_MESSAGE_BYTES = 200  # a topic with a lower size limit could not take even the shortest event


class KafkaSink(DynamicSink[Any]):
    """Writes messages, and raises `KafkaError` unless the broker acknowledges every one.

    It takes `Message` and Bytewax's `KafkaSinkMessage`, without headers. A message's own topic beats
    `topic`. Attach it with `write`, so that no snapshot gets ahead of it.

    Args:
        skip_repeats: Do not write what `topic` already holds, as when a crash has made the dataflow replay
            it. Use it only for messages that should never occur twice, such as those from `encode`.
    """

    def __init__(
        self, brokers: str | Sequence[str] | Connection, topic: str, *, skip_repeats: bool = False
    ) -> None:
        self._connection = as_connection(brokers)
        self._topic, self._skip_repeats = check_topic(topic), skip_repeats
        client_for(self._connection)  # refuses wrong options now, rather than at the first message

    def build(self, step_id: str, worker_index: int, worker_count: int) -> StatelessSinkPartition[Any]:
        return TopicWriter(self._connection, self._topic, skip_repeats=self._skip_repeats)


class ResumableWriter(StatelessSinkPartition[Any]):
    """A writer with state, which `write` keeps in the dataflow's snapshots."""

    @abstractmethod
    def resume(self, state: Any) -> None:
        """Called before the first write, if a snapshot holds state other than None."""

    @abstractmethod
    def snapshot(self) -> Any: ...


class TopicWriter(ResumableWriter):
    def __init__(
        self, connection: Connection, topic: str, *, skip_repeats: bool, keyless: bool = False
    ) -> None:
        """Connect, and raise `KafkaError` if the topic cannot be written. Nothing is written to find out.

        `keyless` says that the messages will have no key, which a compacted topic would refuse.
        """
        client, self._topic = client_for(connection), topic
        self._repeats = RepeatFilter(client, topic, connection.outage_timeout) if skip_repeats else None
        with closing(client.admin()) as admin:
            exists = admin.partitions(topic) is not None
            rights = admin.rights(topic) if exists else set()
            if exists and (obstacle := _obstacle(admin, topic, rights, keyless)):
                raise KafkaError(f"cannot write to topic {topic!r}: {obstacle}")
        self._producer = client.producer()
        if not exists and not self._producer.reach(topic):
            self._producer.close()
            raise KafkaError(f"topic {topic!r} does not exist; check its name, or create it")
        if self._repeats is not None and rights and "READ" not in rights:
            self._repeats.give_up()

    def write_batch(self, items: list[Any]) -> None:
        messages: Sequence[Message] = [self._addressed(item) for item in items]
        if messages and self._repeats is not None:
            messages = self._repeats.unwritten(messages)
        if not messages:
            return
        paused = clock.paused()
        try:
            indices = self._producer.deliver(messages)
        except KafkaError as error:
            if (pause := clock.paused() - paused) > 0:
                raise KafkaError(f"this process was paused for {pause:.0f} s in mid-write; {error}") from None
            raise
        if self._repeats is not None:
            self._repeats.note_written(indices)

    def resume(self, state: Any) -> None:
        if self._repeats is not None:
            self._repeats.resume(state)

    def snapshot(self) -> Any:
        return None if self._repeats is None else self._repeats.snapshot()

    def close(self) -> None:
        self._producer.close()
        if self._repeats is not None:
            self._repeats.close()

    def _addressed(self, item: Any) -> Message:
        """Make a `Message` of ours or Bytewax's into one that has a topic and holds bytes."""
        if getattr(item, "headers", None):
            raise ValueError("KafkaSink does not write headers")
        timestamp = max(0, item.timestamp or 0)  # with 0, the client gives it the present time
        return Message(
            _bytes(item.key), _bytes(item.value), item.topic or self._topic, item.partition, None, timestamp
        )


def _obstacle(admin: Admin, topic: str, rights: set[str], keyless: bool) -> str | None:
    """Why the broker would refuse every write, or None if it shows us no reason."""
    if rights and "WRITE" not in rights:
        return "this user has no Write ACL on it"
    if topic in ("__consumer_offsets", "__transaction_state", "__share_group_state"):
        return "it is one of Kafka's own"
    settings = admin.settings(topic)
    if int(settings.get("max.message.bytes") or _MIN_MESSAGE_BYTES) < _MIN_MESSAGE_BYTES:
        return f"its max.message.bytes is only {settings['max.message.bytes']}"
    if keyless and "compact" in (settings.get("cleanup.policy") or ""):
        return "it is compacted, and these messages have no key"
    return None


def _bytes(data: bytes | str | None) -> bytes | None:
    return data.encode() if isinstance(data, str) else data
