"""The Kafka source and sink, as the worker uses them."""

import logging
import time
from typing import Any, NoReturn

from bytewax.inputs import StatefulSourcePartition
from bytewax.outputs import DynamicSink, StatelessSinkPartition

from cpd_flow.formats.records import Records
from cpd_flow.kafka import Connection, KafkaError, KafkaSink, KafkaSource
from cpd_flow.kafka.messages import Partition
from cpd_flow.kafka.watcher import Watcher
from cpd_flow.worker.life import Life
from cpd_flow.worker.logs import describe_bug, die
from cpd_flow.worker.options import Options
from cpd_flow.worker.state import State

log = logging.getLogger("cpd_flow")


class WorkerSource(KafkaSource):
    """Emits records in bulk, begins where the state directory says, and ends when `life` does."""

    def __init__(self, connection: Connection, options: Options, life: Life) -> None:
        several = options.workers > 1 or len(options.addresses) > 1
        super().__init__(
            connection,
            options.topic,
            group=options.group,
            start=options.start,
            on_expired=options.on_expired,
            until_end=options.until_end,
            max_per_epoch=options.max_per_snapshot if several else None,
        )
        self._life, self._alone = life, not several
        self._firsts: dict[Partition, int] = {}
        self._stored: set[str] = set()

    def connect(self, state: State) -> None:
        watcher, self._stored = self._watch(), state.stored_parts
        state.check_topics(watcher.identities)
        self._firsts = state.first_offsets(
            watcher.firsts, watcher.ends if self._start == "latest" else watcher.firsts
        )

    def list_parts(self) -> list[str]:
        return sorted({*super().list_parts(), *self._stored})

    def build_part(
        self, step_id: str, for_part: str, resume_state: int | None
    ) -> StatefulSourcePartition[Any, Any]:
        if for_part not in super().list_parts():
            log.info("no longer reading %s; its offset is kept", for_part)
            return _Retired(resume_state)
        try:
            return super().build_part(step_id, for_part, resume_state)
        except Exception as error:
            _exit_for(error)

    def finish(self) -> None:
        """Call once the dataflow has returned, and so its last snapshot is durable."""
        watcher = self._watch()
        watcher.durable |= {partition: cursor.offset for partition, cursor in self._cursors.items()}
        watcher.close()

    @property
    def has_partitions(self) -> bool:
        return self._open > 0

    @property
    def in_touch(self) -> bool:
        return self._watcher is not None and not self._watcher.trouble

    def lags(self) -> dict[Partition, int]:
        ends = self._watcher.latest_ends if self._watcher else {}
        return {p: max(0, ends[p] - cursor.offset) for p, cursor in list(self._cursors.items())}

    def skipped(self) -> int:
        return sum(cursor.skipped for cursor in list(self._cursors.values()))

    def _first_offset(self, partition: Partition) -> int:
        return self._firsts[partition]

    def _should_stop(self, watcher: Watcher) -> bool:
        life = self._life
        life.reading = True
        if watcher.grown and not self._until_end and not life.ending:
            log.info("partitions were added; restarting to read them too")
            life.end("restart")
        return life.ending is not None

    def _items(self, taken: list[Records]) -> list[Any]:
        return taken

    def _snapshot_done(self) -> None:
        self._life.snapshot_at = time.monotonic()

    def _failed(self, error: Exception) -> None:
        _exit_for(error)

    def _all_closed(self) -> None:
        """The watcher stays, for `finish`."""


class _Retired(StatefulSourcePartition[Any, int | None]):
    """A partition of a topic that is no longer read. Bytewax panics if stored state has no partition."""

    def __init__(self, offset: int | None) -> None:
        self._offset = offset

    def next_batch(self) -> list[Any]:
        raise StopIteration

    def snapshot(self) -> int | None:
        return self._offset


class WorkerSink(DynamicSink[Any], StatelessSinkPartition[Any]):
    """Connects when made, so that a wrong topic is found before anything is read."""

    def __init__(self, connection: Connection, topic: str) -> None:
        self._writer = KafkaSink(connection, topic).build("", 0, 1)

    def build(self, step_id: str, worker_index: int, worker_count: int) -> "WorkerSink":
        return self

    def write_batch(self, items: list[Any]) -> None:
        try:
            self._writer.write_batch(items)
        except Exception as error:
            _exit_for(error)

    def finish(self) -> None:
        self._writer.close()


def _exit_for(error: Exception) -> NoReturn:
    """An error raised into Bytewax becomes a Rust panic, which buries the cause and can hang a cluster."""
    die(str(error) if isinstance(error, KafkaError) else describe_bug(error))
