"""All the reading of Kafka topics that one process does.

`KafkaSource` and the worker's own source both build on `Intake`. It connects to the cluster, and gives
Bytewax an `OpenPartition` for each Kafka partition. Its `Checkpoint` works out when a snapshot has been
safely stored, since only then may the offsets in it be committed.
"""

import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from bytewax.inputs import StatefulSourcePartition

from cpd_flow.core.readings import CaughtUp
from cpd_flow.formats.raw_messages import RawMessages
from cpd_flow.kafka.clients import client_for
from cpd_flow.kafka.clients.base import LOG_REWRITTEN
from cpd_flow.kafka.clock import clock
from cpd_flow.kafka.connection import Connection, KafkaError, check_topic
from cpd_flow.kafka.messages import Partition
from cpd_flow.kafka.source.reader import Cursor, Reader
from cpd_flow.kafka.source.watcher import Watcher


def part_name(partition: Partition) -> str:
    """What Bytewax calls a partition. Stored offsets are found by it."""
    return f"{partition[0]}/{partition[1]}"


def partition_named(name: str) -> Partition:
    topic, number = name.split("/")
    return topic, int(number)


@dataclass(frozen=True)
class Durable:
    """News that a snapshot is safely stored, so a restart would read this partition from this offset."""

    partition: Partition
    offset: int
    pause: float  # the seconds from taking the snapshot to knowing that it is durable


class Checkpoint:
    """Works out when a snapshot is durable, which means that a crash can no longer lose it.

    Bytewax never says so, but it follows from the order in which Bytewax does things:

    1. An epoch ends, and Bytewax asks each source partition for its snapshot. We call `taken`.
    2. The epoch's items pass through every step, and the sinks write them.
    3. Bytewax stores the snapshots of every worker of every process, and then the epoch's number.
    4. Only then does it ask the partition for more (`asked_for_more`), or return (`dataflow_returned`).
    """

    def __init__(self) -> None:
        self.durable_at = time.monotonic()  # when the last snapshot became durable; at first, now
        self._taken: dict[Partition, tuple[int, float]] = {}  # the offset, and when
        self._listeners: list[Callable[[Durable], None]] = []

    def when_durable(self, listener: Callable[[Durable], None]) -> None:
        """Call `listener` for each partition of each snapshot, before that partition is read further."""
        self._listeners.append(listener)

    def taken(self, partition: Partition, offset: int) -> None:
        self._taken[partition] = offset, time.monotonic()

    def asked_for_more(self, partition: Partition) -> None:
        if partition not in self._taken:
            return
        offset, taken_at = self._taken.pop(partition)
        self.durable_at = time.monotonic()
        for listener in self._listeners:
            listener(Durable(partition, offset, self.durable_at - taken_at))

    def dataflow_returned(self) -> None:
        for partition in list(self._taken):
            self.asked_for_more(partition)


