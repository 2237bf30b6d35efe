"""Everything that identifies a stream of readings. All noise is keyed by it.

The same noise on different readings has no privacy at all, so two streams must differ in one of these:

    secret      Keys everything.
    step        The full name of the dataflow step that watches the stream.
    settings    Their fingerprint.
    key         The sensor's name.
    generation  How many keys its shard had evicted when it came, since a key that returns counts from 0.
    trail       A running code of every reading used so far: its source, position and timestamp, and never its
                value. It moves on with each reading of an array, so it holds the place in a message too.

A reading's *source* says what was read: the fields of a message and the id of its topic, or the file and
its column. Its *lane* is its topic and partition, within which the order of readings is fixed.
"""

import hashlib
import json
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from numpy import float64
from numpy import uint64 as unsigned

from cpd_flow.core.jit import lean_kernel

NO_LANE = NO_SOURCE = 0


@dataclass(frozen=True)
class Scope:
    """What the keys of one step share. A lone `Detector` has no step."""

    secret: bytes = field(repr=False)
    step: str | None = None


def of_stream(scope: Scope, fingerprint: str, key: str, generation: int) -> bytes:
    """A key's public identity. Whatever draws noise adds the trail to it."""
    return digest([scope.step, fingerprint, key, generation])


def of_run(stream: bytes, index: int, trail: int) -> bytes:
    """The public identity of a window method's run, from its first reading."""
    return digest([stream.hex(), index, trail])


def of_lone_run(fingerprint: str, key: str, position: Any, time: float, index: int) -> bytes:
    """The same for a lone `Detector`, whose events are part of the released interface."""
    return digest([fingerprint, key, position, repr(time), index])


def digest(facts: Any) -> bytes:
    return hashlib.blake2b(json.dumps(facts, default=str).encode(), digest_size=32).digest()


# Kernels cannot read text, so a batch holds sources and positions as 64-bit codes.


@lru_cache(maxsize=4096)
def source_code(source: str) -> int:
    return _code(source) if source else NO_SOURCE


@lru_cache(maxsize=4096)
def lane_code(topic: str, partition: int) -> int:
    return _code([topic, partition])


def position_codes(position: Any) -> tuple[int, int]:
    """The lane and the offset. Only a position shaped as (topic, partition, offset) has a lane."""
    if position is None:
        return NO_LANE, -1
    lane, rest = NO_LANE, position
    if type(position) is tuple and len(position) == 3:
        topic, partition, offset = position
        if isinstance(topic, str) and isinstance(partition, int):
            lane, rest = lane_code(topic, partition), offset
    return lane, rest if type(rest) is int and 0 <= rest < 2**62 else _code(rest)


def _code(facts: Any) -> int:
    return int.from_bytes(digest(facts)[:8], "little", signed=True)


@lean_kernel
def extend_trail(trail: Any, word: Any) -> Any:
    """One-to-one in each argument, so trails that have parted stay apart while they meet the same words."""
    mixed = (unsigned(trail) ^ unsigned(word)) * unsigned(0x9E3779B97F4A7C15) + unsigned(1)
    return mixed ^ (mixed >> unsigned(29))


@lean_kernel
def time_bits(time: float) -> Any:
    """Every NaN means no time, whatever its bits."""
    return float64(time).view(unsigned) if time == time else unsigned(1)
