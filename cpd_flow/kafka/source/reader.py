"""Polling Kafka for the records of all the partitions that one Bytewax worker thread reads.

Bytewax asks each partition for records separately, but a consumer for each would be costly. So a `Reader`
polls one consumer, and keeps each partition's records in its `Cursor` until Bytewax asks for them. It also
reports how far it has got, which `detect` needs in order to tell a silent sensor from an unread one.
"""

import logging
import time
from collections.abc import Mapping
from dataclasses import dataclass, field

from cpd_flow.core.readings import CaughtUp, Sweep
from cpd_flow.formats.raw_messages import RawMessages
from cpd_flow.kafka.clients.base import LOG_REWRITTEN, Client, OffsetOutOfRange
from cpd_flow.kafka.clock import clock
from cpd_flow.kafka.connection import KafkaError
from cpd_flow.kafka.messages import Partition
from cpd_flow.kafka.source.watcher import EndOffsets, Watcher

log = logging.getLogger("cpd_flow")

# A batch has a fixed cost in each of the 64 shards, so it should bring each of them some tens of readings.
_MAX_PER_POLL = 3000
_SHORTEST_REST, _LONGEST_REST = 0.002, 0.1  # seconds between empty polls; the rest doubles each time
_IDLE_WAIT = 0.2
_CHECK_EVERY = 0.25
_REPORT_EVERY = 0.2
# The broker confirms the partitions' ends every second. A much longer gap may be an outage, in which sensors
# could not write either. So it counts as only a quarter of a second towards any sensor's silence.
_LONGEST_SPAN, _AFTER_A_BREAK = 3.0, 0.25


@dataclass
class Cursor:
    """How far one partition has been read.

    `offset` follows the last record that Bytewax has taken. `polled` has the records that it has yet to take.
    """

    offset: int
    end: float  # where to stop, if anywhere
    polled: list[RawMessages] = field(default_factory=list, repr=False)
    skipped: int = 0  # offsets that expired unread


