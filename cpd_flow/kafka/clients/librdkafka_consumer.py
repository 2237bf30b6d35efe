"""Reading with librdkafka."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import accumulate, groupby
from operator import itemgetter
from sys import intern
from typing import Any

import confluent_kafka as ck

from cpd_flow.formats.raw_messages import RawMessages
from cpd_flow.kafka.clients.base import NotAllowed, OffsetOutOfRange
from cpd_flow.kafka.clients.fetch_size import POLL_BYTES, FetchSize
from cpd_flow.kafka.connection import KafkaError
from cpd_flow.kafka.messages import Partition

Code: Any = ck.KafkaError
_Polled: Any = ck.Message

# Trouble that the client retries by itself and the watcher bounds, or that is of no matter to reading.
_PASSING = (
    Code._TRANSPORT, Code.UNKNOWN_TOPIC_OR_PART, Code._UNKNOWN_PARTITION, Code._UNKNOWN_TOPIC,
    Code.GROUP_AUTHORIZATION_FAILED,
)  # fmt: skip


@contextmanager
def translated(doing: str) -> Iterator[None]:
    try:
        yield
    except ck.KafkaException as error:
        raise _failure(doing, error.args[0]) from None


def _failure(doing: str, error: Any) -> KafkaError:
    is_forbidden = error.code() in (Code.TOPIC_AUTHORIZATION_FAILED, Code.GROUP_AUTHORIZATION_FAILED)
    kind = NotAllowed if is_forbidden else KafkaError
    return kind(f"cannot {doing}: {error.str()}")


class LibrdkafkaConsumer:
    def __init__(self, connect: Callable[[int], Any], resizable: bool) -> None:
        """`connect` makes a client with a given fetch size, which cannot be changed afterwards."""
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
        with translated("read"):
            self._client.assign([ck.TopicPartition(*partition, at) for partition, at in offsets.items()])

    def poll(self, most: int, wait: float) -> list[RawMessages]:
        polled = self._held or self._consume(most, wait)
        size = sum(map(len, polled))
        self._held = []
        if size > POLL_BYTES or len(polled) > most:
            count = min(most, bisect_left(list(accumulate(map(len, polled))), POLL_BYTES) + 1)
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
        if self._held:  # the client counts them as read
            return -1
        with translated("read"):
            return int(self._client.position([ck.TopicPartition(*partition)])[0].offset)

    def pause(self, partition: Partition) -> None:
        self._client.pause([ck.TopicPartition(*partition)])
        self._assigned.pop(partition, None)

    def close(self) -> None:
        self._client.close()

    def _consume(self, most: int, wait: float) -> list[Any]:
        if self._resizable and self._wanted.bytes != self._fetch_bytes:
            self._reconnect()
        with translated("read"):  # it waits for all that it is asked for
            polled: list[Any] = self._client.consume(1 if wait else min(most, self._likely_to_fit), wait)
        return _without_passing_errors(polled) if any(map(_Polled.error, polled)) else polled

    def _reconnect(self) -> None:
        offsets = {partition: max(at, self.position(partition)) for partition, at in self._assigned.items()}
        self._client.close()
        self._fetch_bytes = self._wanted.bytes
        self._client = self._connect(self._fetch_bytes)
        self.assign(offsets)


def _by_column(run: list[Any]) -> RawMessages:
    """The messages are of one partition, so their offsets rise, and the two ends show if there is a gap."""
    span = range(run[0].offset(), run[-1].offset() + 1)
    return RawMessages(
        intern(run[0].topic()),  # it is compared for each reading
        run[0].partition(),
        span if len(span) == len(run) else list(map(_Polled.offset, run)),
        list(map(_Polled.key, run)),
        list(map(_Polled.value, run)),
        map(itemgetter(1), map(_Polled.timestamp, run)),
    )


def _without_passing_errors(polled: list[Any]) -> list[Any]:
    failed = [message for message in polled if message.error() and message.error().code() not in _PASSING]
    for message in failed:
        if message.error().code() != Code._AUTO_OFFSET_RESET:
            raise _failure(f"read {message.topic()}/{message.partition()}", message.error())
    if failed:
        raise OffsetOutOfRange([(message.topic(), message.partition()) for message in failed])
    return [message for message in polled if not message.error()]
