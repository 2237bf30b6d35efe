"""The Kafka source, as the worker uses it."""

import logging
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from bytewax.inputs import FixedPartitionedSource, StatefulSourcePartition

from cpd_flow.kafka import Connection
from cpd_flow.kafka.intake import Intake, OpenPartition, partition_named
from cpd_flow.kafka.messages import Partition
from cpd_flow.worker.failures import exit_for
from cpd_flow.worker.life import Life
from cpd_flow.worker.options import Options
from cpd_flow.worker.state_directory import StateDirectory

log = logging.getLogger("cpd_flow")


def intake_for(connection: Connection, options: Options) -> Intake:
    several = options.workers > 1 or len(options.addresses) > 1
    return Intake(
        connection,
        options.topic,
        group=options.group,
        skip_expired=options.on_expired == "earliest",
        until_end=options.until_end,
        max_per_epoch=options.max_per_snapshot if several else None,
        may_block=not several,
    )


class WorkerSource(FixedPartitionedSource[Any, int]):
    """Emits records in bulk, begins where the state directory says, and ends when `life` does."""

    def __init__(self, intake: Intake, directory: StateDirectory, options: Options, life: Life) -> None:
        """Connects, so that a wrong address or topic is found before the dataflow starts."""
        self._intake, self._life = intake, life
        self._stored = directory.stored_parts
        watcher = intake.connect()
        directory.check_topics(watcher.identities)
        preferred = watcher.ends if options.start == "latest" else watcher.firsts
        self._firsts: dict[Partition, int] = directory.first_offsets(watcher.firsts, preferred)

    def list_parts(self) -> list[str]:
        return sorted({*self._intake.part_names(), *self._stored})

    def build_part(
        self, step_id: str, for_part: str, resume_state: int | None
    ) -> StatefulSourcePartition[Any, Any]:
        if for_part not in self._intake.part_names():
            log.info("no longer reading %s; its offset is kept", for_part)
            return _Retired(resume_state)
        partition = partition_named(for_part)
        try:
            offset = self._firsts[partition] if resume_state is None else resume_state
            return _Live(self._intake, self._intake.open(partition, offset), self._life)
        except Exception as error:
            exit_for(error)


class _Live(StatefulSourcePartition[Any, int]):
    def __init__(self, intake: Intake, partition: OpenPartition, life: Life) -> None:
        self._intake, self._partition, self._life = intake, partition, life

    def next_batch(self) -> Sequence[Any]:
        self._life.reading = True
        if self._intake.grown and not self._life.ending:
            log.info("partitions were added; restarting to read them too")
            self._life.end("restart")
        if self._life.ending:
            raise StopIteration
        try:
            return self._partition.next_batch()
        except StopIteration:
            raise
        except Exception as error:
            exit_for(error)

    def next_awake(self) -> datetime:
        return self._partition.next_awake()

    def snapshot(self) -> int:
        return self._partition.snapshot()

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
