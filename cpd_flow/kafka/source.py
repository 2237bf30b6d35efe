"""Private. The Kafka source."""

import math
import threading
import time
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, Literal

from bytewax.inputs import FixedPartitionedSource, StatefulSourcePartition

from cpd_flow.formats.records import Records
from cpd_flow.kafka.clients import client_for
from cpd_flow.kafka.clients.base import LOG_REWRITTEN
from cpd_flow.kafka.connection import Connection, KafkaError, as_connection, check_topic
from cpd_flow.kafka.messages import Message, Partition
from cpd_flow.kafka.reader import Cursor, Reader
from cpd_flow.kafka.watcher import Watcher


class KafkaSource(FixedPartitionedSource[Message, int]):
    """Reads the committed records of all partitions of some topics, with one consumer a Bytewax worker.

    Offsets live in Bytewax's recovery store. They are also committed to `group` once durable, for lag
    tools alone. It raises `KafkaError` rather than skip records or wait for ever, and also when partitions
    are added, because a dataflow takes those up only by restarting. Bytewax cannot resume a source that
    has lost a topic, so give it a new step id then, and also if a topic is made anew while it is stopped.

    Args:
        brokers: Addresses, or a `Connection`.
        start: Where to begin when there is no stored offset.
        on_expired: What to do when the next offset is no longer in the log.
        until_end: Stop at the end offsets seen at the start.
        max_per_epoch: Records that a worker may read between snapshots. It bounds the memory of a
            cluster, in which a slow peer holds the others back only when an epoch ends.
    """

    def __init__(
        self,
        brokers: str | Sequence[str] | Connection,
        topics: str | Sequence[str],
        *,
        group: str = "cpd-flow",
        start: Literal["earliest", "latest"] = "earliest",
        on_expired: Literal["fail", "earliest"] = "fail",
        until_end: bool = False,
        max_per_epoch: int | None = None,
    ) -> None:
        self._topics = [
            check_topic(t) for t in dict.fromkeys([topics] if isinstance(topics, str) else topics)
        ]
        if not self._topics:
            raise ValueError("give at least one topic")
        if start not in ("earliest", "latest") or on_expired not in ("fail", "earliest"):
            raise ValueError("start must be earliest or latest, and on_expired must be fail or earliest")
        if max_per_epoch is not None and max_per_epoch < 1:
            raise ValueError("max_per_epoch must be at least 1, or None")
        self._connection = as_connection(brokers)
        self._client = client_for(self._connection)
        self._group, self._start, self._on_expired = group, start, on_expired
        self._until_end, self._quota = until_end, max_per_epoch or math.inf
        self._lock = threading.RLock()
        self._watcher: Watcher | None = None
        self._readers: dict[int, Reader] = {}  # by thread
        self._cursors: dict[Partition, Cursor] = {}
        self._resumed: set[str] = set()
        self._open = 0

    def list_parts(self) -> list[str]:
        return [f"{topic}/{number}" for topic, number in self._watch().partitions]

    def build_part(
        self, step_id: str, for_part: str, resume_state: int | None
    ) -> StatefulSourcePartition[Message, int]:
        topic, number = for_part.split("/")
        partition = (topic, int(number))
        with self._lock:
            watcher = self._watch()
            if resume_state is not None:
                self._resumed.add(topic)
            offset = self._first_offset(partition) if resume_state is None else resume_state
            cursor = Cursor(offset, watcher.ends[partition] if self._until_end else math.inf)
            thread = threading.get_ident()
            if thread not in self._readers:
                self._readers[thread] = Reader(
                    self._client,
                    self._group,
                    watcher,
                    skip_expired=self._on_expired == "earliest",
                    patience=self._connection.outage_timeout,
                    quota=self._quota,
                    may_block=self._alone,
                )
            self._readers[thread].add(partition, cursor)
            self._cursors[partition] = cursor
            self._open += 1
            return _Part(self, watcher, self._readers[thread], partition, cursor)

    def _watch(self) -> Watcher:
        with self._lock:
            if self._watcher is None:
                self._watcher = Watcher(self._client, self._topics, self._group)
            return self._watcher

    def _part_closed(self) -> None:
        with self._lock:
            self._open -= 1
            if not self._open:
                self._readers.clear()
                self._all_closed()

    # The worker overrides the rest.

    _alone = False  # whether this source is the only thing that can give its thread work

    def _first_offset(self, partition: Partition) -> int:
        """All that is in a partition added to a topic already being read is new, so it is read whole."""
        latest = self._start == "latest" and partition[0] not in self._resumed
        return (self._watch().ends if latest else self._watch().firsts)[partition]

    def _should_stop(self, watcher: Watcher) -> bool:
        if watcher.grown and not self._until_end:
            raise KafkaError("partitions were added; restart the dataflow to read them too")
        return False

    def _items(self, taken: list[Records]) -> list[Any]:
        return [
            Message(key, value, records.topic, records.partition, offset, ms)
            for records in taken
            for offset, key, value, ms in records.rows()
        ]

    def _snapshot_done(self) -> None:
        """Called when a snapshot is known to be durable."""

    def _failed(self, error: Exception) -> None:
        """Called before an error is raised into the dataflow."""

    def _all_closed(self) -> None:
        self._watch().close()
        self._watcher = None


class _Part(StatefulSourcePartition[Message, int]):
    def __init__(
        self, source: KafkaSource, watcher: Watcher, reader: Reader, partition: Partition, cursor: Cursor
    ) -> None:
        self._source, self._watcher, self._reader = source, watcher, reader
        self._partition, self._cursor = partition, cursor
        self._snapshot: int | None = None

    def next_batch(self) -> list[Any]:
        source, watcher, cursor = self._source, self._watcher, self._cursor
        if self._snapshot is not None:  # Bytewax asks for more only once the last snapshot is durable
            watcher.durable[self._partition], self._snapshot = self._snapshot, None
            self._reader.renew_allowance()
            source._snapshot_done()
        if cursor.offset >= cursor.end or source._should_stop(watcher):
            raise StopIteration
        try:
            if watcher.replaced:
                raise KafkaError(f"topic {watcher.replaced[0]!r} was made anew, {LOG_REWRITTEN}")
            patience = source._connection.outage_timeout
            if time.monotonic() - watcher.last_contact > patience:
                raise KafkaError(
                    f"no contact with Kafka for {patience:g} s: {watcher.trouble or 'no answer'}"
                )
            taken = self._reader.take(cursor)
        except Exception as error:
            source._failed(error)
            raise
        return source._items(taken)

    def next_awake(self) -> datetime:
        return datetime.now(UTC) + timedelta(seconds=max(0.0, self._reader.next_poll - time.monotonic()))

    def snapshot(self) -> int:
        self._snapshot = self._cursor.offset
        return self._snapshot

    def close(self) -> None:
        self._reader.remove(self._partition)
        self._source._part_closed()
