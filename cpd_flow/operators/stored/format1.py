"""Private. A shard as format 1 stored it. This layout never changes.

The MessagePack is [shard name, evictions, secret's fingerprint, settings fingerprints, sensors].
"""

from typing import Any

import msgspec

from cpd_flow.core import identity
from cpd_flow.core.keys import ledger
from cpd_flow.core.keys.cohort import StoredCohort
from cpd_flow.core.keys.table import Table
from cpd_flow.methods.window.format1 import read_watch


class _Sensor(msgspec.Struct, array_like=True):
    key: str
    generation: int
    fingerprint: int  # its place among the shard's
    idle_seconds: float
    latest: float
    topic: str | None
    partition: int | None
    detector: tuple[int, int, Any, memoryview, memoryview | None]


_decode = msgspec.msgpack.Decoder(tuple[str, int, str | None, list[str], list[_Sensor]]).decode


def read_shard(payload: bytes) -> dict[str, Any]:
    """The fields of today's `StoredShard`."""
    name, evictions, secret, fingerprints, sensors = _decode(payload)
    groups: list[list[_Sensor]] = [[] for _ in fingerprints]
    for sensor in sensors:
        groups[sensor.fingerprint].append(sensor)
    cohorts = list(map(_cohort, fingerprints, groups))
    return {
        "name": name,
        "evictions": evictions,
        "secret_fingerprint": secret,
        "clock": 0.0,
        "cohorts": cohorts,
    }


def _cohort(fingerprint: str, sensors: list[_Sensor]) -> StoredCohort:
    watches = [read_watch(sensor.detector, sensor.generation) for sensor in sensors]
    table = Table(ledger.ROW)
    rows = table.grow(len(sensors))
    ledger.start_rows(rows, generation=0, clock=0.0)
    rows["count"] = [watch.count for watch in watches]
    rows["generation"] = [sensor.generation for sensor in sensors]
    rows["seen"] = [-sensor.idle_seconds for sensor in sensors]
    rows["latest"] = [sensor.latest for sensor in sensors]
    rows["lane"] = [
        ledger.UNKNOWN if sensor.topic is None else identity.lane_code(sensor.topic, sensor.partition)
        for sensor in sensors
    ]
    keys = [sensor.key for sensor in sensors]
    return StoredCohort(fingerprint, keys, table.dump(), msgspec.Raw(msgspec.msgpack.encode(watches)))
