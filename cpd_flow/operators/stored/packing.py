"""Turning a shard's state into a snapshot, and back.

A snapshot is a tuple of the format's version, a CRC-32 and MessagePack bytes. Bytewax pickles it, and since
it is plain data, it does not depend on the names of our classes. The checksum catches damage.

A *cohort* is a group of keys with the same settings.
"""

import zlib
from typing import Any

import msgspec

from cpd_flow.core.keys.cohort import StoredCohort
from cpd_flow.migrations import FORMAT
from cpd_flow.migrations.snapshots import upgraded_shard
from cpd_flow.operators.evicted import StoredEvicted
from cpd_flow.operators.labels import StoredLabels
from cpd_flow.operators.silence.timers import Gone, StoredTimers

Snapshot = tuple[int, int, bytes]


class StoredShard(msgspec.Struct):
    name: str
    evictions: int
    secret_fingerprint: str | None
    clock: float  # the reading of `Context.tick`, against which each key's `seen` is measured
    cohorts: list[StoredCohort]
    timers: list[StoredTimers] = []  # with `silent_after`, one for each cohort
    evicted: StoredEvicted | None = None
    labels: list[StoredLabels] = []  # one for each cohort, or none at all
    departed: dict[int, Gone] = {}


class BadSnapshot(ValueError):
    pass


def pack(state: msgspec.Struct) -> Snapshot:
    payload = msgspec.msgpack.encode(state)
    return FORMAT, zlib.crc32(payload), payload


def verify(snapshot: Any) -> bytes:
    """Return a snapshot's payload. Raise `BadSnapshot` if it is damaged or is from a newer release."""
    match snapshot:
        case (int(version), *_) if version > FORMAT:
            raise BadSnapshot(f"a snapshot has format {version}, and this release reads up to {FORMAT}")
        case (int(version), int(checksum), bytes(payload)) if version > 0 and zlib.crc32(payload) == checksum:
            return payload
    raise BadSnapshot("a snapshot fails its checksum")


def unpack(snapshot: Snapshot) -> StoredShard:
    payload = verify(snapshot)
    if snapshot[0] < FORMAT:
        payload = upgraded_shard(snapshot[0], payload)
    return msgspec.msgpack.decode(payload, type=StoredShard)
