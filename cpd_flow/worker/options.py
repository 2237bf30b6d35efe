"""Every option, once. Each is a flag, a CPD_FLOW_ variable and a key of the TOML file."""

from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

Seconds = Annotated[float, "duration"]  # a number of seconds, or text such as 30s, 5m, 2h or 7d


def option(default: Any, text: str, *, flag: bool = True) -> Any:
    """Secrets have no flag, because any user can read a command line."""
    return field(default=default, repr=flag, metadata={"help": text, "flag": flag})


@dataclass(frozen=True, kw_only=True)
class DetectorOptions:
    """The fields of `Settings`. What is None takes its default from there."""

    epsilon: float | None = option(None, "Privacy budget of a key's whole output; inf turns privacy off.")
    window: int | None = option(None, "Readings in the window (default 500).")
    gamma: float | None = option(None, "The wait and the locator's margin, as a share (default 0.1).")
    method: str | None = option(None, "tuned (default) or paper.")
    direction: str | None = option(None, "both (default), up or down.")
    watch: str | None = option(None, "level (default), trend or spread.")
    threshold: float | None = option(None, "The alarm's threshold; by default from --false-alarm-every.")
    false_alarm_every: float | None = option(None, "Readings of a key per false alarm (default 1000000).")
    min_change: float | None = option(None, "Differences no larger than this count as ties (default 0).")
    protect: int | None = option(None, "How many readings epsilon covers together (default 1).")
    transform: str | None = option(None, "Applied first: log, exp, sqrt, cbrt, or a root such as root4.")


@dataclass(frozen=True, kw_only=True)
class SecretOptions:
    secret: str | None = option(None, "The secret that keys the noise.", flag=False)
    secret_file: str | None = option(None, "A file holding the secret that keys the noise.")


@dataclass(frozen=True, kw_only=True)
class FieldOptions:
    value: tuple[str, ...] = option((), "The column or dotted field of the reading. Repeat it for several.")
    key: str | None = option(None, "The column or dotted field that names the sensor.")
    time: str | None = option(None, "The column or dotted field of the timestamp.")
    decimal: Literal[".", ","] | None = option(None, "The decimal mark, where 1,234 is ambiguous.")
    date_order: Literal["dmy", "mdy"] | None = option(None, "How to read 01/02/2024.")


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    separator: str | None = option(None, "The character between cells, or tab or space.")
    encoding: str | None = option(None, "The text's encoding, if not UTF-8, UTF-16 or Windows-1252.")


@dataclass(frozen=True, kw_only=True)
class KafkaOptions:
    brokers: tuple[str, ...] = option(("127.0.0.1:9092",), "Kafka's addresses, as host:port,host:port.")
    topic: tuple[str, ...] = option((), "A topic of readings. Repeat it for several.")
    client: Literal["kafka-python", "librdkafka"] = option("kafka-python", "The Kafka client.")
    tls: bool = option(False, "Use TLS. A CA or certificate file implies it.")
    tls_ca_file: str | None = option(None, "The authority that signed the brokers' certificates (PEM).")
    tls_cert_file: str | None = option(None, "This client's certificate (PEM).")
    tls_key_file: str | None = option(None, "This client's private key (PEM).")
    tls_key_password: str | None = option(None, "The private key's password.", flag=False)
    sasl_mechanism: str | None = option(None, "PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512.")
    sasl_username: str | None = option(None, "The SASL user.")
    sasl_password: str | None = option(None, "The SASL password.", flag=False)
    sasl_password_file: str | None = option(None, "A file holding the SASL password.")
    outage_timeout: Seconds = option(300.0, "How long to ride out a Kafka outage before exiting.")


@dataclass(frozen=True, kw_only=True)
class WorkerOptions:
    output_topic: str | None = option(None, "The topic for alarms and change-points.")
    rejected_topic: str | None = option(None, "A topic for the reason and place of each rejected message.")
    group: str = option("cpd-flow", "The consumer group that lag tools see.")
    start: Literal["earliest", "latest"] = option("earliest", "Where to begin in a topic not read before.")
    on_expired: Literal["fail", "earliest"] = option("fail", "What to do when unread records are gone.")
    until_end: bool = option(False, "Stop at the end offsets seen at the start.")
    state_dir: str = option("cpd-flow-state", "Holds snapshots and the secret. As secret as the readings.")
    snapshot_interval: Seconds = option(30.0, "Time between snapshots.")
    late: Literal["keep", "drop"] = option("keep", "What to do with a timestamp before its key's latest.")
    evict_after: Seconds = option(604_800.0, "Forget a key that has been idle this long; inf for never.")
    max_keys: int = option(1_000_000, "Live keys in a process; new keys past it are rejected.")
    max_message_bytes: int = option(1_048_576, "Larger messages are rejected.")
    max_key_bytes: int = option(256, "Longer keys are rejected.")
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


@dataclass(frozen=True, kw_only=True)
class Options(WorkerOptions, KafkaOptions, FileOptions, FieldOptions, SecretOptions, DetectorOptions):
    sensors: tuple[dict[str, Any], ...] = option((), "Settings by key pattern.", flag=False)
    client_options: dict[str, Any] | None = option(None, "Passed to the Kafka client.", flag=False)
