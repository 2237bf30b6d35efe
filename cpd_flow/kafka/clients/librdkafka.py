"""The client interface of base.py, implemented with librdkafka.

It is faster than kafka-python, and needs confluent-kafka, from the extra `fast`. This module has the options,
the admin client and the producer. The consumer is in librdkafka_consumer.py.
"""

import logging
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import confluent_kafka as ck
from confluent_kafka import admin as ck_admin

from cpd_flow.kafka.clients.base import (
    METADATA_SECONDS,
    REQUEST_SECONDS,
    Commits,
    check_mechanism,
    fetch_seconds,
    refuse_reserved,
    unreachable,
)
from cpd_flow.kafka.clients.librdkafka_consumer import Code, GroupOffsets, LibrdkafkaConsumer, as_kafka_error
from cpd_flow.kafka.connection import Connection, KafkaError
from cpd_flow.kafka.messages import Message, Partition

_CONSUMER = {
    "enable.auto.commit": False,
    "auto.offset.reset": "error",
    "isolation.level": "read_committed",
    "enable.partition.eof": False,
}
_PRODUCER = {"acks": "all", "enable.idempotence": True, "partitioner": "murmur2_random"}
_RESERVED = {
    *_CONSUMER, *_PRODUCER, "group.id", "transactional.id",
    "delivery.report.only.error", "test.mock.num.brokers",
    "request.required.acks", "auto.commit.enable",  # other names for two of the above
}  # fmt: skip
_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "GSSAPI")
_NEVER_CREATE = {"allow.auto.create.topics": False}


class Librdkafka:
    def __init__(self, connection: Connection) -> None:
        """Checks the options, and touches no network."""
        self._connection = connection
        self._last_error = ""
        refuse_reserved(_plain_names(connection.options), _RESERVED)
        self._config: dict[str, Any] = {
            "client.id": "cpd-flow",
            "reconnect.backoff.max.ms": 2000,
            "logger": logging.getLogger("kafka.librdkafka"),
            "error_cb": self._note_error,
            **connection.for_librdkafka(),
        }
        for name in ("sasl.mechanism", "sasl.mechanisms"):
            check_mechanism(self._config.get(name), _MECHANISMS)
            if self._config.get(name) == "GSSAPI":
                _check_it_has_kerberos()
        _check_without_connecting(self._config)

    def admin(self) -> "_Admin":
        client = _open(ck_admin.AdminClient, self._config | _NEVER_CREATE)
        try:
            client.describe_cluster(request_timeout=REQUEST_SECONDS).result()
        except ck.KafkaException:
            client.poll(0)  # this runs the error callback, the only place where the cause is given
            raise unreachable(self._connection, self._last_error) from None
        return _Admin(client, self._consumer_for_offsets)

    def _consumer_for_offsets(self, group_options: dict[str, Any]) -> Any:
        # A commit waits this long for a coordinator. The newer group protocol has no such option.
        hurry = (
            {} if "group.protocol" in self._config else {"session.timeout.ms": int(REQUEST_SECONDS * 1000)}
        )
        return _open(ck.Consumer, self._config | _NEVER_CREATE | hurry | group_options)

    def consumer(self, group: str, committed: bool = True) -> LibrdkafkaConsumer:
        tuning = {
            "fetch.queue.backoff.ms": 10,  # by default the client rests for a second whenever its queue fills
            "check.crcs": True,
            "socket.timeout.ms": int(fetch_seconds(self._connection) * 1000),
            "topic.metadata.refresh.interval.ms": METADATA_SECONDS * 1000,
            "metadata.max.age.ms": 900_000,  # its default, which would otherwise follow the line above
        }
        fixed = _CONSUMER | _NEVER_CREATE | {"group.id": group}
        fixed["message.max.bytes"] = 1000  # it limits only writes, but may not exceed the fetch size
        if not committed:
            fixed["isolation.level"] = "read_uncommitted"
        return LibrdkafkaConsumer(
            lambda size: _open(ck.Consumer, tuning | {"fetch.max.bytes": size} | self._config | fixed),
            resizable="fetch.max.bytes" not in self._config,
        )

    def producer(self) -> "_Producer":
        outage_timeout = self._connection.outage_timeout
        client = _open(
            ck.Producer, {"message.timeout.ms": int(outage_timeout * 1000)} | self._config | _PRODUCER
        )
        return _Producer(client, outage_timeout)

    def _note_error(self, error: Any) -> None:
        if error.code() != Code._ALL_BROKERS_DOWN:
            self._last_error = error.str()


