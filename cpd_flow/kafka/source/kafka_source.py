"""`KafkaSource`, the Bytewax input that users put in their own dataflows.

It chooses where to start in each partition, and emits each record as a `Message`. The reading itself is done
by an `Intake`, which the worker uses too.
"""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, Literal

from bytewax.inputs import FixedPartitionedSource, StatefulSourcePartition

from cpd_flow.core.readings import CaughtUp
from cpd_flow.kafka.connection import Connection, KafkaError, as_connection
from cpd_flow.kafka.messages import Message
from cpd_flow.kafka.source.intake import Intake, OpenPartition, partition_named


class KafkaSource(FixedPartitionedSource[Message, int]):
    """Reads the committed records of all partitions of some topics, with one consumer for each worker.

    Offsets live in Bytewax's recovery store. Once a snapshot is stored they are also committed to `group`,
    but only so that tools can show the lag.

    The source raises `KafkaError` rather than skip records or wait for ever. It also does so when partitions
    are added, because a dataflow takes those up only by restarting. Give the step a new id if you drop a
    topic from `topics`, or if a topic was deleted and made anew: the stored offsets cannot be resumed then.

    Args:
        brokers: Addresses, or a `Connection`.
        start: Where to begin when there is no stored offset.
        on_expired: What to do when the next offset is no longer in the log.
        until_end: Stop at the end offsets seen at the start.
        max_per_epoch: Records that a worker may read between snapshots. It bounds the memory of a
            cluster, in which a slow peer holds the others back only when an epoch ends.
        report_progress: Also emit, about once a second, a marker that names the partitions which have
            been read to their end. `decode` passes it on, and `detect` needs it for `silent_after`.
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
        report_progress: bool = False,
    ) -> None:
        if start not in ("earliest", "latest") or on_expired not in ("fail", "earliest"):
            raise ValueError("start must be earliest or latest, and on_expired must be fail or earliest")
        if max_per_epoch is not None and max_per_epoch < 1:
            raise ValueError("max_per_epoch must be at least 1, or None")
        self._intake = Intake(
            as_connection(brokers),
            [topics] if isinstance(topics, str) else topics,
            group=group,
            skip_expired=on_expired == "earliest",
            until_end=until_end,
            max_per_epoch=max_per_epoch,
            report_progress=report_progress,
        )
        self._start = start
        self._resumed: set[str] = set()  # the topics that have a stored offset

    def list_parts(self) -> list[str]:
        return self._intake.part_names()

    def build_part(
        self, step_id: str, for_part: str, resume_state: int | None
    ) -> StatefulSourcePartition[Message, int]:
        partition = partition_named(for_part)
        if resume_state is not None:
            self._resumed.add(partition[0])
            offset = resume_state
        elif self._start == "latest" and partition[0] not in self._resumed:
            offset = self._intake.connect().ends[partition]
        else:  # even under start="latest", a partition added to a resumed topic is read from its start
            offset = self._intake.connect().firsts[partition]
        return _Messages(self._intake, self._intake.open(partition, offset))


class _Messages(StatefulSourcePartition[Message, int]):
    """One partition of the source. It splits the batches that the intake reads into single messages."""

    def __init__(self, intake: Intake, partition: OpenPartition) -> None:
        self._intake, self._partition = intake, partition

    def next_batch(self) -> list[Any]:
        if self._intake.has_new_partitions:
            raise KafkaError("partitions were added; restart the dataflow to read them too")
        items: list[Message | CaughtUp] = []
        for taken in self._partition.next_batch():
            if isinstance(taken, CaughtUp):
                items.append(taken)
                continue
            items += [
                Message(key, value, taken.topic, taken.partition, offset, ms if ms > 0 else 0, taken.topic_id)
                for offset, key, value, ms in taken.rows()
            ]
        return items

    def next_awake(self) -> datetime:
        return self._partition.next_awake()

    def snapshot(self) -> int:
        return self._partition.snapshot()

    def close(self) -> None:
        self._partition.close()
        if not self._intake.has_partitions:
            self._intake.disconnect()
