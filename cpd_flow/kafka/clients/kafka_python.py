"""The client interface of base.py, implemented with kafka-python. This is the default client.

Besides passing calls on, it turns the library's errors into `KafkaError`, and gives a time-out to the calls
that have none.
"""

import logging
import threading
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from operator import attrgetter
from typing import Any, TypeVar
from uuid import UUID

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition, errors
from kafka.admin import ConfigResource, OffsetSpec
from kafka.net.sasl import SASL_MECHANISMS
from kafka.structs import OffsetAndMetadata

from cpd_flow.formats.raw_messages import RawMessages
from cpd_flow.formats.spelling.misspellings import suggestion
from cpd_flow.kafka.clients.base import (
    LOG_REWRITTEN,
    METADATA_SECONDS,
    REQUEST_SECONDS,
    Commits,
    NotAllowed,
    OffsetOutOfRange,
    check_mechanism,
    fetch_seconds,
    refuse_reserved,
    unreachable,
)
from cpd_flow.kafka.clients.fetch_size import FetchSize
from cpd_flow.kafka.clients.kafka_python_fetcher import BoundedFetcher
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
_CHOICES: dict[str, tuple[str | None, ...]] = {
    "security_protocol": ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"),
    "compression_type": (None, "gzip", "snappy", "lz4", "zstd"),
}
_LIBRARY_FOR = {"AWS_MSK_IAM": "botocore", "GSSAPI": "gssapi"}
_COLUMNS = [attrgetter(name) for name in ("offset", "key", "value", "timestamp")]