def _plain_names(options: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield each option's name as the user spelt it, and its standard name.

    librdkafka takes an option of a topic in three ways: as `acks`, as `topic.acks`, or inside the table
    `default.topic.config`.
    """
    for name, value in options.items():
        if name == "default.topic.config":
            if not isinstance(value, dict):
                raise ValueError(f"client option {name!r} must be a table")
            yield from ((f"{name}.{given}", plain) for given, plain in _plain_names(value))
        else:
            yield name, re.sub(r"^(topic\.)+", "", name)


def _check_without_connecting(config: dict[str, Any]) -> None:
    """Have librdkafka check some options, without letting it connect.

    It checks options in order, and connects once the last is accepted. So we add a wrong option at the end.
    If that is the one that it complains of, all the others were right.
    """
    last = "the.end.of.the.options"
    try:
        _open(ck.Producer, config | config.get("default.topic.config", {}) | {last: True})
    except ValueError as error:
        if last not in str(error):
            raise


def _check_it_has_kerberos() -> None:
    try:
        _check_without_connecting({"builtin.features": "sasl_gssapi"})
    except ValueError:
        raise ValueError(
            "sasl_mechanism GSSAPI needs a librdkafka that was built with it, and confluent-kafka's wheel "
            "was not. Build one, or use the client kafka-python"
        ) from None


def _open(kind: Any, config: dict[str, Any]) -> Any:
    try:
        return kind(config)
    except ck.KafkaException as error:
        raise ValueError(f"librdkafka refuses its options: {error.args[0].str()}") from None
    except TypeError as error:
        raise ValueError(f"librdkafka refuses its options: {error}") from None


class _Admin:
    def __init__(self, client: Any, new_consumer: Callable[[dict[str, Any]], Any]) -> None:
        self._client, self._new_consumer = client, new_consumer
        self._groups: dict[str, GroupOffsets] = {}

    def partitions(self, topic: str) -> list[int] | None:
        self._client.poll(0)  # queued log lines would otherwise pile up
        with as_kafka_error(f"describe topic {topic!r}"):
            found = self._client.list_topics(topic, timeout=REQUEST_SECONDS).topics[topic]
            if found.error is None:
                return sorted(found.partitions)
            if found.error.code() == Code.UNKNOWN_TOPIC_OR_PART:
                return None
            raise ck.KafkaException(found.error)

    def identity(self, topic: str) -> int:
        found = self._describe(topic).topic_id
        if found is None:
            return 0
        return int(
            found.get_most_significant_bits() % 2**64 << 64 | found.get_least_significant_bits() % 2**64
        )

    def rights(self, topic: str) -> set[str]:
        found = self._describe(topic, include_authorized_operations=True).authorized_operations
        return {operation.name for operation in found or ()}

    def settings(self, topic: str) -> dict[str, str]:
        resource = ck_admin.ConfigResource("topic", topic)  # type: ignore[attr-defined]
        with suppress(ck.KafkaException):
            found = self._client.describe_configs([resource], request_timeout=REQUEST_SECONDS)[resource]
            return {name: entry.value for name, entry in found.result().items()}
        return {}

    def _describe(self, topic: str, **options: bool) -> Any:
        with as_kafka_error(f"describe topic {topic!r}"):
            topics = ck.TopicCollection([topic])
            return self._client.describe_topics(topics, request_timeout=REQUEST_SECONDS, **options)[
                topic
            ].result()

    def offsets(
        self, partitions: Collection[Partition], end: bool, committed: bool = True
    ) -> dict[Partition, int]:
        specs: Any = ck_admin.OffsetSpec  # type: ignore[attr-defined]
        request = {ck.TopicPartition(*p): specs.latest() if end else specs.earliest() for p in partitions}
        isolation = ck.IsolationLevel.READ_COMMITTED if committed else ck.IsolationLevel.READ_UNCOMMITTED
        with as_kafka_error("list offsets"):
            found = self._client.list_offsets(
                request, isolation_level=isolation, request_timeout=REQUEST_SECONDS
            )
            return {(p.topic, p.partition): answer.result().offset for p, answer in found.items()}

    def committed(self, group: str, partitions: Collection[Partition]) -> Commits:
        with self._offsets_of(group) as offsets:
            return offsets.read(partitions)

    def commit(self, group: str, commits: Commits) -> None:
        with self._offsets_of(group) as group_offsets:
            group_offsets.commit(commits)

    @contextmanager
    def _offsets_of(self, group: str) -> Iterator[GroupOffsets]:
        """Lend out the `GroupOffsets` of a group, and keep it for next time only if nothing failed.

        After a failure, a late answer could be mistaken for the answer to the next request.
        """
        offsets = self._groups.pop(group, None) or GroupOffsets(self._new_consumer, group)
        yield offsets
        self._groups[group] = offsets

    def create(self, topic: str, partitions: int) -> None:
        request = [ck_admin.NewTopic(topic, partitions)]  # type: ignore[attr-defined]
        with as_kafka_error(f"create topic {topic!r}"):
            error = self._client.create_topics(request, request_timeout=REQUEST_SECONDS)[topic].exception()
            if error is not None and error.args[0].code() != Code.TOPIC_ALREADY_EXISTS:
                raise error

    def close(self) -> None:
        self._client = None
        self._groups.clear()


class _Producer:
    def __init__(self, client: Any, outage_timeout: float) -> None:
        self._client, self._outage_timeout = client, outage_timeout

    def reach(self, topic: str) -> bool:
        for _ in range(20):
            with as_kafka_error(f"find topic {topic!r}"):
                if self._client.list_topics(topic, timeout=REQUEST_SECONDS).topics[topic].error is None:
                    return True
            self._client.poll(0.2)
        return False

    def deliver(self, messages: Sequence[Message]) -> list[tuple[Partition, int]]:
        reports: list[Any] = []

        def report(error: Any, message: Any) -> None:
            reports.append((error, message))

        with as_kafka_error(f"write to topic {messages[0].topic!r}"):
            for m in messages:
                partition = -1 if m.partition is None else m.partition
                while True:
                    try:
                        self._client.produce(
                            m.topic, m.value, m.key, partition, report, timestamp=m.timestamp
                        )
                        break
                    except BufferError:  # ends when queued messages are delivered, or time out
                        self._client.poll(0.1)
            self._client.flush(self._outage_timeout + REQUEST_SECONDS)
            for error, _ in reports:
                if error is not None:
                    raise ck.KafkaException(error)
        if len(reports) != len(messages):
            raise KafkaError(f"cannot write to topic {messages[0].topic!r}: the broker did not answer")
        return [((m.topic(), m.partition()), -1 if m.offset() is None else m.offset()) for _, m in reports]

    def close(self) -> None:
        self._client = None
