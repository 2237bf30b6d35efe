"""`Options`, which holds every option of every command, and the groups of them that are declared here.

Each field is a CPD_FLOW_ variable, a TOML key and, unless it is secret, a flag. The fields come in groups so
that a command can take flags for only the groups that it uses. Other packages declare the rest.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal

from cpd_flow.alerts.options import NotifyOptions
from cpd_flow.core.options import Seconds, option
from cpd_flow.core.settings import DetectorOptions
from cpd_flow.files.options import FileOptions
from cpd_flow.formats.options import MAX_KEY_BYTES, MAX_MESSAGE_BYTES, FieldOptions, MessageOptions
from cpd_flow.kafka.connection import ConnectionOptions
from cpd_flow.tuning.options import PersonOptions


@dataclass(frozen=True, kw_only=True)
class KafkaOptions(ConnectionOptions):
    """How to reach Kafka. The options for TLS and most of the login are inherited."""

    brokers: tuple[str, ...] = option(("127.0.0.1:9092",), "Kafka's addresses, as host:port,host:port.")
    topic: tuple[str, ...] = option((), "A topic of readings. Repeat it for several.")
    sasl_password_file: str | None = option(None, "A file holding the SASL password.")
    oauth_extension: tuple[str, ...] = option((), "For OAUTHBEARER: a SASL extension, as name=value.")


@dataclass(frozen=True, kw_only=True)
class SecretOptions:
    """The secret from which the privacy noise is derived."""

    secret: str | None = option(None, "The secret that keys the noise.", flag=False)
    secret_file: str | None = option(None, "A file holding the secret that keys the noise.")


@dataclass(frozen=True, kw_only=True)
class OrderOptions:
    """What to do with readings whose timestamps are out of order, or repeated."""

    late: Literal["keep", "drop"] = option("keep", "What to do with a timestamp before its key's latest.")
    duplicates: Literal["auto", "keep", "drop"] = option(
        "auto", "For a timestamp that its key has already had. auto drops it, unless that is the key's habit."
    )


@dataclass(frozen=True, kw_only=True)
class WorkerOptions(OrderOptions):
    """The options of `cpd-flow run` itself: its output, state, limits, monitoring and cluster."""

    output_topic: str | None = option(None, "The topic for alarms, change-points and silences.")
    summary_topic: str | None = option(None, "A topic for the adaptive method's private summaries.")
    rejected_topic: str | None = option(None, "A topic for the reason and place of each rejected message.")
    group: str = option("cpd-flow", "The consumer group that lag tools see.")
    start: Literal["earliest", "latest"] = option("earliest", "Where to begin in a topic not read before.")
    on_expired: Literal["fail", "earliest"] = option("fail", "What to do when unread records are gone.")
    until_end: bool = option(False, "Stop at the end offsets seen at the start.")
    state_dir: str = option("cpd-flow-state", "Holds snapshots and the secret. As secret as the readings.")
    snapshot_interval: Seconds = option(30.0, "Time between snapshots.")
    evict_after: Seconds = option(604_800.0, "Forget a key that has been idle this long; inf for never.")
    silent_after: Seconds = option(
        math.inf, "Tell of a key that has been quiet this long, and of its return."
    )
    max_keys: int | None = option(
        None, "Live keys in a process; new keys past it are rejected. By default, as many as fit in memory."
    )
    max_message_bytes: int = option(MAX_MESSAGE_BYTES, "Larger messages are rejected.")
    max_key_bytes: int = option(MAX_KEY_BYTES, "Longer keys are rejected.")
    metrics_port: int | None = option(None, "Serve /metrics, /healthz and /readyz on this port.")
    metrics_host: str = option("127.0.0.1", "The address to serve them on.")
    log_format: Literal["text", "json"] = option("text", "The form of log lines.")
    log_level: Literal["debug", "info", "warning", "error"] = option("info", "The least level to log.")
    workers: int = option(1, "Bytewax worker threads in this process.")
    addresses: tuple[str, ...] = option((), "For a cluster: every process's host:port, in order.")
    process_id: int = option(0, "For a cluster: this process's place in --addresses, from 0.")
    max_per_snapshot: int = option(
        2_000_000, "With several workers: the most that one reads between snapshots."
    )

    @property
    def clustered(self) -> bool:
        return len(self.addresses) > 1

    @property
    def has_several_threads(self) -> bool:
        return self.workers > 1 or self.clustered

    @property
    def quota(self) -> float:
        """The most records that a worker thread reads between snapshots. A lone thread has no limit."""
        return self.max_per_snapshot if self.has_several_threads else math.inf


@dataclass(frozen=True, kw_only=True)
class Options(
    NotifyOptions, WorkerOptions, KafkaOptions, MessageOptions, FileOptions, FieldOptions, SecretOptions,
    DetectorOptions, PersonOptions,
):  # fmt: skip
    sensors: tuple[dict[str, Any], ...] = option((), "Settings by key pattern.", flag=False)
    client_options: dict[str, Any] | None = option(None, "Passed to the Kafka client.", flag=False)