class Reader:
    def __init__(
        self, client: Client, group: str, watcher: Watcher,
        *, skip_expired: bool, outage_timeout: float, quota: float, may_block: bool,
    ) -> None:  # fmt: skip
        """`quota` is the most records to read between two snapshots.

        `may_block` allows a poll to wait for records, and is for a thread that has no other input to serve.
        """
        self._client, self._group, self._consumer = client, group, client.consumer(group)
        self._watcher, self._skip_expired, self._outage_timeout = watcher, skip_expired, outage_timeout
        self._quota = self._allowance = quota
        self._may_block = may_block
        self._cursors: dict[Partition, Cursor] = {}
        self._assigned = self._throttled = False
        self._waiting = 0  # batches polled but not yet taken
        self._rest = _SHORTEST_REST
        self._checked_at = self._reported = 0.0
        self._reached: dict[Partition, float] | None = None  # as last reported
        self._progressed = True  # since the last check
        self._stuck_since, self._paused = clock.now(), clock.paused()
        self.next_poll, self.sweeper = 0.0, Sweeper(watcher)

    def add(self, partition: Partition, cursor: Cursor, reached: int = 0) -> None:
        """Start reading a partition.

        `reached` is how far this process had read it before a reload. The partition is known to be at least
        that long, even if it was shorter when the watcher first connected.
        """
        end = max(reached, self._watcher.ends[partition])
        self._bring_in_range(partition, cursor, self._watcher.firsts[partition], end)
        self._cursors[partition] = cursor
        self._assigned = False

    def remove(self, partition: Partition) -> None:
        self._waiting -= len(self._cursors.pop(partition).polled)
        if not self._cursors:
            self._consumer.close()
        elif self._assigned:
            self._consumer.pause(partition)

    def renew_allowance(self) -> None:
        self._allowance = self._quota

    def take(self, cursor: Cursor) -> list[RawMessages]:
        """The partition's next records. Polling waits until all earlier ones are taken, to bound memory."""
        if not self._waiting and time.monotonic() >= self.next_poll:
            self._poll()
        taken, cursor.polled = cursor.polled, []
        if taken:
            self._waiting -= len(taken)
            cursor.offset = taken[-1].offsets[-1] + 1
        return taken

    def progress(self) -> list[CaughtUp]:
        """Markers that say which partitions have been read to a recent end. Empty if there is no news."""
        now = time.monotonic()
        if now - self._reported < _REPORT_EVERY:
            return []
        self._reported = now
        offsets = {partition: cursor.offset for partition, cursor in self._cursors.items()}
        return [*self._caught_up(self._watcher.recent_ends.reached(offsets)), *self.sweeper.finished(offsets)]

    def _caught_up(self, reached: dict[Partition, float]) -> list[CaughtUp]:
        """Make the marker, with the seconds for which each partition has been read since the last one."""
        if reached == self._reached:
            return []
        before, self._reached = self._reached or {}, reached
        seconds = (at - before[p] if p in before else _AFTER_A_BREAK for p, at in reached.items())
        return [
            CaughtUp(
                tuple(reached),
                tuple(span if span < _LONGEST_SPAN else _AFTER_A_BREAK for span in seconds),
                tuple(partition for partition in self._cursors if partition not in reached),
            )
        ]

    def _poll(self) -> None:
        if not self._assigned:
            self._consumer.assign({partition: cursor.offset for partition, cursor in self._cursors.items()})
            self._assigned = True
        now = time.monotonic()
        if self._allowance <= 0:
            if not self._throttled:
                log.warning(
                    "pausing until the next snapshot, at the limit of %d records between two", self._quota
                )
            self._throttled = True
            self._progressed, self.next_poll = True, now + _LONGEST_REST
            return
        # Left to wait by itself, Bytewax wakes every millisecond. A wait in the client costs less, and ends
        # as soon as a record comes.
        wait = _IDLE_WAIT if self._may_block and self._rest == _LONGEST_REST else 0.0
        try:
            polled = self._consumer.poll(int(min(_MAX_PER_POLL, self._allowance)), wait)
        except OffsetOutOfRange as error:
            self._recover(error.partitions)
            return
        for records in polled:
            cursor = self._cursors.get((records.topic, records.partition))
            if cursor is not None:
                self._keep(cursor, records)
        if polled:
            self._progressed, self._rest = True, _SHORTEST_REST
        elif wait:
            self.next_poll = time.monotonic() + _SHORTEST_REST
        else:
            self.next_poll, self._rest = now + self._rest, min(2 * self._rest, _LONGEST_REST)
        if now - self._checked_at > _CHECK_EVERY:
            self._check_progress(now)

    def _keep(self, cursor: Cursor, records: RawMessages) -> None:
        records.cut_at(cursor.end)
        if records.offsets:
            records.topic_id = self._watcher.identities[records.topic]
            cursor.polled.append(records)
            self._waiting += 1
            self._allowance -= len(records.offsets)

    def _check_progress(self, now: float) -> None:
        """Step over offsets that hold no record, such as transaction markers, and notice being stuck."""
        self._checked_at, behind = now, None
        readable = self._watcher.recent_ends.latest.readable
        for partition, cursor in self._cursors.items():
            if not cursor.polled and cursor.offset < readable[partition]:
                position = int(min(self._consumer.position(partition), cursor.end))
                if position > cursor.offset:
                    cursor.offset, self._progressed = position, True
                else:
                    behind = partition
        if behind is None or self._progressed:
            self._progressed, self._stuck_since = False, clock.now()
        elif clock.paused() > self._paused:  # a client that was stopped in mid-request is slow to recover
            self._paused, self._stuck_since = clock.paused(), clock.now()
            self._reconnect()
        elif clock.now() - self._stuck_since > self._outage_timeout:
            raise KafkaError(
                f"{behind[0]}/{behind[1]} has records, but none arrived for {self._outage_timeout:g} s"
            )

    def _recover(self, partitions: list[Partition]) -> None:
        """Handle partitions whose next offset is no longer in the log."""
        admin = self._client.admin()
        try:
            firsts, ends = admin.offsets(partitions, end=False), admin.offsets(partitions, end=True)
        finally:
            admin.close()
        for partition in self._cursors.keys() & partitions:
            self._bring_in_range(partition, self._cursors[partition], firsts[partition], ends[partition])
        # The failed poll may have moved the consumer past records of other partitions that it did not return.
        self._reconnect()

    def _reconnect(self) -> None:
        self._consumer.close()
        self._consumer, self._assigned = self._client.consumer(self._group), False

    def _bring_in_range(self, partition: Partition, cursor: Cursor, first: int, end: int) -> None:
        if first <= cursor.offset <= end:
            return
        location = f"{partition[0]}/{partition[1]}"
        if cursor.offset > end:  # going back would read old records again, and spend epsilon again
            raise KafkaError(
                f"{location} now ends before offset {cursor.offset}: it was truncated, {LOG_REWRITTEN}"
            )
        problem = (
            f"offset {cursor.offset} of {location} has expired: {first - cursor.offset} offsets are gone"
        )
        if not self._skip_expired:
            raise KafkaError(f"{problem}. To go on from the earliest record, set on_expired to earliest")
        log.warning("%s. Going on from offset %d", problem, first)
        cursor.skipped += first - cursor.offset
        cursor.offset = first


class Sweeper:
    """Tells pools when a reader has read everything that was written by some moment.

    One such round is a sweep. It takes the partitions' present ends as its goal, and finishes when the reader
    has passed them all, however long that takes. The next sweep aims at ends that the broker gives after
    that. So even a reader that never catches up with a busy topic keeps finishing sweeps.
    """

    def __init__(self, watcher: Watcher) -> None:
        self._watcher, self._serial, self._swept_at = watcher, 0, 0.0
        self._goal: EndOffsets | None = None

    def marker(self, *partitions: Partition, is_last: bool = False) -> CaughtUp:
        """A marker that these partitions are swept. With none, it only announces that markers will come."""
        self._serial += 1
        return CaughtUp((), sweep=Sweep(partitions, len(self._watcher.partitions), self._serial, is_last))

    def finished(self, offsets: Mapping[Partition, int]) -> list[CaughtUp]:
        """A marker if these offsets complete the present sweep, and otherwise nothing."""
        if self._goal is None and (latest := self._watcher.recent_ends.latest).asked_at > self._swept_at:
            self._goal = latest
        if self._goal is None or any(offset < self._goal.written[one] for one, offset in offsets.items()):
            return []
        self._goal, self._swept_at = None, time.monotonic()
        return [self.marker(*offsets)]
