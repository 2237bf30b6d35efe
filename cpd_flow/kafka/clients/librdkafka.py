"""librdkafka, through confluent-kafka: the extra `fast`."""

import logging
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import groupby
from operator import itemgetter
from sys import intern
from typing import Any

import confluent_kafka as ck
from confluent_kafka import admin as ck_admin

from cpd_flow.formats.records import Records
from cpd_flow.kafka.clients.base import REQUEST_SECONDS, Notes, OffsetOutOfRange, unreachable, user_options
from cpd_flow.kafka.connection import Connection, KafkaError
from cpd_flow.kafka.messages import Message, Partition

_CONSUMER = {
    "enable.auto.commit": False,
    "auto.offset.reset": "error",
    "isolation.level": "read_committed",
    "enable.partition.eof": False,
}
_PRODUCER = {"acks": "all", "enable.idempotence": True, "partitioner": "murmur2_random"}
_RESERVED = [*_CONSUMER, *_PRODUCER, "group.id", "transactional.id", "request.required.acks"]
_Code: Any = ck.KafkaError
_Polled: Any = ck.Message


class Librdkafka:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._complaint = ""
        config = {
            "bootstrap.servers": ",".join(connection.addresses),
            "client.id": "cpd-flow",
            "reconnect.backoff.max.ms": 2000,
            "security.protocol": connection.security_protocol,
            "ssl.ca.location": connection.tls_ca_file,
            "ssl.certificate.location": connection.tls_cert_file,
            "ssl.key.location": connection.tls_key_file,
            "ssl.key.password": connection.tls_key_password,
            "sasl.mechanism": connection.sasl_mechanism and connection.sasl_mechanism.upper(),
            "sasl.username": connection.sasl_username,
            "sasl.password": connection.sasl_password,
            "logger": logging.getLogger("kafka.librdkafka"),
            "error_cb": self._complain,
        }
        self._config = {name: value for name, value in config.items() if value is not None}
        self._config |= user_options(connection, _RESERVED)

    def admin(self) -> "_Admin":
        client = self._open(ck_admin.AdminClient, {"allow.auto.create.topics": False})
        try:
            client.describe_cluster(request_timeout=REQUEST_SECONDS).result()
        except ck.KafkaException:
            client.poll(0)  # serves the error callback, which alone hears the cause
            raise unreachable(self._connection, self._complaint) from None
        return _Admin(client)

    def consumer(self, group: str) -> "_Consumer":
        # By default the client rests for a second whenever its queue fills.
        tuning = {"group.id": group, "fetch.queue.backoff.ms": 10, "check.crcs": True}
        return _Consumer(self._open(ck.Consumer, tuning | _CONSUMER))

    def producer(self) -> "_Producer":
        patience = self._connection.outage_timeout
        client = self._open(ck.Producer, {"message.timeout.ms": int(patience * 1000), **_PRODUCER})
        return _Producer(client, patience)

    def _complain(self, error: Any) -> None:
        if error.code() != _Code._ALL_BROKERS_DOWN:
            self._complaint = error.str()

    def _open(self, kind: Any, defaults: dict[str, Any]) -> Any:
        try:
            return kind(defaults | self._config)
        except ck.KafkaException as error:
            raise ValueError(f"librdkafka refuses its options: {error.args[0].str()}") from None


@contextmanager
def _translated(doing: str) -> Iterator[None]:
    try:
        yield
    except ck.KafkaException as error:
        raise KafkaError(f"cannot {doing}: {error.args[0].str()}") from None


def _with_offsets(offsets: Mapping[Partition, int]) -> list[Any]:
    return [ck.TopicPartition(topic, partition, offset) for (topic, partition), offset in offsets.items()]


