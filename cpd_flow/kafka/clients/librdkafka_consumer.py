"""The two uses of librdkafka's consumer: reading records, and keeping a group's offsets.

librdkafka.py makes both, and hands them out through the client interface of base.py.
"""

import time
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from itertools import accumulate, groupby
from operator import itemgetter
from sys import intern
from typing import Any

import confluent_kafka as ck

from cpd_flow.formats.raw_messages import RawMessages
from cpd_flow.kafka.clients.base import REQUEST_SECONDS, Commits, NotAllowed, OffsetOutOfRange
from cpd_flow.kafka.clients.fetch_size import POLL_BYTES, FetchSize
from cpd_flow.kafka.connection import KafkaError
from cpd_flow.kafka.messages import Partition

Code: Any = ck.KafkaError
_Polled: Any = ck.Message

# A poll ignores these errors. Reading does not need the group, and the client retries the others by itself.
# If they last, the source's watcher reports an outage.
_HARMLESS = (
    Code._TRANSPORT, Code.UNKNOWN_TOPIC_OR_PART, Code._UNKNOWN_PARTITION, Code._UNKNOWN_TOPIC,
    Code.GROUP_AUTHORIZATION_FAILED,
)  # fmt: skip


@contextmanager
def as_kafka_error(doing: str) -> Iterator[None]:
    """Turn librdkafka's errors into ours. `doing` completes the words "cannot ..."."""
    try:
        yield
    except ck.KafkaException as error:
        raise _failure(doing, error.args[0]) from None


def _failure(doing: str, error: Any) -> KafkaError:
    is_forbidden = error.code() in (Code.TOPIC_AUTHORIZATION_FAILED, Code.GROUP_AUTHORIZATION_FAILED)
    kind = NotAllowed if is_forbidden else KafkaError
    return kind(f"cannot {doing}: {error.str()}")


