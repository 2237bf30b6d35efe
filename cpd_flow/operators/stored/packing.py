"""Private. The stored form of a shard: (format, CRC-32, MessagePack), which is plain data to pickle."""

import zlib
from typing import Any

import msgspec

from cpd_flow.core.keys.cohort import StoredCohort
from cpd_flow.operators.evicted import StoredEvicted
from cpd_flow.operators.labels import StoredLabels
from cpd_flow.operators.silence.departed import Gone, code_of
from cpd_flow.operators.silence.timers import StoredTimers
from cpd_flow.operators.stored import format1

FORMAT = 4
Snapshot = tuple[int, int, bytes]


class StoredShard(msgspec.Struct):
    name: str
    evictions: int
    secret_fingerprint: str | None
    clock: float  # the step's, which the ledgers' `seen` is measured by
    cohorts: list[StoredCohort]
    vigils: list[StoredTimers] = []  # with `silent_after`, one for each cohort
    gone: dict[str, Gone] = {}  # format 2's `departed`, which had names
    evicted: StoredEvicted | None = None
    labels: list[StoredLabels] = []  # one for each cohort, unless it is of an earlier format
    departed: dict[int, Gone] = {}


class BadSnapshot(ValueError):
    pass


def pack(state: msgspec.Struct) -> Snapshot:
    payload = msgspec.msgpack.encode(state)
    return FORMAT, zlib.crc32(payload), payload


def verify(snapshot: Any) -> bytes:
    match snapshot:
        case (int(version), *_) if version > FORMAT:
            raise BadSnapshot(f"a snapshot has format {version}, and this release reads up to {FORMAT}")
        case (1 | 2 | 3 | 4, int(checksum), bytes(payload)) if zlib.crc32(payload) == checksum:
            return payload
    raise BadSnapshot("a snapshot fails its checksum")


def unpack(snapshot: Snapshot) -> StoredShard:
    payload = verify(snapshot)
    if snapshot[0] == 1:
        return StoredShard(**format1.read_shard(payload))
    shard = msgspec.msgpack.decode(payload, type=StoredShard)
    if shard.gone:
        shard.departed, shard.gone = {code_of(key): gone for key, gone in shard.gone.items()}, {}
    if not shard.labels:
        shard.labels = [StoredLabels(timers.rows, timers.labels) for timers in shard.vigils]
        shard.vigils = [StoredTimers(timers.rows) for timers in shard.vigils]
    return shard
