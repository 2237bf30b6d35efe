"""How far one receiver has got in the topic. It is kept in Kafka, so `notify` needs no disk."""

import logging
import re
import time
from collections.abc import Iterable

from cpd_flow.alerts.parsing import Received
from cpd_flow.alerts.stream import EventStream, Outage, in_range
from cpd_flow.kafka.connection import KafkaError
from cpd_flow.kafka.source.watcher import patiently

log = logging.getLogger("cpd_flow")

_COMMIT_EVERY = 10.0  # even when nothing has moved, because the broker forgets a quiet group
_COORDINATOR_SECONDS = 20.0


class Progress:
    """A consumer group's offsets, each with a note of the offset where the group first began.

    Everything from that origin to the committed offset has been delivered. Every start reads it again, to
    learn which sensors are still silent and which ids would be repeats. What lies before it is never used.
    """

    def __init__(self, stream: EventStream, group: str, *, backlog: bool, patience: float) -> None:
        self._stream, self._group = stream, group
        self._outage = Outage(patience)
        firsts = dict(stream.positions)
        stored = patiently(lambda: stream.admin.committed(group, firsts), _COORDINATOR_SECONDS)
        # Once a group has begun, a partition that it does not know is new, and all of that one is due.
        self._delivered = dict(firsts if stored or backlog else stream.ends)
        self._origins = dict(self._delivered)
        for partition, (offset, note) in stored.items():
            offset = in_range(partition, offset, firsts[partition], stream.ends[partition])
            origin = re.fullmatch(r"origin=([0-9]+)", note)  # there is none if a tool has reset the group
            self._delivered[partition] = offset
            self._origins[partition] = min(int(origin[1]), offset) if origin else offset
        if not stored and self._delivered != firsts:
            log.info("group %s is new, so it leaves out earlier events; --backlog would send them", group)
        stream.seek(self._origins)
        # Committed at once: a first start that was killed before any event would otherwise start anew.
        self.commit_surely([])
        self._committed_at = time.monotonic()

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._committed_at > _COMMIT_EVERY

    def was_delivered(self, entry: Received) -> bool:
        return entry.offset < self._delivered.get(entry.partition, 0)

    def commit(self, undelivered: Iterable[Received]) -> None:
        """A failure is ridden out, since the next commit makes up for it."""
        try:
            self._send(undelivered)
            self._outage.over()
        except KafkaError as error:
            self._outage.failed(error)
        self._committed_at = time.monotonic()

    def commit_surely(self, undelivered: list[Received]) -> None:
        patiently(lambda: self._send(undelivered), _COORDINATOR_SECONDS)

    def _send(self, undelivered: Iterable[Received]) -> None:
        offsets = dict(self._stream.positions)
        for partition, delivered in list(self._delivered.items()):
            if offsets[partition] >= delivered or delivered > self._stream.ends[partition]:
                del self._delivered[partition]  # the past has been read, or the partition was cut short
            else:
                offsets[partition] = delivered
        for entry in undelivered:
            offsets[entry.partition] = min(offsets[entry.partition], entry.offset)
        notes = {partition: f"origin={self._origins.get(partition, 0)}" for partition in offsets}
        self._stream.admin.commit(self._group, offsets, notes)
