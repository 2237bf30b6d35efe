"""Private. Skipping the messages that a topic already holds, when a crash makes a dataflow replay them.

1. A snapshot keeps the offsets at which the topic then ended. Whatever is replayed was written after them.
2. Before its first write, a resumed sink reads from there. With no such snapshot, it reads the topic's tail.
3. A message that was found is not written again.
4. A replay may outlast the next snapshot. So while any that were found have not come, snapshots keep the old
   offsets, and a second crash finds them again.
5. The killed process's last write may still be on its way. So for a while, the sink looks again before each
   write.
"""

import logging
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from typing import Any

from cpd_flow.kafka.clients import client_for
from cpd_flow.kafka.clients.base import REQUEST_SECONDS, Admin, Client, NotAllowed
from cpd_flow.kafka.clock import clock
from cpd_flow.kafka.connection import Connection, KafkaError
from cpd_flow.kafka.messages import Message, Partition
from cpd_flow.kafka.sink.fingerprints import Fingerprints, fingerprint

log = logging.getLogger("cpd_flow")

_MOST_REMEMBERED = 1_000_000
_IN_FLIGHT_SECONDS = 30.0  # a producer's request time-out
_REPLAY_SECONDS = 3600.0  # with no repeat for this long, the rest of what was found is someone else's

Offsets = dict[Partition, int]


class RepeatFilter:
    def __init__(self, client: Client, topic: str, patience: float) -> None:
        self._client, self._topic, self._patience = client, topic, patience
        self._admin: Admin | None = None
        self._allowed = True
        self._topic_id: int | None = None
        self._replay_from: Offsets = {}  # what was found lies past these
        self._seen: Offsets = {}  # what lies before these has been read, or was written by this process
        self._own: set[tuple[Partition, int]] = set()  # what this process wrote past those
        self._found = Fingerprints()
        self._first_look_at: float | None = None
        self._last_repeat_at = 0.0
        self._skipped = 0

    def resume(self, state: Mapping[str, Any]) -> None:
        if state["topic"] == self._topic:
            self._topic_id = state["topic_id"]
            self._seen = {(self._topic, number): offset for number, offset in state["offsets"].items()}

    def snapshot(self) -> dict[str, Any] | None:
        """Plain data, so that no class of ours is part of the stored format."""
        if not self._allowed or self._topic_id is None:
            return None
        offsets = self._replay_from if self._found else self._seen
        by_number = {number: offset for (_, number), offset in offsets.items()}
        return {"topic": self._topic, "topic_id": self._topic_id, "offsets": by_number}

    def give_up(self) -> None:
        self._allowed, self._found = False, Fingerprints()
        log.warning(
            "not allowed to read topic %r, so what was written to it just before a crash will be written "
            "again. Grant Read on it to prevent that", self._topic,
        )  # fmt: skip

    def unwritten(self, messages: Sequence[Message]) -> Sequence[Message]:
        """Those that the topic does not hold. One that is bound for another topic always passes."""
        if self._allowed and self._expects_late_writes():
            self._look_patiently()
        else:
            self.close()
        if self._found and clock.now() - self._last_repeat_at > _REPLAY_SECONDS:
            self._found = Fingerprints()
        if not self._found:
            return messages
        prints = [fingerprint(m.key, m.value) if m.topic == self._topic else b"" for m in messages]
        fresh = [m for m, repeat in zip(messages, self._found.claim(prints), strict=True) if not repeat]
        if len(fresh) < len(messages):
            if not self._skipped:
                log.info("skipping messages that topic %r already holds", self._topic)
            self._skipped += len(messages) - len(fresh)
            self._last_repeat_at = clock.now()
        return fresh

    def note_written(self, places: Sequence[tuple[Partition, int]]) -> None:
        looking = self._allowed and self._expects_late_writes()
        for partition, offset in sorted(places):
            if partition[0] != self._topic or offset < self._seen.get(partition, 0):
                continue
            if looking and offset > self._seen.get(partition, 0):  # another's write came before it
                self._own.add((partition, offset))
            else:
                self._seen[partition] = offset + 1

    def close(self) -> None:
        if self._admin is not None:
            self._admin.close()
            self._admin = None

    def _expects_late_writes(self) -> bool:
        return self._first_look_at is None or clock.now() - self._first_look_at < _IN_FLIGHT_SECONDS

    def _look_patiently(self) -> None:
        deadline = clock.now() + self._patience
        while True:
            try:
                return self._look()
            except NotAllowed:
                return self.give_up()
            except KafkaError as error:
                self.close()
                if clock.now() >= deadline:
                    raise KafkaError(f"cannot write to topic {self._topic!r}: {error}") from None
                time.sleep(0.5)

    def _look(self) -> None:
        """Read what is new in the topic. If it fails, it has changed nothing and can be tried again."""
        admin = self._admin = self._admin or self._client.admin()
        partitions = [(self._topic, number) for number in admin.partitions(self._topic) or ()]
        if not partitions:
            raise KafkaError("it does not exist")
        ends = admin.offsets(partitions, end=True, committed=False)
        if self._first_look_at is not None and all(end == self._seen.get(p, 0) for p, end in ends.items()):
            return
        topic_id = admin.identity(self._topic)
        seen = self._seen if topic_id == self._topic_id else {}
        starts = admin.offsets(partitions, end=False)
        for partition, first in starts.items():  # retention may have passed an offset, or a truncation
            if first < seen.get(partition, 0) <= ends[partition]:
                starts[partition] = seen[partition]
        within_room = _newest(starts, ends, _MOST_REMEMBERED - len(self._found))
        found = bytearray()
        for partition, offset, key, value in _read(self._client, within_room, ends, self._patience):
            if (partition, offset) not in self._own:
                found += fingerprint(key, value)

        if within_room != starts and self._first_look_at is None:
            log.log(
                logging.WARNING if seen else logging.INFO,
                "only the last %d messages of topic %r are searched for repeats",
                _MOST_REMEMBERED, self._topic,
            )  # fmt: skip
        if not self._found:
            self._replay_from = within_room
        self._found.add(found)
        self._topic_id, self._seen, self._own = topic_id, ends, set()
        self._last_repeat_at = clock.now()
        if self._first_look_at is None:
            self._first_look_at = clock.now()


