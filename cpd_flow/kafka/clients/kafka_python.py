"""kafka-python, the default client."""

import logging
import threading
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from operator import attrgetter
from typing import Any, TypeVar
from uuid import UUID

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition, errors
from kafka.admin import OffsetSpec
from kafka.structs import OffsetAndMetadata

from cpd_flow.formats.names import suggestion
from cpd_flow.formats.records import Records
from cpd_flow.kafka.clients.base import (
    LOG_REWRITTEN,
    REQUEST_SECONDS,
    Notes,
    OffsetOutOfRange,
    unreachable,
    user_options,
)
from cpd_flow.kafka.connection import Connection, KafkaError
from cpd_flow.kafka.messages import Message, Partition

T = TypeVar("T")

_CONSUMER = {
    "group_id": None,
    "enable_auto_commit": False,
    "auto_offset_reset": "none",
    "isolation_level": "read_committed",
}
_PRODUCER = {"acks": -1, "enable_idempotence": True, "transactional_id": None}
_COLUMNS = [attrgetter(name) for name in ("offset", "key", "value", "timestamp")]


class KafkaPython:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        options = user_options(connection, [*_CONSUMER, *_PRODUCER])
        known = {*KafkaConsumer.DEFAULT_CONFIG, *KafkaProducer.DEFAULT_CONFIG}
        for name in options.keys() - known:
            raise ValueError(f"kafka-python has no client option {name!r}{suggestion(name, known)}")
        self._config = {
            "bootstrap_servers": connection.addresses,
            "client_id": "cpd-flow",
            "bootstrap_timeout_ms": REQUEST_SECONDS * 1000,
            "reconnect_backoff_max_ms": 2000,
            "metrics_enabled": False,
            "security_protocol": connection.security_protocol,
            "ssl_cafile": connection.tls_ca_file,
            "ssl_certfile": connection.tls_cert_file,
            "ssl_keyfile": connection.tls_key_file,
            "ssl_password": connection.tls_key_password,
            "sasl_mechanism": connection.sasl_mechanism and connection.sasl_mechanism.upper(),
            "sasl_plain_username": connection.sasl_username,
            "sasl_plain_password": connection.sasl_password,
            **options,
        }

    def admin(self) -> "_Admin":
        return _Admin(self._open(KafkaAdminClient))

    def consumer(self, group: str) -> "_Consumer":
        return _Consumer(self._open(KafkaConsumer, allow_auto_create_topics=False, **_CONSUMER))

    def producer(self) -> "_Producer":
        patience = int(self._connection.outage_timeout * 1000)
        timeouts = {"request_timeout_ms": min(30_000, patience // 2), "max_block_ms": patience}
        producer = self._open(
            KafkaProducer, delivery_timeout_ms=patience, linger_ms=5, **timeouts, **_PRODUCER
        )
        return _Producer(producer, self._connection.outage_timeout)

    def _open(self, kind: Any, **defaults: Any) -> Any:
        config = defaults | {name: v for name, v in self._config.items() if name in kind.DEFAULT_CONFIG}
        # The client raises the same time-out whatever went wrong, and only logs the cause.
        complaints, logger = _Complaints(logging.WARNING), logging.getLogger("kafka")
        logger.addHandler(complaints)
        try:
            return kind(**config)
        except errors.KafkaConfigurationError as error:
            raise ValueError(f"kafka-python refuses its options: {error}") from None
        except (errors.KafkaError, OSError) as error:
            raise unreachable(self._connection, complaints.last or str(error)) from None
        finally:
            logger.removeHandler(complaints)


class _Complaints(logging.Handler):
    last = ""

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()  # the last attempt is cut short by the deadline, whatever the cause
        if text.startswith("Bootstrap connection") and not (self.last and "Time" in text):
            self.last = text.partition("failed: ")[2].partition(" (backoff")[0]


@contextmanager
def _translated(doing: str) -> Iterator[None]:
    try:
        yield
    except errors.OffsetOutOfRangeError as error:
        raise OffsetOutOfRange([tuple(partition) for partition in error.args[0]]) from None
    except errors.LogTruncationError:
        raise KafkaError(f"a topic was truncated or made anew, {LOG_REWRITTEN}") from None
    except (errors.KafkaError, OSError) as error:
        raise KafkaError(f"cannot {doing}: {error}") from None


def _bounded(doing: str, call: Callable[[], T], seconds: float = REQUEST_SECONDS) -> T:
    """Several of the client's calls have no time-out of their own."""
    result: Future[T] = Future()

    def run() -> None:
        try:
            result.set_result(call())
        except Exception as error:
            result.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    thread.join(seconds)
    if not result.done():
        raise KafkaError(f"cannot {doing}: no answer in {seconds:g} s")
    with _translated(doing):
        return result.result()


class _Admin:
    def __init__(self, client: Any) -> None:
        self._client = client

    def partitions(self, topic: str) -> list[int] | None:
        found = self._describe(topic)
        return None if found is None else sorted(p["partition_index"] for p in found["partitions"])

    def identity(self, topic: str) -> int:
        found = self._describe(topic)
        if found is None:
            raise KafkaError(f"cannot describe topic {topic!r}: it does not exist")
        return UUID(str(found["topic_id"])).int if found.get("topic_id") else 0

    def _describe(self, topic: str) -> Any:
        """None if there is no such topic."""
        (found,) = _bounded(f"describe topic {topic!r}", lambda: self._client.describe_topics([topic]))
        error = errors.for_code(found["error_code"])
        if error is errors.UnknownTopicOrPartitionError:
            return None
        if error is not errors.NoError:
            raise KafkaError(f"cannot describe topic {topic!r}: {error.__name__}")
        return found

    def offsets(
        self, partitions: Collection[Partition], end: bool, committed: bool = True
    ) -> dict[Partition, int]:
        specs = {TopicPartition(*p): OffsetSpec.LATEST if end else OffsetSpec.EARLIEST for p in partitions}
        isolation = "read_committed" if committed else "read_uncommitted"
        found = _bounded("list offsets", lambda: self._client.list_partition_offsets(specs, isolation))
        return {(p.topic, p.partition): result.offset for p, result in found.items()}

    def committed(self, group: str, partitions: Collection[Partition]) -> dict[Partition, tuple[int, str]]:
        request = {group: [TopicPartition(*partition) for partition in partitions]}
        found = _bounded(f"read offsets of group {group!r}", lambda: self._client.list_group_offsets(request))
        return {tuple(p): (at.offset, at.metadata or "") for p, at in found[group].items() if at.offset >= 0}

    def commit(self, group: str, offsets: Mapping[Partition, int], notes: Notes | None = None) -> None:
        request = {
            TopicPartition(*p): OffsetAndMetadata(offset, notes[p] if notes else "", -1)
            for p, offset in offsets.items()
        }
        doing = f"commit offsets of group {group!r}"
        for error in _bounded(doing, lambda: self._client.alter_group_offsets(group, request)).values():
            if error is not errors.NoError:
                raise KafkaError(f"cannot {doing}: {error.__name__}")

    def create(self, topic: str, partitions: int) -> None:
        def create() -> None:
            with suppress(errors.TopicAlreadyExistsError):
                self._client.create_topics({topic: {"num_partitions": partitions}}, wait_for_metadata=True)

        _bounded(f"create topic {topic!r}", create)

    def close(self) -> None:
        self._client.close()


class _Consumer:
    def __init__(self, client: Any) -> None:
        self._client = client

    def assign(self, offsets: Mapping[Partition, int]) -> None:
        self._client.assign([TopicPartition(*partition) for partition in offsets])
        for partition, offset in offsets.items():
            self._client.seek(TopicPartition(*partition), offset)

    def poll(self, most: int, wait: float) -> list[Records]:
        with _translated("read"):
            polled = self._client.poll(int(1000 * wait), most)
        return [
            Records(p.topic, p.partition, *(list(map(column, records)) for column in _COLUMNS))  # type: ignore[arg-type]
            for p, records in polled.items()
        ]

    def position(self, partition: Partition) -> int:
        with _translated("read"):
            position = self._client.position(TopicPartition(*partition), timeout_ms=0)
        return -1 if position is None else int(position)

    def pause(self, partition: Partition) -> None:
        self._client.pause(TopicPartition(*partition))

    def close(self) -> None:
        self._client.close(autocommit=False, timeout_ms=1000)


class _Producer:
    def __init__(self, client: Any, patience: float) -> None:
        self._client, self._patience = client, patience

    def reach(self, topic: str) -> bool:
        try:
            return bool(_bounded("find the topic", lambda: self._client.partitions_for(topic), 5))
        except KafkaError:
            return False

    def deliver(self, messages: Sequence[Message]) -> None:
        with _translated(f"write to topic {messages[0].topic!r}"):
            sent = [
                self._client.send(
                    m.topic, m.value, m.key, partition=m.partition, timestamp_ms=m.timestamp or None
                )
                for m in messages
            ]
            self._client.flush(self._patience + REQUEST_SECONDS)
            for delivery in sent:  # flush() only logs a failure
                delivery.get(REQUEST_SECONDS)

    def close(self) -> None:
        with suppress(errors.KafkaError):  # whatever is still unsent has been reported by deliver()
            self._client.close(timeout=1)
