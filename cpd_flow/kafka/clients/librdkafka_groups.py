"""A group's offsets with librdkafka, through a consumer that never joins the group or reads.

Its admin client has calls for this, but they can crash the process when the group's coordinator moves or a
connection drops (librdkafka's issues 5040 and 4605).
"""

import time
from collections.abc import Callable, Collection
from typing import Any

import confluent_kafka as ck

from cpd_flow.kafka.clients.base import REQUEST_SECONDS, Commits
from cpd_flow.kafka.clients.librdkafka_consumer import Code, translated
from cpd_flow.kafka.messages import Partition


class GroupOffsets:
    def __init__(self, connect: Callable[[dict[str, Any]], Any], group: str) -> None:
        self._group = group
        self._answers: list[tuple[Any, list[Any]]] = []
        answers = self._answers  # the callback must not keep this object, and so the client, alive
        self._client = connect(
            {
                "group.id": group,
                "enable.auto.commit": False,
                "on_commit": lambda error, partitions: answers.append((error, partitions)),
            }
        )

    def read(self, partitions: Collection[Partition]) -> Commits:
        with translated(f"read offsets of group {self._group!r}"):
            try:
                found = self._client.committed([ck.TopicPartition(*p) for p in partitions], REQUEST_SECONDS)
            finally:
                self._listen(0)  # a refusal says more than the timeout that it leads to
            _raise_first(partition.error for partition in found)
        return {(p.topic, p.partition): (p.offset, _note_of(p)) for p in found if p.offset >= 0}

    def commit(self, commits: Commits) -> None:
        """A commit that waits in the client can outlast any timeout, so the waiting is done here."""
        places = [ck.TopicPartition(*p, offset, note) for p, (offset, note) in commits.items()]
        deadline = time.monotonic() + REQUEST_SECONDS
        with translated(f"commit offsets of group {self._group!r}"):
            self._client.commit(offsets=places, asynchronous=True)
            while not self._answers and time.monotonic() < deadline:
                self._listen(0.005)
            error, partitions = self._answers.pop() if self._answers else (ck.KafkaError(Code._TIMED_OUT), [])
            _raise_first([error, *(partition.error for partition in partitions)])

    def _listen(self, seconds: float) -> None:
        news = self._client.poll(seconds)
        if news is not None and news.error().code() == Code.GROUP_AUTHORIZATION_FAILED:
            raise ck.KafkaException(news.error())


def _note_of(partition: Any) -> str:
    """A note that another client wrote comes with stray bytes after it, so read only as far as you expect."""
    try:
        return partition.metadata or ""
    except UnicodeDecodeError as error:
        return error.object[: error.start].decode()


def _raise_first(errors: Any) -> None:
    if (error := next((error for error in errors if error is not None), None)) is not None:
        raise ck.KafkaException(error)
