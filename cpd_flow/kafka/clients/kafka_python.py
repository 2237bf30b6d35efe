"""kafka-python, the default client."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib.util import find_spec
from operator import attrgetter
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition, errors
from kafka.net.sasl import SASL_MECHANISMS

from cpd_flow.formats.raw_messages import RawMessages
from cpd_flow.formats.spelling.misspellings import suggestion
from cpd_flow.kafka.clients.base import (
    METADATA_SECONDS,
    REQUEST_SECONDS,
    check_mechanism,
    fetch_seconds,
    refuse_reserved,
    unreachable,
)
from cpd_flow.kafka.clients.fetch_size import FetchSize
from cpd_flow.kafka.clients.kafka_python_admin import KafkaPythonAdmin, bounded, translated
from cpd_flow.kafka.clients.kafka_python_fetcher import BoundedFetcher
from cpd_flow.kafka.clients.oauth import ClientCredentials
from cpd_flow.kafka.connection import Connection, KafkaError
from cpd_flow.kafka.messages import Message, Partition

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
        self._tokens = ClientCredentials(connection) if connection.oauth_token_url else None
        self._config: dict[str, Any] = {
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
            "sasl_oauth_token_provider": self._tokens,
            **connection.options,
        }
        check_mechanism(self._config["sasl_mechanism"], SASL_MECHANISMS)
        mechanism = self._config["sasl_mechanism"]
        if (library := _LIBRARY_FOR.get(mechanism)) and find_spec(library) is None:
            raise ValueError(f"sasl_mechanism {mechanism} needs {library}: run `pip install {library}`")

    def admin(self) -> KafkaPythonAdmin:
        return KafkaPythonAdmin(self._open(KafkaAdminClient, {}))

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
        patience = int(self._connection.outage_timeout * 1000)
        timeouts = {"request_timeout_ms": min(30_000, patience // 2), "max_block_ms": patience}
        producer = self._open(KafkaProducer, _PRODUCER, delivery_timeout_ms=patience, linger_ms=5, **timeouts)
        return _Producer(producer, self._connection.outage_timeout)

    def _open(self, kind: Any, fixed: dict[str, Any], **defaults: Any) -> Any:
        config = (
            defaults | {name: v for name, v in self._config.items() if name in kind.DEFAULT_CONFIG} | fixed
        )
        if self._tokens is not None:
            self._tokens.token()  # inside the client, a failure would show only as a time-out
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


class _Complaints(logging.Handler):
    last = ""

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()  # the last attempt is cut short by the deadline, whatever the cause
        if text.startswith("Bootstrap connection") and not (self.last and "Time" in text):
            self.last = text.partition("failed: ")[2].partition(" (backoff")[0]


class _Consumer:
    def __init__(self, client: Any, resizable: bool) -> None:
        self._client, self._resizable = client, resizable
        self._fetcher, self._wanted = BoundedFetcher.install(client), FetchSize()

    def assign(self, offsets: Mapping[Partition, int]) -> None:
        self._client.assign([TopicPartition(*partition) for partition in offsets])
        for partition, offset in offsets.items():
            self._client.seek(TopicPartition(*partition), offset)

    def poll(self, most: int, wait: float) -> list[RawMessages]:
        if self._resizable:
            self._fetcher.config["fetch_max_bytes"] = self._wanted.bytes
        self._fetcher.polled_bytes = 0
        with translated("read"):
            polled = self._client.poll(int(1000 * wait), most)
        self._wanted.note(sum(map(len, polled.values())), self._fetcher.polled_bytes)
        return [
            RawMessages(p.topic, p.partition, *(list(map(column, records)) for column in _COLUMNS))  # type: ignore[arg-type]
            for p, records in polled.items()
        ]

    def position(self, partition: Partition) -> int:
        with translated("read"):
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
            return bool(bounded("find the topic", lambda: self._client.partitions_for(topic), 5))
        except KafkaError:
            return False

    def deliver(self, messages: Sequence[Message]) -> list[tuple[Partition, int]]:
        with translated(f"write to topic {messages[0].topic!r}"):
            sent = [
                self._client.send(
                    m.topic, m.value, m.key, partition=m.partition, timestamp_ms=m.timestamp or None
                )
                for m in messages
            ]
            self._client.flush(self._patience + REQUEST_SECONDS)
            places = [delivery.get(REQUEST_SECONDS) for delivery in sent]  # flush() only logs a failure
        return [((place.topic, place.partition), place.offset) for place in places]

    def close(self) -> None:
        with suppress(errors.KafkaError):  # whatever is still unsent has been reported by deliver()
            self._client.close(timeout=1)
