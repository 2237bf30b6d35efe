"""Private. The stored form of a shard: (format, CRC-32, MessagePack), which is plain data to pickle.

The MessagePack is [shard name, settings fingerprints, sensors], and each sensor is
[key, index of its fingerprint, idle seconds, latest timestamp, topic, partition, detector state].
"""

import zlib
from typing import Any

import msgspec

from cpd_flow.operators.fleet import Fleet, Sensor

FORMAT = 1
Stored = tuple[int, int, bytes]


class BadSnapshot(ValueError):
    pass


def pack(name: str, sensors: dict[str, Sensor], clock: float) -> Stored:
    fingerprints: dict[str, int] = {}
    rows = [
        (
            key,
            fingerprints.setdefault(sensor._mechanism.fingerprint, len(fingerprints)),
            clock - sensor.seen,
            sensor.latest,
            sensor.topic,
            sensor.partition,
            sensor._dump(),
        )
        for key, sensor in sensors.items()
    ]
    payload = msgspec.msgpack.encode((name, list(fingerprints), rows))
    return FORMAT, zlib.crc32(payload), payload


def verify(stored: Any) -> bytes:
    match stored:
        case (int(version), *_) if version > FORMAT:
            raise BadSnapshot(f"a snapshot has format {version}, and this release reads up to {FORMAT}")
        case (1, int(checksum), bytes(payload)) if zlib.crc32(payload) == checksum:
            return payload
    raise BadSnapshot("a snapshot fails its checksum")


def unpack(stored: Stored, fleet: Fleet) -> tuple[str, dict[str, Sensor], int]:
    """The shard's name, its sensors, and how many of them start anew because their settings changed."""
    name, fingerprints, rows = msgspec.msgpack.decode(verify(stored))
    sensors, restarted = {}, 0
    for key, fingerprint, idle, latest, topic, partition, state in rows:
        sensor = sensors[key] = fleet.new_sensor(key)
        sensor.seen, sensor.latest, sensor.topic, sensor.partition = (
            fleet.clock - idle,
            latest,
            topic,
            partition,
        )
        restarted += not sensor._load(state, fingerprints[fingerprint])
    return name, sensors, restarted