class KafkaPython:
    def __init__(self, connection: Connection) -> None:
        """Checks the options, and touches no network."""
        _check_options(connection.options)
        self._connection = connection
        self._tokens = None
        if connection.oauth_token_url:
            from cpd_flow.kafka.clients.oauth import ClientCredentials  # here, since httpx is slow to import

            self._tokens = ClientCredentials(connection)
        self._config: dict[str, Any] = {
            "client_id": "cpd-flow",
            "bootstrap_timeout_ms": REQUEST_SECONDS * 1000,
            "reconnect_backoff_max_ms": 2000,
            "metrics_enabled": False,
            "sasl_oauth_token_provider": self._tokens,
            **connection.for_kafka_python(),
        }
        check_mechanism(self._config["sasl_mechanism"], SASL_MECHANISMS)
        mechanism = self._config["sasl_mechanism"]
        if (library := _LIBRARY_FOR.get(mechanism)) and find_spec(library) is None:
            raise ValueError(f"sasl_mechanism {mechanism} needs {library}: run `pip install {library}`")

    def admin(self) -> "_Admin":
        return _Admin(self._open(KafkaAdminClient, {}))

    def consumer(self, group: str, committed: bool = True) -> "_Consumer":
        consumer = self._open(
            KafkaConsumer,
            _CONSUMER
            | {"allow_auto_create_topics": False}
            | ({} if committed else {"isolation_level": "read_uncommitted"}),
            request_timeout_ms=int(fetch_seconds(self._connection) * 1000),
            metadata_max_age_ms=METADATA_SECONDS * 1000,
        )
        return _Consumer(consumer, resizable="fetch_max_bytes" not in self._config)

    def producer(self) -> "_Producer":
        outage_timeout = int(self._connection.outage_timeout * 1000)
        timeouts = {"request_timeout_ms": min(30_000, outage_timeout // 2), "max_block_ms": outage_timeout}
        producer = self._open(
            KafkaProducer, _PRODUCER, delivery_timeout_ms=outage_timeout, linger_ms=5, **timeouts
        )
        return _Producer(producer, self._connection.outage_timeout)

    def _open(self, kind: Any, fixed: dict[str, Any], **defaults: Any) -> Any:
        config = (
            defaults | {name: v for name, v in self._config.items() if name in kind.DEFAULT_CONFIG} | fixed
        )
        if self._tokens is not None:
            self._tokens.token()  # inside the client, a failure would show only as a time-out
        # The client raises the same time-out whatever went wrong, and only logs the cause.
        failures, logger = _LastBootstrapError(logging.WARNING), logging.getLogger("kafka")
        logger.addHandler(failures)
        try:
            return kind(**config)
        except errors.KafkaConfigurationError as error:
            raise ValueError(f"kafka-python refuses its options: {error}") from None
        except (errors.KafkaError, OSError) as error:
            raise unreachable(self._connection, failures.last or str(error)) from None
        finally:
            logger.removeHandler(failures)


def _check_options(options: Mapping[str, Any]) -> None:
    refuse_reserved(((name, name) for name in options), [*_CONSUMER, *_PRODUCER])
    defaults = KafkaConsumer.DEFAULT_CONFIG | KafkaProducer.DEFAULT_CONFIG
    for name, value in options.items():
        if name not in defaults:
            raise ValueError(f"kafka-python has no client option {name!r}{suggestion(name, defaults)}")
        if isinstance(defaults[name], int | float) and isinstance(value, str):
            kind = "true or false" if isinstance(defaults[name], bool) else "a number"
            raise ValueError(f"client option {name!r} must be {kind}, not text")
        if name in _CHOICES and value not in _CHOICES[name]:
            raise ValueError(
                f"client option {name!r} must be one of {', '.join(filter(None, _CHOICES[name]))}"
            )


class _LastBootstrapError(logging.Handler):
    """A log handler that keeps the reason for which kafka-python last failed to connect."""

    last = ""

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        # The last attempt always ends in a time-out, which must not hide the real cause given before it.
        if text.startswith("Bootstrap connection") and not (self.last and "Time" in text):
            self.last = text.partition("failed: ")[2].partition(" (backoff")[0]


class _Consumer:
    def __init__(self, client: Any, resizable: bool) -> None:
        """`resizable` is false if the user has set the fetch size, which is then left alone."""
        self._client, self._resizable = client, resizable
        self._fetcher, self._wanted = BoundedFetcher.install(client), FetchSize()

    def assign(self, offsets: Mapping[Partition, int]) -> None:
        self._client.assign([TopicPartition(*partition) for partition in offsets])
        for partition, offset in offsets.items():
            self._client.seek(TopicPartition(*partition), offset)

    def poll(self, limit: int, wait: float) -> list[RawMessages]:
        if self._resizable:
            self._fetcher.config["fetch_max_bytes"] = self._wanted.bytes
        self._fetcher.polled_bytes = 0
        with as_kafka_error("read"):
            polled = self._client.poll(int(1000 * wait), limit)
        self._wanted.note(sum(map(len, polled.values())), self._fetcher.polled_bytes)
        return [
            RawMessages(p.topic, p.partition, *(list(map(column, records)) for column in _COLUMNS))  # type: ignore[arg-type]
            for p, records in polled.items()
        ]

    def position(self, partition: Partition) -> int:
        with as_kafka_error("read"):
            position = self._client.position(TopicPartition(*partition), timeout_ms=0)
        return -1 if position is None else int(position)

    def pause(self, partition: Partition) -> None:
        self._client.pause(TopicPartition(*partition))

    def close(self) -> None:
        self._client.close(autocommit=False, timeout_ms=1000)


class _Producer:
    def __init__(self, client: Any, outage_timeout: float) -> None:
        self._client, self._outage_timeout = client, outage_timeout

    def reach(self, topic: str) -> bool:
        try:
            return bool(_with_timeout("find the topic", lambda: self._client.partitions_for(topic), 5))
        except KafkaError:
            return False

    def deliver(self, messages: Sequence[Message]) -> list[tuple[Partition, int]]:
        with as_kafka_error(f"write to topic {messages[0].topic!r}"):
            sent = [
                self._client.send(
                    m.topic, m.value, m.key, partition=m.partition, timestamp_ms=m.timestamp or None
                )
                for m in messages
            ]
            self._client.flush(self._outage_timeout + REQUEST_SECONDS)
            results = [delivery.get(REQUEST_SECONDS) for delivery in sent]  # flush() only logs a failure
        return [((written.topic, written.partition), written.offset) for written in results]

    def close(self) -> None:
        with suppress(errors.KafkaError):  # whatever is still unsent has been reported by deliver()
            self._client.close(timeout=1)


@contextmanager
def as_kafka_error(doing: str) -> Iterator[None]:
    """Turn kafka-python's errors into ours. `doing` completes the words "cannot ..."."""
    try:
        yield
    except errors.OffsetOutOfRangeError as error:
        raise OffsetOutOfRange([tuple(partition) for partition in error.args[0]]) from None
    except errors.LogTruncationError:
        raise KafkaError(f"a topic was truncated or made anew, {LOG_REWRITTEN}") from None
    except (errors.TopicAuthorizationFailedError, errors.GroupAuthorizationFailedError) as error:
        raise NotAllowed(f"cannot {doing}: {error}") from None
    except (errors.KafkaError, OSError) as error:
        raise KafkaError(f"cannot {doing}: {error}") from None


def _with_timeout(doing: str, call: Callable[[], T], seconds: float = REQUEST_SECONDS) -> T:
    """Make a call in a thread and give up after `seconds`, since several calls have no time-out."""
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
    with as_kafka_error(doing):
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

    def rights(self, topic: str) -> set[str]:
        return set((self._describe(topic) or {}).get("authorized_operations") or ())

    def settings(self, topic: str) -> dict[str, str]:
        request = [ConfigResource("topic", topic)]
        with suppress(KafkaError):
            found = _with_timeout(
                "describe", lambda: self._client.describe_configs(request, config_filter="all")
            )
            return {name: entry["value"] for name, entry in found["topic"][topic].items()}
        return {}

    def _describe(self, topic: str) -> Any:
        """The broker's description of a topic, or None if there is no such topic."""
        (found,) = _with_timeout(f"describe topic {topic!r}", lambda: self._client.describe_topics([topic]))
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
        found = _with_timeout("list offsets", lambda: self._client.list_partition_offsets(specs, isolation))
        return {(p.topic, p.partition): result.offset for p, result in found.items()}

    def committed(self, group: str, partitions: Collection[Partition]) -> Commits:
        request = {group: [TopicPartition(*partition) for partition in partitions]}
        found = _with_timeout(
            f"read offsets of group {group!r}", lambda: self._client.list_group_offsets(request)
        )
        return {tuple(p): (at.offset, at.metadata or "") for p, at in found[group].items() if at.offset >= 0}

    def commit(self, group: str, commits: Commits) -> None:
        request = {
            TopicPartition(*p): OffsetAndMetadata(offset, note, -1) for p, (offset, note) in commits.items()
        }
        doing = f"commit offsets of group {group!r}"
        for error in _with_timeout(doing, lambda: self._client.alter_group_offsets(group, request)).values():
            if error is not errors.NoError:
                with as_kafka_error(doing):
                    raise error()

    def create(self, topic: str, partitions: int) -> None:
        def create() -> None:
            with suppress(errors.TopicAlreadyExistsError):
                self._client.create_topics({topic: {"num_partitions": partitions}}, wait_for_metadata=True)

        _with_timeout(f"create topic {topic!r}", create)

    def close(self) -> None:
        self._client.close()