class _Admin:
    def __init__(self, client: Any) -> None:
        self._client = client

    def partitions(self, topic: str) -> list[int] | None:
        self._client.poll(0)  # queued log lines would otherwise pile up
        with _translated(f"describe topic {topic!r}"):
            found = self._client.list_topics(topic, timeout=REQUEST_SECONDS).topics[topic]
            if found.error is None:
                return sorted(found.partitions)
            if found.error.code() == _Code.UNKNOWN_TOPIC_OR_PART:
                return None
            raise ck.KafkaException(found.error)

    def identity(self, topic: str) -> int:
        with _translated(f"describe topic {topic!r}"):
            asked = self._client.describe_topics(ck.TopicCollection([topic]), request_timeout=REQUEST_SECONDS)
            found = asked[topic].result().topic_id
        return int(
            found.get_most_significant_bits() % 2**64 << 64 | found.get_least_significant_bits() % 2**64
        )

    def offsets(
        self, partitions: Collection[Partition], end: bool, committed: bool = True
    ) -> dict[Partition, int]:
        specs: Any = ck_admin.OffsetSpec  # type: ignore[attr-defined]
        request = {ck.TopicPartition(*p): specs.latest() if end else specs.earliest() for p in partitions}
        isolation = ck.IsolationLevel.READ_COMMITTED if committed else ck.IsolationLevel.READ_UNCOMMITTED
        with _translated("list offsets"):
            found = self._client.list_offsets(
                request, isolation_level=isolation, request_timeout=REQUEST_SECONDS
            )
            return {(p.topic, p.partition): answer.result().offset for p, answer in found.items()}

    def committed(self, group: str, partitions: Collection[Partition]) -> dict[Partition, tuple[int, str]]:
        request = [ck.ConsumerGroupTopicPartitions(group, [ck.TopicPartition(*p) for p in partitions])]
        with _translated(f"read offsets of group {group!r}"):
            answers = self._client.list_consumer_group_offsets(request, request_timeout=REQUEST_SECONDS)
            found = answers[group].result().topic_partitions
            for partition in found:
                if partition.error is not None:
                    raise ck.KafkaException(partition.error)
        return {(p.topic, p.partition): (p.offset, p.metadata or "") for p in found if p.offset >= 0}

    def commit(self, group: str, offsets: Mapping[Partition, int], notes: Notes | None = None) -> None:
        places = [ck.TopicPartition(*p, offset, notes[p] if notes else "") for p, offset in offsets.items()]
        request = [ck.ConsumerGroupTopicPartitions(group, places)]
        with _translated(f"commit offsets of group {group!r}"):
            answers = self._client.alter_consumer_group_offsets(request, request_timeout=REQUEST_SECONDS)
            for partition in answers[group].result().topic_partitions:
                if partition.error is not None:
                    raise ck.KafkaException(partition.error)

    def create(self, topic: str, partitions: int) -> None:
        request = [ck_admin.NewTopic(topic, partitions)]  # type: ignore[attr-defined]
        with _translated(f"create topic {topic!r}"):
            error = self._client.create_topics(request, request_timeout=REQUEST_SECONDS)[topic].exception()
            if error is not None and error.args[0].code() != _Code.TOPIC_ALREADY_EXISTS:
                raise error

    def close(self) -> None:
        self._client = None


class _Consumer:
    def __init__(self, client: Any) -> None:
        self._client = client
        self._one_topic = False

    def assign(self, offsets: Mapping[Partition, int]) -> None:
        self._one_topic = len({topic for topic, _ in offsets}) == 1
        with _translated("read"):
            self._client.assign(_with_offsets(offsets))

    def poll(self, most: int, wait: float) -> list[Records]:
        with _translated("read"):
            polled = self._client.consume(1 if wait else most, wait)  # it waits for all that it is asked for
        if any(map(_Polled.error, polled)):
            polled = _without_passing_errors(polled)
        runs = [list(run) for _, run in groupby(polled, _Polled.partition)]
        if not self._one_topic:
            runs = [list(run) for same_number in runs for _, run in groupby(same_number, _Polled.topic)]
        return list(map(_by_column, runs))

    def position(self, partition: Partition) -> int:
        with _translated("read"):
            return int(self._client.position([ck.TopicPartition(*partition)])[0].offset)

    def pause(self, partition: Partition) -> None:
        self._client.pause([ck.TopicPartition(*partition)])

    def close(self) -> None:
        self._client.close()


def _by_column(run: list[Any]) -> Records:
    """The messages are of one partition, so their offsets rise, and the two ends show if there is a gap."""
    span = range(run[0].offset(), run[-1].offset() + 1)
    return Records(
        intern(run[0].topic()),  # it is compared for each reading
        run[0].partition(),
        span if len(span) == len(run) else list(map(_Polled.offset, run)),
        list(map(_Polled.key, run)),
        list(map(_Polled.value, run)),
        map(itemgetter(1), map(_Polled.timestamp, run)),
    )


def _without_passing_errors(polled: list[Any]) -> list[Any]:
    """Raise for anything but trouble that the client retries by itself, and that the watcher bounds."""
    passing = (_Code._TRANSPORT, _Code.UNKNOWN_TOPIC_OR_PART, _Code._UNKNOWN_PARTITION, _Code._UNKNOWN_TOPIC)
    failed = [m for m in polled if m.error() and m.error().code() not in passing]
    for message in failed:
        if message.error().code() != _Code._AUTO_OFFSET_RESET:
            raise KafkaError(f"cannot read {message.topic()}/{message.partition()}: {message.error().str()}")
    if failed:
        raise OffsetOutOfRange([(message.topic(), message.partition()) for message in failed])
    return [message for message in polled if not message.error()]


class _Producer:
    def __init__(self, client: Any, patience: float) -> None:
        self._client, self._patience = client, patience

    def reach(self, topic: str) -> bool:
        for _ in range(20):
            with _translated(f"find topic {topic!r}"):
                if self._client.list_topics(topic, timeout=REQUEST_SECONDS).topics[topic].error is None:
                    return True
            self._client.poll(0.2)
        return False

    def deliver(self, messages: Sequence[Message]) -> None:
        reports: list[Any] = []

        def report(error: Any, _: Any) -> None:
            reports.append(error)

        with _translated(f"write to topic {messages[0].topic!r}"):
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
            self._client.flush(self._patience + REQUEST_SECONDS)
            for error in reports:
                if error is not None:
                    raise ck.KafkaException(error)
        if len(reports) != len(messages):
            raise KafkaError(f"cannot write to topic {messages[0].topic!r}: the broker did not answer")

    def close(self) -> None:
        self._client = None
