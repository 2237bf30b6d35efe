"""The interface that both Kafka clients implement, and the checks and errors that they share.

A `Client` makes an `Admin` to ask the cluster questions, a `Consumer` to read and a `Producer` to write. No
call waits for ever: it either ends in bounded time or raises `KafkaError`.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Protocol

from cpd_flow.formats.raw_messages import RawMessages
from cpd_flow.formats.spelling.misspellings import suggestion
from cpd_flow.kafka.connection import Connection, KafkaError
from cpd_flow.kafka.messages import Message, Partition

REQUEST_SECONDS = 8
METADATA_SECONDS = 30  # how often a consumer asks who leads each partition, in case a broker has died

Commits = Mapping[Partition, tuple[int, str]]  # a group's offsets, each with a note that the broker keeps


LOG_REWRITTEN = "so the stored offsets no longer fit it. Use a new state directory, with --start latest"


NO_TOKEN = "no OAuth token was issued; check oauth_token_url, sasl_username, the password and oauth_scope"


class NotAllowed(KafkaError):
    """The broker's ACLs forbid it."""


class OffsetOutOfRange(KafkaError):
    """The next offset to read in these partitions has expired, or is past the end."""

    def __init__(self, partitions: list[Partition]) -> None:
        super().__init__(f"offsets are out of range in {partitions}")
        self.partitions = partitions


class Admin(Protocol):
    def partitions(self, topic: str) -> list[int] | None:
        """The numbers of a topic's partitions, or None if it does not exist. Asking never creates it."""

    def identity(self, topic: str) -> int:
        """The id that tells a topic from an earlier one of the same name; 0 on brokers that have none.

        Noise is keyed by it, so a topic that cannot be described just now is an error, and never 0.
        """

    def rights(self, topic: str) -> set[str]:
        """What we may do to a topic, such as READ and WRITE. Empty if the broker does not say."""

    def settings(self, topic: str) -> dict[str, str]:
        """A topic's configuration. Empty if we may not see it."""

    def offsets(
        self, partitions: Collection[Partition], end: bool, committed: bool = True
    ) -> dict[Partition, int]:
        """Each partition's first offset or, with `end`, the offset after its last record.

        With `committed`, a partition ends where its first open transaction begins.
        """

    def commit(self, group: str, commits: Commits) -> None: ...

    def committed(self, group: str, partitions: Collection[Partition]) -> Commits:
        """The offset and the note of each partition for which the group has committed one."""

    def create(self, topic: str, partitions: int) -> None: ...

    def close(self) -> None: ...


class Consumer(Protocol):
    """Reads committed records from given offsets, and never resets or commits them."""

    def assign(self, offsets: Mapping[Partition, int]) -> None: ...

    def poll(self, limit: int, wait: float) -> list[RawMessages]:
        """Whatever has arrived, or else the first to come in `wait` seconds. Raises `OffsetOutOfRange`.

        It gives at most `limit` records, and no more once they amount to `POLL_BYTES`.
        """

    def position(self, partition: Partition) -> int:
        """The next offset, counting transaction markers; negative if unknown."""

    def pause(self, partition: Partition) -> None: ...

    def close(self) -> None: ...


class Producer(Protocol):
    def reach(self, topic: str) -> bool:
        """Whether the topic exists. Asking creates it, where the broker creates topics on demand."""

    def deliver(self, messages: Sequence[Message]) -> list[tuple[Partition, int]]:
        """Write the messages, and wait until every in-sync replica has them all.

        Return the partition and offset of each. An offset that the client does not know is -1.
        """

    def close(self) -> None: ...


class Client(Protocol):
    def admin(self) -> Admin: ...

    def consumer(self, group: str, committed: bool = True) -> Consumer: ...

    def producer(self) -> Producer: ...


def refuse_reserved(names: Iterable[tuple[str, str]], reserved: Collection[str]) -> None:
    """Raise `ValueError` if the user gave a client option that cpd-flow must set itself.

    `names` has a pair for each option: its name as the user spelt it, and its standard name.
    """
    for given, plain in names:
        if plain in reserved:
            raise ValueError(f"client option {given!r} is set by cpd-flow, whose guarantees depend on it")


def check_mechanism(mechanism: str | None, known: Collection[str]) -> None:
    if mechanism is not None and mechanism not in known:
        hint = suggestion(str(mechanism), map(str.lower, known)) or f"; use one of {', '.join(sorted(known))}"
        raise ValueError(f"there is no sasl_mechanism {mechanism!r}{hint}")


def fetch_seconds(connection: Connection) -> float:
    """How long a fetch may take. A batch comes whole, and one of 1 MB needs 50 s on a link of 20 kB/s."""
    return min(120.0, max(30.0, connection.outage_timeout / 2))


def unreachable(connection: Connection, detail: str) -> KafkaError:
    """The error for a failed connection, with the likely cause guessed from the client's own text."""
    lower = detail.lower()
    if connection.oauth_token_url and ("acquire" in lower or "oidc" in lower):
        # The detail is left out, because it quotes the endpoint's answer, which may repeat the secret.
        return KafkaError(f"cannot connect to Kafka at {connection.brokers}: {NO_TOKEN}")
    if "authentication" in lower or "mechanism" in lower:
        cause = "authentication failed; check sasl_username, the password and sasl_mechanism"
    elif "certificate" in lower:
        cause = "the TLS certificate was not accepted; check tls_ca_file and the host name"
    elif connection.sasl_mechanism and "disconnected" in lower:  # a refusal may show only as this
        cause = f"authentication failed, or the listener does not speak {connection.security_protocol}"
    elif "refused" in lower:
        cause = "nothing listens there; check the address, and that the broker is running"
    elif "resolve" in lower or "dns" in lower:
        cause = "the host name does not resolve"
    else:
        cause = f"check the address, and that the listener speaks {connection.security_protocol}"
    return KafkaError(f"cannot connect to Kafka at {connection.brokers}: {cause} ({detail or 'no answer'})")
