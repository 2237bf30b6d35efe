"""Private. The Kafka sink."""

from collections.abc import Sequence
from typing import Any

from bytewax.outputs import DynamicSink, StatelessSinkPartition

from cpd_flow.kafka.clients import client_for
from cpd_flow.kafka.clients.base import Producer
from cpd_flow.kafka.connection import Connection, KafkaError, as_connection, check_topic
from cpd_flow.kafka.messages import Message


class KafkaSink(DynamicSink[Any]):
    """Writes messages, and raises `KafkaError` unless the broker acknowledges every one.

    It takes `Message` and Bytewax's `KafkaSinkMessage`, without headers. A message's own topic beats
    `topic`. Attach it with `write`, so that no snapshot gets ahead of it.
    """

    def __init__(self, brokers: str | Sequence[str] | Connection, topic: str) -> None:
        self._client = client_for(as_connection(brokers))
        self._topic = check_topic(topic)

    def build(self, step_id: str, worker_index: int, worker_count: int) -> StatelessSinkPartition[Any]:
        return _Writer(self._connect(), self._topic)

    def _connect(self) -> Producer:
        admin = self._client.admin()
        try:
            exists = admin.partitions(self._topic) is not None
        finally:
            admin.close()
        producer = self._client.producer()
        if not exists and not producer.reach(self._topic):
            producer.close()
            raise KafkaError(f"topic {self._topic!r} does not exist; check its name, or create it")
        return producer


class _Writer(StatelessSinkPartition[Any]):
    def __init__(self, producer: Producer, topic: str) -> None:
        self._producer, self._topic = producer, topic

    def write_batch(self, items: list[Any]) -> None:
        if any(getattr(item, "headers", None) for item in items):
            raise ValueError("KafkaSink does not write headers")
        if items:
            self._producer.deliver(
                [
                    Message(
                        _bytes(m.key),
                        _bytes(m.value),
                        m.topic or self._topic,
                        m.partition,
                        None,
                        max(0, m.timestamp or 0),
                    )
                    for m in items
                ]
            )

    def close(self) -> None:
        self._producer.close()


def _bytes(data: bytes | str | None) -> bytes | None:
    return data.encode() if isinstance(data, str) else data
