"""The facts that tell one stream of readings from another. All noise is derived from them.

If different readings got the same noise, comparing the outputs would cancel it. So any two streams must
differ in at least one of these:

    secret      The user's secret, without which nobody can compute the noise.
    step        The full name of the dataflow step that watches the stream.
    settings    The fingerprint of the key's `Settings`.
    key         The sensor's name.
    generation  How many keys the shard had evicted when this key arrived. A key that returns after eviction
                counts its readings from 0 again, and must not get its old noise.
    provenance  A running 64-bit hash of the source, position and timestamp of every reading used so far.
                No value enters it. It changes with each reading, even within one message's array.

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
    """The secret and the step's name, which all keys of a dataflow step share. A `Detector` has no step."""

    secret: bytes = field(repr=False)
    step: str | None = None


def of_stream(scope: Scope, fingerprint: str, key: str, generation: int) -> bytes:
    """Hash the public facts that stay fixed for a key. Code that draws noise adds the provenance later."""
    return digest([scope.step, fingerprint, key, generation])


def of_run(stream: bytes, index: int, provenance: int) -> bytes:
    """Hash a stream's identity with one reading's index and provenance, to name a run or an event."""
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
    """Turn a position into two integers: a code for its partition, and its offset.

    A position of any other form than (topic, partition, offset) has no partition, and is coded as an offset.
    """
    if position is None:
        return NO_PARTITION, -1
    code, rest = NO_PARTITION, position
    if type(position) is tuple and len(position) == 3:
        topic, partition, offset = position
        if isinstance(topic, str) and isinstance(partition, int):
            code, rest = code_of_partition(topic, partition), offset
    return code, rest if type(rest) is int and 0 <= rest < 2**62 else _code(rest)


def code_of_key(key: str) -> int:
    """Hash a key's name, for places where the name itself must not be stored."""
    return int.from_bytes(hashlib.blake2b(key.encode(), digest_size=8).digest(), "little")


def _code(facts: Any) -> int:
    return int.from_bytes(digest(facts)[:8], "little", signed=True)


@lean_kernel
def extend_provenance(provenance: Any, word: Any) -> Any:
    """Mix one more 64-bit word into a provenance.

    The mixing is one-to-one in each argument, so two streams that differ stay different after the same word.
    """
    mixed = (unsigned(provenance) ^ unsigned(word)) * unsigned(0x9E3779B97F4A7C15) + unsigned(1)
    return mixed ^ (mixed >> unsigned(29))


@lean_kernel
def time_bits(time: float) -> Any:
    """Return a time as a 64-bit word. All NaNs give the same word, since they all mean "no time"."""
    return float64(time).view(unsigned) if time == time else unsigned(1)
