"""Asking the cluster things with kafka-python, in bounded time and with our own errors."""

import threading
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any, TypeVar
from uuid import UUID

from kafka import TopicPartition, errors
from kafka.admin import ConfigResource, OffsetSpec
from kafka.structs import OffsetAndMetadata

from cpd_flow.kafka.clients.base import (
    LOG_REWRITTEN,
    REQUEST_SECONDS,
    Commits,
    NotAllowed,
    OffsetOutOfRange,
)
from cpd_flow.kafka.connection import KafkaError
from cpd_flow.kafka.messages import Partition

T = TypeVar("T")


@contextmanager
def translated(doing: str) -> Iterator[None]:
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


def bounded(doing: str, call: Callable[[], T], seconds: float = REQUEST_SECONDS) -> T:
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
    with translated(doing):
        return result.result()


class KafkaPythonAdmin:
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
            found = bounded("describe", lambda: self._client.describe_configs(request, config_filter="all"))
            return {name: entry["value"] for name, entry in found["topic"][topic].items()}
        return {}

    def _describe(self, topic: str) -> Any:
        """None if there is no such topic."""
        (found,) = bounded(f"describe topic {topic!r}", lambda: self._client.describe_topics([topic]))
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
        found = bounded("list offsets", lambda: self._client.list_partition_offsets(specs, isolation))
        return {(p.topic, p.partition): result.offset for p, result in found.items()}

    def committed(self, group: str, partitions: Collection[Partition]) -> Commits:
        request = {group: [TopicPartition(*partition) for partition in partitions]}
        found = bounded(f"read offsets of group {group!r}", lambda: self._client.list_group_offsets(request))
        return {tuple(p): (at.offset, at.metadata or "") for p, at in found[group].items() if at.offset >= 0}

    def commit(self, group: str, commits: Commits) -> None:
        request = {
            TopicPartition(*p): OffsetAndMetadata(offset, note, -1) for p, (offset, note) in commits.items()
        }
        doing = f"commit offsets of group {group!r}"
        for error in bounded(doing, lambda: self._client.alter_group_offsets(group, request)).values():
            if error is not errors.NoError:
                with translated(doing):
                    raise error()

    def create(self, topic: str, partitions: int) -> None:
        def create() -> None:
            with suppress(errors.TopicAlreadyExistsError):
                self._client.create_topics({topic: {"num_partitions": partitions}}, wait_for_metadata=True)

        bounded(f"create topic {topic!r}", create)

    def close(self) -> None:
        self._client.close()