class LibrdkafkaConsumer:
    """Reads records. A client's fetch size cannot be changed, so a new size means a new client."""

    def __init__(self, connect: Callable[[int], Any], resizable: bool) -> None:
        """`connect` makes a client with a given fetch size. `resizable` is false if the user set one."""
        self._connect, self._resizable = connect, resizable
        self._wanted = FetchSize()
        self._fetch_bytes = self._wanted.bytes
        self._client = connect(self._fetch_bytes)
        self._assigned: dict[Partition, int] = {}
        self._one_topic = False
        self._held: list[Any] = []  # messages that did not fit in the last poll
        self._likely_to_fit = 1

    def assign(self, offsets: Mapping[Partition, int]) -> None:
        self._assigned, self._held = dict(offsets), []
        self._one_topic = len({topic for topic, _ in offsets}) == 1
        with as_kafka_error("read"):
            self._client.assign([ck.TopicPartition(*partition, at) for partition, at in offsets.items()])

    def poll(self, limit: int, wait: float) -> list[RawMessages]:
        polled = self._held or self._consume(limit, wait)
        size = sum(map(len, polled))
        self._held = []
        if size > POLL_BYTES or len(polled) > limit:
            count = min(limit, bisect_left(list(accumulate(map(len, polled))), POLL_BYTES) + 1)
            polled, self._held = polled[:count], polled[count:]
            size = sum(map(len, polled))
        if polled:
            self._likely_to_fit = max(1, POLL_BYTES * len(polled) // max(1, size))
        self._wanted.note(len(polled), size)
        runs = [list(run) for _, run in groupby(polled, _Polled.partition)]
        if not self._one_topic:
            runs = [list(run) for same_number in runs for _, run in groupby(same_number, _Polled.topic)]
        return list(map(_by_column, runs))

    def position(self, partition: Partition) -> int:
        if self._held:  # the client's position is already past the messages that we hold back
            return -1
        with as_kafka_error("read"):
            return int(self._client.position([ck.TopicPartition(*partition)])[0].offset)

    def pause(self, partition: Partition) -> None:
        self._client.pause([ck.TopicPartition(*partition)])
        self._assigned.pop(partition, None)

    def close(self) -> None:
        self._client.close()

    def _consume(self, limit: int, wait: float) -> list[Any]:
        if self._resizable and self._wanted.bytes != self._fetch_bytes:
            self._reconnect()
        with as_kafka_error("read"):  # consume() waits for a full count, so a wait asks for one
            polled: list[Any] = self._client.consume(1 if wait else min(limit, self._likely_to_fit), wait)
        return _without_harmless_errors(polled) if any(map(_Polled.error, polled)) else polled

    def _reconnect(self) -> None:
        offsets = {partition: max(at, self.position(partition)) for partition, at in self._assigned.items()}
        self._client.close()
        self._fetch_bytes = self._wanted.bytes
        self._client = self._connect(self._fetch_bytes)
        self.assign(offsets)


def _by_column(run: list[Any]) -> RawMessages:
    """Turn consecutive messages of one partition into columns.

    If the first and last offsets show that none is missing between them, a `range` stands for them all.
    """
    span = range(run[0].offset(), run[-1].offset() + 1)
    return RawMessages(
        intern(run[0].topic()),  # interned, because the topic is compared for each reading
        run[0].partition(),
        span if len(span) == len(run) else list(map(_Polled.offset, run)),
        list(map(_Polled.key, run)),
        list(map(_Polled.value, run)),
        map(itemgetter(1), map(_Polled.timestamp, run)),
    )


def _without_harmless_errors(polled: list[Any]) -> list[Any]:
    failed = [message for message in polled if message.error() and message.error().code() not in _HARMLESS]
    for message in failed:
        if message.error().code() != Code._AUTO_OFFSET_RESET:
            raise _failure(f"read {message.topic()}/{message.partition()}", message.error())
    if failed:
        raise OffsetOutOfRange([(message.topic(), message.partition()) for message in failed])
    return [message for message in polled if not message.error()]


class GroupOffsets:
    """Reads and commits a group's offsets, through a consumer that never joins the group.

    librdkafka's admin client has calls for this, but they can crash the process when the group's coordinator
    moves or a connection drops (librdkafka's issues 5040 and 4605).
    """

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
        with as_kafka_error(f"read offsets of group {self._group!r}"):
            try:
                found = self._client.committed([ck.TopicPartition(*p) for p in partitions], REQUEST_SECONDS)
            finally:
                self._listen(0)  # a refusal says more than the timeout that it leads to
            _raise_first(partition.error for partition in found)
        return {(p.topic, p.partition): (p.offset, _note_of(p)) for p in found if p.offset >= 0}

    def commit(self, commits: Commits) -> None:
        """Commit in the background and wait here, because a blocking commit can outlast any time-out."""
        offsets = [ck.TopicPartition(*p, offset, note) for p, (offset, note) in commits.items()]
        deadline = time.monotonic() + REQUEST_SECONDS
        with as_kafka_error(f"commit offsets of group {self._group!r}"):
            self._client.commit(offsets=offsets, asynchronous=True)
            while not self._answers and time.monotonic() < deadline:
                self._listen(0.005)
            error, partitions = self._answers.pop() if self._answers else (ck.KafkaError(Code._TIMED_OUT), [])
            _raise_first([error, *(partition.error for partition in partitions)])

    def _listen(self, seconds: float) -> None:
        news = self._client.poll(seconds)
        if news is not None and news.error().code() == Code.GROUP_AUTHORIZATION_FAILED:
            raise ck.KafkaException(news.error())


def _note_of(partition: Any) -> str:
    """The note that is stored beside a committed offset.

    librdkafka adds stray bytes to a note that another client wrote, so callers must ignore whatever follows
    the text that they expect.
    """
    try:
        return partition.metadata or ""
    except UnicodeDecodeError as error:
        return error.object[: error.start].decode()


def _raise_first(errors: Any) -> None:
    if (error := next((error for error in errors if error is not None), None)) is not None:
        raise ck.KafkaException(error)