def latest_values(connection: Connection, topic: str) -> Iterator[bytes | None]:
    """The values at the end of a topic, each partition's in order. There are none if it may not be read."""
    client = client_for(connection)
    with suppress(NotAllowed):
        with closing(client.admin()) as admin:
            partitions = [(topic, number) for number in admin.partitions(topic) or ()]
            firsts = admin.offsets(partitions, end=False)
            ends = admin.offsets(partitions, end=True, committed=False)
        starts = _newest(firsts, ends, _MOST_REMEMBERED)
        yield from (value for *_, value in _read(client, starts, ends, connection.outage_timeout))


def _read(
    client: Client, starts: Offsets, ends: Offsets, patience: float
) -> Iterator[tuple[Partition, int, bytes | None, bytes | None]]:
    """Uncommitted records are read too, so that another writer's open transaction cannot hide ours."""
    unread = {partition: start for partition, start in starts.items() if start < ends[partition]}
    if not unread:
        return
    with closing(client.consumer("cpd-flow", committed=False)) as consumer:
        consumer.assign(unread)
        heard_at = clock.now()
        while unread:
            polled = consumer.poll(5000, 0) or consumer.poll(5000, 0.1)
            for records in polled:
                partition = records.topic, records.partition
                records.cut_at(ends[partition])
                for offset, key, value in zip(records.offsets, records.keys, records.values, strict=True):
                    yield partition, offset, key, value
                heard_at = clock.now()
            for partition in [p for p in unread if consumer.position(p) >= ends[p]]:
                consumer.pause(partition)
                del unread[partition]
            if clock.now() - heard_at > max(REQUEST_SECONDS, patience / 2):
                raise KafkaError("its latest messages cannot be read")


def _newest(starts: Offsets, ends: Offsets, most: int) -> Offsets:
    """Later starts, if need be, so that no more than `most` offsets lie between them and the ends."""
    total = sum(ends[partition] - start for partition, start in starts.items())
    if total <= most:
        return starts
    return {p: ends[p] - (ends[p] - start) * most // total for p, start in starts.items()}
