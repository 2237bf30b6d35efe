"""Private. The reading of some topics in one process, which `KafkaSource` and the worker's source share."""

import math
import threading
import time
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from bytewax.inputs import StatefulSourcePartition

from cpd_flow.core.readings import CaughtUp
from cpd_flow.formats.raw_messages import RawMessages
from cpd_flow.kafka.clients import client_for
from cpd_flow.kafka.clients.base import LOG_REWRITTEN
from cpd_flow.kafka.clock import clock
from cpd_flow.kafka.connection import Connection, KafkaError, check_topic
from cpd_flow.kafka.messages import Partition
from cpd_flow.kafka.source.checkpoint import Checkpoint, Durable
from cpd_flow.kafka.source.reader import Cursor, Reader
from cpd_flow.kafka.source.watcher import Watcher


def part_name(partition: Partition) -> str:
    """What Bytewax calls a partition. Stored offsets are found by it."""
    return f"{partition[0]}/{partition[1]}"


def partition_named(name: str) -> Partition:
    topic, number = name.split("/")
    return topic, int(number)


class Intake:
    """One watcher, and one reader for each Bytewax worker thread."""

    def __init__(
        self,
        connection: Connection,
        topics: Sequence[str],
        *,
        group: str,
        skip_expired: bool,
        until_end: bool,
        max_per_epoch: int | None,
        may_block: bool = False,
        report_progress: bool = False,
    ) -> None:
        """`may_block` says that nothing but these topics can give a thread work."""
        self._topics = [check_topic(topic) for topic in dict.fromkeys(topics)]
        if not self._topics:
            raise ValueError("give at least one topic")
        self._client = client_for(connection)
        self._group, self._skip_expired, self._until_end = group, skip_expired, until_end
        self._quota, self._may_block = max_per_epoch or math.inf, may_block
        self._patience = connection.outage_timeout
        self.report_progress = report_progress
        self._lock = threading.RLock()
        self._watcher: Watcher | None = None
        self._readers: dict[int, Reader] = {}  # by thread
        self._reader_of: dict[Partition, Reader] = {}  # for the partitions that are open
        self._cursors: dict[Partition, Cursor] = {}
        self.checkpoint = Checkpoint()
        self.checkpoint.when_durable(self._move_on)

    def connect(self) -> Watcher:
        """Connects only the first time."""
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
        """Call from the thread that will read it."""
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
                    patience=self._patience,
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
        if clock.now() - watcher.last_contact > self._patience:
            raise KafkaError(
                f"no contact with Kafka for {self._patience:g} s: {watcher.trouble or 'no answer'}"
            )

    @property
    def has_partitions(self) -> bool:
        return bool(self._reader_of)

    @property
    def grown(self) -> bool:
        """Whether there are new partitions to read, which a dataflow takes up only by restarting."""
        return self._watcher is not None and self._watcher.grown and not self._until_end

    @property
    def in_touch(self) -> bool:
        return self._watcher is not None and not self._watcher.trouble

    def lags(self) -> dict[Partition, int]:
        """The offsets not yet read, with those that an open transaction holds back."""
        if (watcher := self._watcher) is None:
            return {}
        written = watcher.live_ends.latest.written
        return {p: max(0, written[p] - c.offset) for p, c in list(self._cursors.items())}

    def skipped(self) -> int:
        return sum(cursor.skipped for cursor in list(self._cursors.values()))

    def _move_on(self, durable: Durable) -> None:
        self.connect().durable[durable.partition] = durable.offset
        if durable.partition in self._reader_of:
            self._reader_of[durable.partition].renew_allowance()


class OpenPartition(StatefulSourcePartition[RawMessages | CaughtUp, int]):
    """Emits records in bulk. Its state is the next offset."""

    def __init__(self, intake: Intake, reader: Reader, partition: Partition, cursor: Cursor) -> None:
        self._intake, self._reader = intake, reader
        self._partition, self._cursor = partition, cursor
        markers = (reader.sweeper.marker(), reader.sweeper.marker(partition, is_last=True))
        self._first_words, self._last_words = ([one] * intake.report_progress for one in markers)

    def next_batch(self) -> Sequence[RawMessages | CaughtUp]:
        self._intake.checkpoint.asked_for_more(self._partition)
        if self._first_words:
            return [self._first_words.pop()]
        if self._cursor.offset >= self._cursor.end:
            if self._last_words:
                return [self._last_words.pop()]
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
