"""Skipping the messages that a topic already holds, when a crash makes a dataflow replay them.

After a crash, a dataflow resumes from its last snapshot and produces the same events again. Without this
module, those that it had written since that snapshot would be in the topic twice.

1. Each snapshot stores the offsets at which the output topic then ended. Anything that could be replayed
   was written after them.
2. Before its first write, a resumed sink scans the topic from those offsets, and remembers a fingerprint of
   each message. If it has no such snapshot, it scans the topic's newest messages.
3. A message whose fingerprint was found is not written again.
4. A replay may last beyond the next snapshot. So until every message that was found has been replayed,
   snapshots keep the old offsets, and a restart after a second crash finds the same messages again.
5. The last write of the killed process may still be on its way to the broker. So for the first 30 seconds,
   the sink scans again before each write.
"""

import logging
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from hashlib import blake2b
from typing import Any

import msgspec
import numpy as np

from cpd_flow.kafka.clients import client_for
from cpd_flow.kafka.clients.base import REQUEST_SECONDS, Admin, Client, NotAllowed
from cpd_flow.kafka.clock import clock
from cpd_flow.kafka.connection import Connection, KafkaError
from cpd_flow.kafka.messages import Message, Partition

log = logging.getLogger("cpd_flow")

_MAX_REMEMBERED = 1_000_000
_IN_FLIGHT_SECONDS = 30.0  # a producer's request time-out
_REPLAY_SECONDS = 3600.0  # after this long with no repeat, the replay is taken to be over

_FINGERPRINT_BYTES = 16
_FINGERPRINT_DTYPE = f"S{_FINGERPRINT_BYTES}"

Offsets = dict[Partition, int]


class RepeatFilter:
    """Follows those steps for one topic. Call `unwritten` before a write, and `note_written` after it."""

    def __init__(self, client: Client, topic: str, outage_timeout: float) -> None:
        self._client, self._topic, self._outage_timeout = client, topic, outage_timeout
        self._admin: Admin | None = None
        self._allowed = True
        self._topic_id: int | None = None
        self._replay_from: Offsets = {}  # the offsets from which `_found` was gathered
        self._seen: Offsets = {}  # everything before these offsets was scanned, or written by us
        self._our_writes: set[tuple[Partition, int]] = set()  # where we have written beyond `_seen`
        self._found = Fingerprints()
        self._first_scan_at: float | None = None
        self._last_repeat_at = 0.0
        self._skipped = 0

    def resume(self, state: Mapping[str, Any]) -> None:
        if state["topic"] == self._topic:
            self._topic_id = state["topic_id"]
            self._seen = {(self._topic, number): offset for number, offset in state["offsets"].items()}

    def snapshot(self) -> dict[str, Any] | None:
        """The state to store. It is plain data, so that no class of ours is part of the stored format."""
        if not self._allowed or self._topic_id is None:
            return None
        offsets = self._replay_from if self._found else self._seen
        by_number = {number: offset for (_, number), offset in offsets.items()}
        return {"topic": self._topic, "topic_id": self._topic_id, "offsets": by_number}

    def give_up(self) -> None:
        """Let every message through from now on, because we are not allowed to read the topic."""
        self._allowed, self._found = False, Fingerprints()
        log.warning(
            "not allowed to read topic %r, so what was written to it just before a crash will be written "
            "again. Grant Read on it to prevent that", self._topic,
        )  # fmt: skip

    def unwritten(self, messages: Sequence[Message]) -> Sequence[Message]:
        """The messages that the topic does not hold yet. Those for other topics always pass."""
        if self._allowed and self._expects_late_writes():
            self._scan_with_retries()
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

    def note_written(self, indices: Sequence[tuple[Partition, int]]) -> None:
        """Record the offsets of our own writes, so that a later scan does not take them for repeats."""
        scanning = self._allowed and self._expects_late_writes()
        for partition, offset in sorted(indices):
            if partition[0] != self._topic or offset < self._seen.get(partition, 0):
                continue
            if scanning and offset > self._seen.get(partition, 0):  # another writer got in before it
                self._our_writes.add((partition, offset))
            else:
                self._seen[partition] = offset + 1

    def close(self) -> None:
        if self._admin is not None:
            self._admin.close()
            self._admin = None

    def _expects_late_writes(self) -> bool:
        return self._first_scan_at is None or clock.now() - self._first_scan_at < _IN_FLIGHT_SECONDS

    def _scan_with_retries(self) -> None:
        deadline = clock.now() + self._outage_timeout
        while True:
            try:
                return self._scan()
            except NotAllowed:
                return self.give_up()
            except KafkaError as error:
                self.close()
                if clock.now() >= deadline:
                    raise KafkaError(f"cannot write to topic {self._topic!r}: {error}") from None
                time.sleep(0.5)

    def _scan(self) -> None:
        """Read what is new in the topic. If it fails, it has changed nothing and can be tried again."""
        admin = self._admin = self._admin or self._client.admin()
        partitions = [(self._topic, number) for number in admin.partitions(self._topic) or ()]
        if not partitions:
            raise KafkaError("it does not exist")
        ends = admin.offsets(partitions, end=True, committed=False)
        if self._first_scan_at is not None and all(end == self._seen.get(p, 0) for p, end in ends.items()):
            return
        topic_id = admin.identity(self._topic)
        seen = self._seen if topic_id == self._topic_id else {}
        starts = admin.offsets(partitions, end=False)
        for partition, first in starts.items():  # resume at a seen offset only if it still exists
            if first < seen.get(partition, 0) <= ends[partition]:
                starts[partition] = seen[partition]
        within_limit = _newest(starts, ends, _MAX_REMEMBERED - len(self._found))
        found = bytearray()
        for partition, offset, key, value in _read(self._client, within_limit, ends, self._outage_timeout):
            if (partition, offset) not in self._our_writes:
                found += fingerprint(key, value)

        if within_limit != starts and self._first_scan_at is None:
            log.log(
                logging.WARNING if seen else logging.INFO,
                "only the last %d messages of topic %r are searched for repeats",
                _MAX_REMEMBERED, self._topic,
            )  # fmt: skip
        if not self._found:
            self._replay_from = within_limit
        self._found.add(found)
        self._topic_id, self._seen, self._our_writes = topic_id, ends, set()
        self._last_repeat_at = clock.now()
        if self._first_scan_at is None:
            self._first_scan_at = clock.now()


