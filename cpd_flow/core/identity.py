"""Everything that identifies a stream of readings. All noise is keyed by it.

The same noise on different readings has no privacy at all, so two streams must differ in one of these:

    secret      Keys everything.
    step        The full name of the dataflow step that watches the stream.
    settings    Their fingerprint.
    key         The sensor's name.
    generation  How many keys its shard had evicted when it came, since a key that returns counts from 0.
    provenance  A running code of where every reading so far came from: its source, position and timestamp,
                and never its value. It moves on with each reading, even within an array.

A reading's *source* says what was read: the fields of a message and the id of its topic, or the file and
its column. Its *position* says where, such as a topic, a partition and an offset.
"""

import hashlib
import json
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from numpy import float64
from numpy import uint64 as unsigned

from cpd_flow.core.jit import lean_kernel

NO_PARTITION = NO_SOURCE = 0


@dataclass(frozen=True)
class Scope:
    """What the keys of one step share. A lone `Detector` has no step."""

    secret: bytes = field(repr=False)
    step: str | None = None


def of_stream(scope: Scope, fingerprint: str, key: str, generation: int) -> bytes:
    """A key's public identity. Whatever draws noise adds the provenance to it."""
    return digest([scope.step, fingerprint, key, generation])


def of_run(stream: bytes, index: int, provenance: int) -> bytes:
    """The public identity of a window method's run, from its first reading."""
    return digest([stream.hex(), index, provenance])


def digest(facts: Any) -> bytes:
    return hashlib.blake2b(json.dumps(facts, default=str).encode(), digest_size=32).digest()


# Kernels cannot read text, so a batch holds sources and positions as 64-bit codes.


@lru_cache(maxsize=4096)
def source_code(source: str) -> int:
    return _code(source) if source else NO_SOURCE


@lru_cache(maxsize=4096)
def code_of_partition(topic: str, partition: int) -> int:
    return _code([topic, partition])


def position_codes(position: Any) -> tuple[int, int]:
    """The partition and the offset. A position that is not (topic, partition, offset) is all offset."""
    if position is None:
        return NO_PARTITION, -1
    code, rest = NO_PARTITION, position
    if type(position) is tuple and len(position) == 3:
        topic, partition, offset = position
        if isinstance(topic, str) and isinstance(partition, int):
            code, rest = code_of_partition(topic, partition), offset
    return code, rest if type(rest) is int and 0 <= rest < 2**62 else _code(rest)


def code_of_key(key: str) -> int:
    """What stands for a key whose name must not be kept."""
    return int.from_bytes(hashlib.blake2b(key.encode(), digest_size=8).digest(), "little")


def _code(facts: Any) -> int:
    return int.from_bytes(digest(facts)[:8], "little", signed=True)


@lean_kernel
def extend_provenance(provenance: Any, word: Any) -> Any:
    """It is one-to-one in each argument, so two that differ still do after both are given the same word."""
    mixed = (unsigned(provenance) ^ unsigned(word)) * unsigned(0x9E3779B97F4A7C15) + unsigned(1)
    return mixed ^ (mixed >> unsigned(29))


@lean_kernel
def time_bits(time: float) -> Any:
    """Every NaN means no time, whatever its bits."""
    return float64(time).view(unsigned) if time == time else unsigned(1)
