"""Private. The stored form of a shard: (format, CRC-32, MessagePack), which is plain data to pickle.

The MessagePack is [shard name, evictions, secret's fingerprint, settings fingerprints, sensors]. A sensor is
[key, generation, index of its fingerprint, idle seconds, latest timestamp, topic, partition, detector state].
"""

import zlib
from typing import Any

import msgspec

from cpd_flow.operators.fleet import Fleet, Sensor

FORMAT = 1
Stored = tuple[int, int, bytes]

# Decoded as views, a key's readings and times are copied just once, into its detector.
_Row = tuple[Any, Any, Any, Any, Any, Any, Any, tuple[Any, Any, Any, memoryview, memoryview | None]]
_decode = msgspec.msgpack.Decoder(tuple[Any, Any, Any, Any, list[_Row]]).decode


class BadSnapshot(ValueError):
    pass


def pack(name: str, evictions: int, sensors: dict[str, Sensor], fleet: Fleet) -> Stored:
    fingerprints: dict[str, int] = {}
    rows = [
        (
            key,
            sensor.generation,
            fingerprints.setdefault(sensor._mechanism.fingerprint, len(fingerprints)),
            fleet.clock - sensor.seen,
            sensor.latest,
            sensor.topic,
            sensor.partition,
            sensor._dump(),
        )
        for key, sensor in sensors.items()
    ]
    payload = msgspec.msgpack.encode((name, evictions, fleet.secret_fingerprint, list(fingerprints), rows))
    return FORMAT, zlib.crc32(payload), payload


def verify(stored: Any) -> bytes:
    match stored:
        case (int(version), *_) if version > FORMAT:
            raise BadSnapshot(f"a snapshot has format {version}, and this release reads up to {FORMAT}")
        case (1, int(checksum), bytes(payload)) if zlib.crc32(payload) == checksum:
            return payload
    raise BadSnapshot("a snapshot fails its checksum")


def unpack(stored: Stored, fleet: Fleet) -> tuple[str, int, dict[str, Sensor]]:
    """What `pack` was given. A sensor whose settings or secret have changed starts a new run."""
    name, evictions, secret, fingerprints, rows = _decode(verify(stored))
    if None not in (secret, fleet.secret_fingerprint) and secret != fleet.secret_fingerprint:
        fingerprints = [None] * len(fingerprints)
    sensors = {}
    for key, generation, fingerprint, idle, latest, topic, partition, state in rows:
        sensor = sensors[key] = fleet.new_sensor(key, generation)
        sensor.seen, sensor.latest = fleet.clock - idle, latest
        sensor.topic, sensor.partition = topic, partition
        fleet.stats.restarted_keys += not sensor._load(state, fingerprints[fingerprint])
    return name, evictions, sensors