def latest_values(connection: Connection, topic: str) -> Iterator[bytes | None]:
    """The values at the end of a topic, each partition's in order. There are none if it may not be read."""
    client = client_for(connection)
    with suppress(NotAllowed):
        with closing(client.admin()) as admin:
            partitions = [(topic, number) for number in admin.partitions(topic) or ()]
            firsts = admin.offsets(partitions, end=False)
            ends = admin.offsets(partitions, end=True, committed=False)
        starts = _newest(firsts, ends, _MAX_REMEMBERED)
        yield from (value for *_, value in _read(client, starts, ends, connection.outage_timeout))


def _read(
    client: Client, starts: Offsets, ends: Offsets, outage_timeout: float
) -> Iterator[tuple[Partition, int, bytes | None, bytes | None]]:
    """Yield the partition, offset, key and value of each record from `starts` up to `ends`.

    Uncommitted records are read too, so that another writer's open transaction cannot hide ours.
    """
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
            if clock.now() - heard_at > max(REQUEST_SECONDS, outage_timeout / 2):
                raise KafkaError("its latest messages cannot be read")


def _newest(starts: Offsets, ends: Offsets, limit: int) -> Offsets:
    """Move the starts forward, if need be, so that at most `limit` offsets in all are left to read."""
    total = sum(ends[partition] - start for partition, start in starts.items())
    if total <= limit:
        return starts
    return {p: ends[p] - (ends[p] - start) * limit // total for p, start in starts.items()}


class _Identified(msgspec.Struct):
    id: str


_id_of = msgspec.json.Decoder(_Identified).decode


def fingerprint(key: bytes | None, value: bytes | None) -> bytes:
    """A short hash of a message's key and its JSON `id`, or its whole value if it has no `id`."""
    try:
        known_by = b"i" + _id_of(value or b"").id.encode()
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        known_by = b"n" if value is None else b"v" + value
    return blake2b(
        b"%d:%b%b" % (len(key or b""), key or b"", known_by), digest_size=_FINGERPRINT_BYTES
    ).digest()


class Fingerprints:
    """Many fingerprints in a sorted array, to save memory. One added twice can be claimed twice."""

    def __init__(self) -> None:
        self._sorted = np.empty(0, _FINGERPRINT_DTYPE)
        self._claimed = np.empty(0, bool)
        self._left = 0

    def __len__(self) -> int:
        return self._left

    def add(self, joined: bytes | bytearray) -> None:
        """Add fingerprints that are given end to end in one run of bytes."""
        self._sorted = np.sort(
            np.concatenate([self._sorted[~self._claimed], np.frombuffer(joined, _FINGERPRINT_DTYPE)])
        )
        self._left = len(self._sorted)
        self._claimed = np.zeros(self._left, bool)

    def claim(self, fingerprints: Sequence[bytes]) -> list[bool]:
        """Remove each of these fingerprints, and say whether it was there."""
        wanted = np.array(fingerprints, _FINGERPRINT_DTYPE)
        starts = np.searchsorted(self._sorted, wanted, "left").tolist()
        stops = np.searchsorted(self._sorted, wanted, "right").tolist()
        return [
            start < stop and self._claim_one(start, stop) for start, stop in zip(starts, stops, strict=True)
        ]

    def _claim_one(self, start: int, stop: int) -> bool:
        index = start + int(np.argmin(self._claimed[start:stop]))
        if self._claimed[index]:
            return False
        self._claimed[index] = True
        self._left -= 1
        return True
