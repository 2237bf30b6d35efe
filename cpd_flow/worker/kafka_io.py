"""The worker's Kafka source and sinks, which wrap the readers and writers of `cpd_flow.kafka`.

The source takes its first offsets from the state directory, stores offsets with a checksum, and ends when the
worker is told to stop. On an error, source and sinks log the cause and exit, since Bytewax would bury it in a
Rust panic.
"""

import logging
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from bytewax.inputs import FixedPartitionedSource, StatefulSourcePartition
from bytewax.outputs import DynamicSink

from cpd_flow.kafka import Connection
from cpd_flow.kafka.sink import ResumableWriter, TopicWriter
from cpd_flow.kafka.source.intake import Intake, OpenPartition, partition_named
from cpd_flow.worker.group.guard import Guard
from cpd_flow.worker.lifecycle.control import Control
from cpd_flow.worker.lifecycle.failures import exit_for
from cpd_flow.worker.setup import Setup
from cpd_flow.worker.state.access import checked_offset, offset_with_checksum
from cpd_flow.worker.state.directory import StateDirectory

log = logging.getLogger("cpd_flow")


def intake_for(setup: Setup) -> Intake:
    """Make the object that reads the input topics for this process. It does not connect yet."""
    options = setup.options
    return Intake(
        setup.connection,
        setup.topics,
        group=options.group,
        skip_expired=options.on_expired == "earliest",
        until_end=options.until_end,
        # Bytewax does not slow a reader down for a busy thread. An epoch is the time between two snapshots.
        max_per_epoch=options.quota,
        may_block=not options.has_several_threads,
        # Silences and pools must know when the reader has caught up, or a backlog would look like a gap.
        report_progress=setup.sensors.watch_silence or setup.sensors.has_pools,
    )


class WorkerSource(FixedPartitionedSource[Any, object]):
    """Emits records in bulk, begins where the state directory says, and ends when the worker stops."""

    def __init__(self, intake: Intake, directory: StateDirectory, guard: Guard, control: Control) -> None:
        self._intake, self._directory, self._guard, self._control = intake, directory, guard, control

    def list_parts(self) -> list[str]:
        """List the partitions to read, and those no longer read whose offsets are still stored.

        Bytewax calls this in every process before reading starts, so it also marks the dataflow's beginning.
        """
        self._control.begin_dataflow()
        return sorted({*self._intake.part_names(), *self._directory.stored_offsets})

    def build_part(
        self, step_id: str, for_part: str, resume_state: object
    ) -> StatefulSourcePartition[Any, Any]:
        if for_part not in self._intake.part_names():
            log.info("no longer reading %s; its offset is kept", for_part)
            return _Retired(resume_state)
        partition = partition_named(for_part)
        try:
            if resume_state is None:
                offset = self._guard.first_offset(partition)
            else:
                offset = checked_offset(for_part, resume_state)
            # This process renews the claim on every partition that is in `durable`. See `worker/group`.
            self._intake.connect().durable[partition] = offset
            return _Live(for_part, self._intake, self._intake.open(partition, offset), self._control)
        except Exception as error:
            exit_for(error)


class _Live(StatefulSourcePartition[Any, object]):
    """A partition that is being read."""

    def __init__(self, name: str, intake: Intake, partition: OpenPartition, control: Control) -> None:
        self._name, self._intake, self._partition, self._control = name, intake, partition, control

    def next_batch(self) -> Sequence[Any]:
        self._control.reading = True
        if self._intake.has_new_partitions and not self._control.ending:
            log.info("partitions were added; restarting to read them too")
            self._control.end("restart")
        if self._control.ending:
            raise StopIteration
        try:
            return self._partition.next_batch()
        except StopIteration:
            raise
        except Exception as error:
            exit_for(error)

    def next_awake(self) -> datetime:
        return self._partition.next_awake()

    def snapshot(self) -> object:
        return offset_with_checksum(self._name, self._partition.snapshot())

    def close(self) -> None:
        self._partition.close()


class _Retired(StatefulSourcePartition[Any, Any]):
    """A partition of a topic that is no longer read. Bytewax panics if stored state has no partition."""

    def __init__(self, stored: object) -> None:
        self._stored = stored

    def next_batch(self) -> list[Any]:
        raise StopIteration

    def snapshot(self) -> object:
        return self._stored


class WorkerSink(DynamicSink[Any], ResumableWriter):
    """Writes to one topic. It connects when made, so that a bad topic is found before anything is read.

    It skips events that the topic already holds, as it may when readings are replayed after a crash.
    """

    def __init__(self, connection: Connection, topic: str, *, keyless: bool = False) -> None:
        self._writer = TopicWriter(connection, topic, skip_repeats=True, keyless=keyless)

    def build(self, step_id: str, worker_index: int, worker_count: int) -> "WorkerSink":
        return self

    def write_batch(self, items: list[Any]) -> None:
        try:
            self._writer.write_batch(items)
        except Exception as error:
            exit_for(error)

    def resume(self, state: Any) -> None:
        self._writer.resume(state)

    def snapshot(self) -> Any:
        return self._writer.snapshot()

    def finish(self) -> None:
        """Close the connection. The worker calls this at its end, since a sink outlives each dataflow."""
        self._writer.close()


def open_sinks(setup: Setup) -> dict[str, WorkerSink]:
    """Open the sinks "events", "rejected" and "summaries". The last two exist only with their own topics."""
    options = setup.options
    topics = {"events": options.output_topic, "rejected": options.rejected_topic}
    if options.summary_topic != options.output_topic:
        topics["summaries"] = options.summary_topic
    return {
        name: WorkerSink(setup.connection, topic, keyless=name == "rejected")
        for name, topic in topics.items()
        if topic
    }