class Intake:
    """Holds one `Watcher` for the process, and one `Reader` for each Bytewax worker thread."""

    def __init__(
        self,
        connection: Connection,
        topics: Sequence[str],
        *,
        group: str,
        skip_expired: bool,
        until_end: bool,
        max_per_epoch: float | None,
        may_block: bool = False,
        report_progress: bool = False,
    ) -> None:
        """`may_block` allows a thread to wait for records. Set it only if the dataflow has no other input."""
        self._topics = [check_topic(topic) for topic in dict.fromkeys(topics)]
        if not self._topics:
            raise ValueError("give at least one topic")
        self._client = client_for(connection)
        self._group, self._skip_expired, self._until_end = group, skip_expired, until_end
        self._quota, self._may_block = max_per_epoch or math.inf, may_block
        self._outage_timeout = connection.outage_timeout
        self.report_progress = report_progress
        self._lock = threading.RLock()
        self._watcher: Watcher | None = None
        self._readers: dict[int, Reader] = {}  # by thread
        self._reader_of: dict[Partition, Reader] = {}  # for the partitions that are open
        self._cursors: dict[Partition, Cursor] = {}
        self.checkpoint = Checkpoint()
        self.checkpoint.when_durable(self._move_on)

    def connect(self) -> Watcher:
        """Return the watcher, connecting to the cluster if that has not been done yet."""
        with self._lock:
            if self._watcher is None:
                self._watcher = Watcher(self._client, self._topics, self._group)
            return self._watcher

    def disconnect(self) -> None:
        """Commit the offsets that are known to be durable, and let go of the cluster."""
        with self._lock:
            if self._watcher is not None:
                self._watcher.close()
                self._watcher = None

    def part_names(self) -> list[str]:
        return [part_name(partition) for partition in self.connect().partitions]

    def open(self, partition: Partition, offset: int) -> "OpenPartition":
        """Start reading a partition at an offset. Call this from the thread that will read it."""
        with self._lock:
            watcher = self.connect()
            cursor = Cursor(offset, watcher.ends[partition] if self._until_end else math.inf)
            thread = threading.get_ident()
            if thread not in self._readers:
                self._readers[thread] = Reader(
                    self._client,
                    self._group,
                    watcher,
                    skip_expired=self._skip_expired,
                    outage_timeout=self._outage_timeout,
                    quota=self._quota,
                    may_block=self._may_block,
                )
            reader = self._reader_of[partition] = self._readers[thread]
            earlier = self._cursors.get(partition)
            reader.add(partition, cursor, reached=earlier.offset if earlier else 0)
            self._cursors[partition] = cursor
            return OpenPartition(self, reader, partition, cursor)

    def release(self, partition: Partition) -> None:
        self._reader_of[partition].remove(partition)
        with self._lock:
            del self._reader_of[partition]
            if not self._reader_of:
                self._readers.clear()

    def check_cluster(self) -> None:
        """Raise `KafkaError` if reading on would be wrong, or would wait for ever."""
        watcher = self.connect()
        if watcher.replaced:
            raise KafkaError(f"topic {watcher.replaced[0]!r} was made anew, {LOG_REWRITTEN}")
        if clock.now() - watcher.last_contact > self._outage_timeout:
            raise KafkaError(
                f"no contact with Kafka for {self._outage_timeout:g} s: {watcher.trouble or 'no answer'}"
            )

    @property
    def has_partitions(self) -> bool:
        return bool(self._reader_of)

    @property
    def has_new_partitions(self) -> bool:
        """Whether there are new partitions to read, which a dataflow takes up only by restarting."""
        return self._watcher is not None and self._watcher.has_new_partitions and not self._until_end

    @property
    def in_touch(self) -> bool:
        return self._watcher is not None and not self._watcher.trouble

    def lags(self) -> dict[Partition, int]:
        """How many offsets of each partition are unread, counting those in open transactions."""
        if (watcher := self._watcher) is None:
            return {}
        written = watcher.recent_ends.latest.written
        return {p: max(0, written[p] - c.offset) for p, c in list(self._cursors.items())}

    def skipped(self) -> int:
        """How many offsets expired before they could be read."""
        return sum(cursor.skipped for cursor in list(self._cursors.values()))

    def _move_on(self, durable: Durable) -> None:
        """After a snapshot, let the watcher commit its offset, and let the reader read a new quota."""
        self.connect().durable[durable.partition] = durable.offset
        if durable.partition in self._reader_of:
            self._reader_of[durable.partition].renew_allowance()


class OpenPartition(StatefulSourcePartition[RawMessages | CaughtUp, int]):
    """One Kafka partition as Bytewax sees it. It emits batches, and its state is the next offset."""

    def __init__(self, intake: Intake, reader: Reader, partition: Partition, cursor: Cursor) -> None:
        self._intake, self._reader = intake, reader
        self._partition, self._cursor = partition, cursor
        markers = (reader.sweeper.marker(), reader.sweeper.marker(partition, is_last=True))
        self._opening_markers, self._closing_markers = (
            ([one] if intake.report_progress else []) for one in markers
        )

    def next_batch(self) -> Sequence[RawMessages | CaughtUp]:
        self._intake.checkpoint.asked_for_more(self._partition)
        if self._opening_markers:
            return [self._opening_markers.pop()]
        if self._cursor.offset >= self._cursor.end:
            if self._closing_markers:
                return [self._closing_markers.pop()]
            raise StopIteration
        self._intake.check_cluster()
        taken = self._reader.take(self._cursor)
        return [*taken, *self._reader.progress()] if self._intake.report_progress else taken

    def next_awake(self) -> datetime:
        return datetime.now(UTC) + timedelta(seconds=max(0.0, self._reader.next_poll - time.monotonic()))

    def snapshot(self) -> int:
        self._intake.checkpoint.taken(self._partition, self._cursor.offset)
        return self._cursor.offset

    def close(self) -> None:
        self._intake.release(self._partition)
