"""Remembering which events one receiver has been sent, so that a restart neither loses nor repeats them.

All of it is stored in Kafka, as a consumer group's offsets, so `notify` needs no disk. Kafka keeps a short
note beside each offset, and ours looks like `origin=120 due=450:eJw...;`.

The origin is the offset at which the group first began. Everything from there to the committed offset has
been delivered. Each start reads that stretch again without sending it, to learn which sensors are still
silent and which ids would be repeats. Events before the origin are never used.

Events are grouped into messages by their labels, so they can be delivered out of order. The committed offset
is then that of the first undelivered event, and `due` marks which of the later ones are undelivered too.
"""

import logging
import re
import time
import zlib
from base64 import b64decode, b64encode
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from cpd_flow.alerts.parsing import Received
from cpd_flow.alerts.stream import EventStream, Outage, in_range
from cpd_flow.kafka.connection import KafkaError
from cpd_flow.kafka.messages import Partition
from cpd_flow.kafka.source.watcher import patiently

log = logging.getLogger("cpd_flow")

_COMMIT_EVERY = 10.0  # even when nothing has moved, because the broker forgets a quiet group
_COORDINATOR_SECONDS = 20.0
_NOTE = re.compile(r"origin=([0-9]+)(?: due=([0-9]+):([^;]+))?")
_LONGEST_MARKS = 4000  # a broker takes a note of 4,096 characters
_WIDEST_MARKS = 10_000_000  # offsets


class Progress:
    """Loads one receiver's progress, moves the stream back to the origin, and commits as events go out."""

    def __init__(self, stream: EventStream, group: str, *, backlog: bool, outage_timeout: float) -> None:
        self._stream, self._group = stream, group
        self._outage = Outage(outage_timeout)
        firsts = dict(stream.positions)
        stored = patiently(lambda: stream.admin.committed(group, firsts), _COORDINATOR_SECONDS)
        # A new group starts at the topic's end, unless it is asked for the backlog. In a group that has
        # begun, a partition with no offset was added since, so it is read from its start.
        self._delivered = dict(firsts if stored or backlog else stream.ends)
        self._origins = dict(self._delivered)
        self._due: dict[Partition, set[int]] = defaultdict(set)  # unsent offsets before `_delivered`
        for partition, (committed, note) in stored.items():
            offset = in_range(partition, committed, firsts[partition], stream.ends[partition])
            noted = _NOTE.match(note)  # there is none if a tool has reset the group
            self._delivered[partition] = offset
            self._origins[partition] = min(int(noted[1]), offset) if noted else offset
            # A tool may have moved the offset and kept the note.
            due = _from_marks(noted[3], committed) if noted and noted[2] == str(committed) else []
            if due and due[-1] <= stream.ends[partition]:
                self._due[partition], self._delivered[partition] = set(due[:-1]), max(offset, due[-1])
        if not stored and self._delivered != firsts:
            log.info("group %s is new, so it leaves out earlier events; --backlog would send them", group)
        stream.seek(self._origins)
        # Commit at once. If this first run were killed, the next would skip the events written meanwhile.
        self.commit_surely([])
        self._committed_at = time.monotonic()

    @property
    def is_due(self) -> bool:
        """Whether it is time to commit again."""
        return time.monotonic() - self._committed_at > _COMMIT_EVERY

    def was_delivered(self, entry: Received) -> bool:
        """Whether an earlier run of `notify` delivered this event."""
        is_past = entry.offset < self._delivered.get(entry.partition, 0)
        return is_past and entry.offset not in self._due[entry.partition]

    def commit(self, undelivered: Iterable[Received]) -> None:
        """Record that all that was read is delivered, except for these events.

        A failure is only logged, unless the outage lasts, because the next commit makes up for it.
        """
        try:
            self._send(undelivered)
            self._outage.over()
        except KafkaError as error:
            self._outage.failed(error)
        self._committed_at = time.monotonic()

    def commit_surely(self, undelivered: list[Received]) -> None:
        """Like `commit`, but retry for a while and then raise. It is for the first and last commits."""
        patiently(lambda: self._send(undelivered), _COORDINATOR_SECONDS)

    def _send(self, undelivered: Iterable[Received]) -> None:
        ends, due = dict(self._stream.positions), defaultdict[Partition, set[int]](set)
        for partition, delivered in list(self._delivered.items()):
            if ends[partition] >= delivered or delivered > self._stream.ends[partition]:
                del self._delivered[partition]  # the past has been read, or the partition was cut short
            else:
                due[partition] = {offset for offset in self._due[partition] if offset >= ends[partition]}
                ends[partition] = delivered
        for entry in undelivered:
            due[entry.partition].add(entry.offset)
        offsets = {partition: min(due[partition], default=end) for partition, end in ends.items()}
        notes = {
            one: f"origin={self._origins.get(one, 0)}{_as_marks(due[one], end)};" for one, end in ends.items()
        }
        self._stream.admin.commit(self._group, {one: (offsets[one], notes[one]) for one in ends})


def _as_marks(due: set[int], end: int) -> str:
    """The `due` part of a note, or nothing if no event was delivered out of order.

    It holds a compressed bit for each offset from the first undelivered one to `end`. The bits of the
    undelivered offsets are set, and so is the last, to mark the end. If the note would be too long, it covers
    fewer offsets, and a restart would send the later events again.
    """
    first = min(due, default=end)
    span = min(end - first, _WIDEST_MARKS)
    if end - first == len(due):  # nothing was delivered out of turn
        return ""
    bits = np.zeros(span + 1, dtype=bool)
    bits[[offset - first for offset in due if offset - first < span]] = True
    while True:
        bits[span] = True
        marks = b64encode(zlib.compress(np.packbits(bits[: span + 1]).tobytes())).decode()
        if len(marks) <= _LONGEST_MARKS:
            return f" due={first}:{marks}"
        span = span * 3 // 4


def _from_marks(marks: str, first: int) -> list[int]:
    """Undo `_as_marks`: list the undelivered offsets, and then the end. Empty if the text is damaged."""
    with suppress(ValueError, zlib.error):
        bits = np.unpackbits(np.frombuffer(zlib.decompress(b64decode(marks)), dtype=np.uint8))
        return [first + int(index) for index in bits.nonzero()[0]]
    return []
