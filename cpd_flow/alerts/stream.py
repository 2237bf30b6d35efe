"""Reading events from Kafka with a plain consumer, for `cpd-flow notify` and `cpd-flow events`.

Those commands need no Bytewax dataflow. An `EventStream` reads every partition of its topics, takes up new
partitions, rides out outages, and knows when it has caught up. It commits no offsets itself.
"""

import logging
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime

from cpd_flow.alerts.parsing import Received, parse
from cpd_flow.core.times import LATEST
from cpd_flow.formats.raw_messages import RawMessages
from cpd_flow.kafka.clients import client_for
from cpd_flow.kafka.clients.base import Consumer, OffsetOutOfRange
from cpd_flow.kafka.connection import Connection, KafkaError, check_topic
from cpd_flow.kafka.messages import Partition

log = logging.getLogger("cpd_flow")

_MAX_PER_POLL = 2000
_WAIT = 0.2
_CHECK_TOPICS_EVERY = 10.0
_WARN_EVERY = 60.0


class Replaced(RuntimeError):
    """The topic was deleted and made anew while it was being read, so our offsets no longer fit it."""


class Outage:
    """Rides out failures of Kafka, and raises once they have gone on for `outage_timeout` seconds."""

    def __init__(self, outage_timeout: float) -> None:
        self._outage_timeout = outage_timeout
        self._since: float | None = None

    def failed(self, error: KafkaError) -> None:
        if self._since is None:
            self._since = time.monotonic()
            log.warning("%s. Trying again for up to %g s", error, self._outage_timeout)
        elif time.monotonic() - self._since > self._outage_timeout:
            raise KafkaError(f"{error}. Giving up after {self._outage_timeout:g} s")

    def over(self) -> None:
        self._since = None


class EventStream:
    """The events of some topics, from their start unless `seek` is called. Other messages are skipped."""

    def __init__(self, connection: Connection, topics: Sequence[str], group: str) -> None:
        self._client, self._group = client_for(connection), group
        self._topics = [check_topic(topic) for topic in topics]
        self._outage_timeout = connection.outage_timeout
        self._outage = Outage(self._outage_timeout)
        self._consumer: Consumer | None = None
        self._stuck_since: float | None = None
        self._skipped = 0
        self._warned_at = -math.inf
        self.admin = self._client.admin()
        self.positions: dict[Partition, int] = {}  # the next offset to read
        self.ends: dict[Partition, int] = {}
        self.topic_ids: dict[str, int] = {}
        try:
            self._check_topics()
        except KafkaError:
            self.admin.close()
            raise
        self._topics_checked_at = time.monotonic()
        self._ends_at_start = dict(self.ends)

    @property
    def caught_up(self) -> bool:
        """Whether everything that the topics held at the start has been read."""
        return self._reached(self._ends_at_start)

    def seek(self, offsets: Mapping[Partition, int]) -> None:
        """Go on from these offsets, or from the earliest record where they have expired."""
        for partition, offset in offsets.items():
            self.positions[partition] = max(offset, self.positions[partition])
        self._drop_consumer()

    def poll(self) -> list[Received]:
        """The next events. It waits a moment if there are none."""
        if time.monotonic() - self._topics_checked_at > _CHECK_TOPICS_EVERY:
            self._check_topics_patiently()
        if self._consumer is None:
            self._consumer = self._client.consumer(self._group)
            self._consumer.assign(self.positions)
        try:
            polled = self._consumer.poll(_MAX_PER_POLL, 0) or self._consumer.poll(_MAX_PER_POLL, _WAIT)
        except OffsetOutOfRange:
            self._drop_consumer()
            self._check_topics_patiently()
            return []
        if polled:
            self._stuck_since = None
        else:
            self._step_over_markers(self._consumer)
        return [entry for records in polled for entry in self._entries(records)]

    def close(self) -> None:
        if self._skipped > 1:
            log.warning("skipped %d messages that are not cpd-flow events", self._skipped)
        self._drop_consumer()
        self.admin.close()

    def _reached(self, ends: Mapping[Partition, int]) -> bool:
        return all(self.positions[p] >= min(end, self.ends[p]) for p, end in ends.items())

    def _entries(self, records: RawMessages) -> Iterator[Received]:
        partition = (records.topic, records.partition)
        for offset, _, payload, milliseconds in records.rows():
            self.positions[partition] = offset + 1
            if event := parse(payload):
                seconds = milliseconds / 1000 if 0 < milliseconds / 1000 < LATEST else time.time()
                yield Received(event, partition, offset, datetime.fromtimestamp(seconds, UTC))
            else:
                self._skip(partition, offset)

    def _skip(self, partition: Partition, offset: int) -> None:
        """Warn of a message that is no event. Only its offset is logged, since it may hold a raw reading."""
        self._skipped += 1
        if time.monotonic() - self._warned_at > _WARN_EVERY:
            self._warned_at = time.monotonic()
            log.warning(
                "skipping offset %d of %s/%d, which is not a cpd-flow event (%d so far)",
                offset, *partition, self._skipped,
            )  # fmt: skip

    def _step_over_markers(self, consumer: Consumer) -> None:
        """Pass offsets that hold no record, such as the ends of transactions, and notice being stuck."""
        for partition, position in self.positions.items():
            if position < self.ends[partition]:
                self.positions[partition] = max(position, consumer.position(partition))
        if self._reached(self.ends):
            self._stuck_since = None
        elif self._stuck_since is None:
            self._stuck_since = time.monotonic()
        elif time.monotonic() - self._stuck_since > self._outage_timeout:
            raise KafkaError(f"there are events to read, but none arrived for {self._outage_timeout:g} s")

    def _check_topics_patiently(self) -> None:
        """Check the topics, and ride out a failure.

        This is how an outage is noticed, because a consumer that has lost its broker merely gets no records.
        """
        try:
            self._check_topics()
            self._outage.over()
        except KafkaError as error:
            self._outage.failed(error)
        self._topics_checked_at = time.monotonic()

    def _check_topics(self) -> None:
        """Find new partitions and topics made anew, and bring every position inside its partition."""
        for topic in self._topics:
            numbers = self.admin.partitions(topic)
            if numbers is None:
                raise KafkaError(f"topic {topic!r} does not exist; check its name, or create it")
            partitions = [(topic, number) for number in numbers]
            identity = self.admin.identity(topic)
            firsts, ends = self.admin.offsets(partitions, end=False), self.admin.offsets(partitions, end=True)
            if self.topic_ids.setdefault(topic, identity) != identity:
                raise Replaced(f"topic {topic!r} was deleted and made anew. Start again to read the new one")
            self.ends |= ends
            for partition, first in firsts.items():
                position = in_range(partition, self.positions.get(partition, first), first, ends[partition])
                if position != self.positions.get(partition):
                    self.positions[partition] = position
                    self._drop_consumer()

    def _drop_consumer(self) -> None:
        if self._consumer is not None:
            self._consumer.close()
            self._consumer = None


def in_range(partition: Partition, offset: int, first: int, end: int) -> int:
    """The nearest offset that exists, with a warning if that is not the one asked for.

    Missed events are no reason to stop, since the new ones matter more.
    """
    nearest = min(max(offset, first), end)
    if nearest != offset:
        cause = "has expired, so some events were missed" if offset < first else "is past its end"
        log.warning("offset %d of %s/%d %s. Going on from offset %d", offset, *partition, cause, nearest)
    return nearest
