"""Sending each key's readings to one of 64 shards, chosen by a hash of the key.

Bytewax does work for each of its keys whenever a step runs, and keeps a tombstone for each that is discarded.
So it is shown only the shards' names as keys. Stored state depends on the number of shards and on the hash,
so neither may change.
"""

from collections.abc import Sequence
from itertools import groupby
from typing import Any
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.batch import Batch
from cpd_flow.core.jit import lean_kernel
from cpd_flow.core.readings import CaughtUp
from cpd_flow.operators.admission import Admission
from cpd_flow.operators.batcher import NOT_PAIRS, Batcher, of_bare_numbers
from cpd_flow.operators.context import Context

SHARDS = 64
_NAMES = [str(number) for number in range(SHARDS)]
_ALL_ONES = 0xFFFFFFFF
_CRC_STEPS = np.array([crc32(bytes([byte]), _ALL_ONES) ^ _ALL_ONES for byte in range(256)])

# A shard's name, with either its part of a batch or a report of progress that every shard gets.
Share = tuple[str, Batch | CaughtUp]


def into_shards(batcher: Batcher, context: Context, items: list[Any]) -> list[tuple[str, Share]]:
    """Divide pairs and whole batches among the shards, keeping each key's readings in order."""
    if (batch := of_bare_numbers(items) if batcher.takes_items_whole else None) is not None:
        return _split(batch, context.admission)
    shares = []
    for kind, some in groupby(items, type):
        if kind is not CaughtUp:
            for batch in some if kind is Batch else [batcher.batch_of(list(some))]:
                shares += _split(batch, context.admission)
        else:
            wanted = [one for one in some if (context.pooling if one.sweep else context.silence)]
            shares += [(name, (name, progress)) for progress in wanted for name in _NAMES]
    return shares


def _split(batch: Batch, admission: Admission) -> list[tuple[str, Share]]:
    shards = _shards_of(batch.keys)
    admission.expect(batch.keys, shards)
    ordered = batch.select(np.argsort(shards, kind="stable"))
    ends = np.bincount(shards, minlength=SHARDS).cumsum()
    parts = ordered.parts(ends)
    if batch.rejected:
        _deal_rejections(batch, parts)
    return [(name, (name, part)) for name, part in zip(_NAMES, parts, strict=True) if part is not None]


def _deal_rejections(batch: Batch, parts: list[Batch | None]) -> None:
    """Add each of the batch's rejections to the part for its key's shard."""
    dealt: dict[int, list[Any]] = {}
    shards = _shards_of([key for key, _ in batch.rejected]).tolist()
    for shard, item in zip(shards, batch.rejected, strict=True):
        dealt.setdefault(shard, []).append(item)
    for shard, rejected in dealt.items():
        part = parts[shard] = parts[shard] or batch.select(np.zeros(0, np.intp))
        part.rejected = rejected


def shard_of(key: str) -> int:
    return crc32(key.encode()) % SHARDS


def _shards_of(keys: Sequence[str]) -> NDArray[np.uint8]:
    try:
        joined = "\0".join(keys).encode() + b"\0"
    except (TypeError, ValueError):
        raise TypeError(NOT_PAIRS) from None
    if joined.count(0) != len(keys):
        return np.array(list(map(shard_of, keys)), np.uint8)
    shards = np.empty(len(keys), np.uint8)
    _shards_of_joined(np.frombuffer(joined, np.uint8), shards)
    return shards


@lean_kernel
def _shards_of_joined(text: NDArray[np.uint8], shards: NDArray[np.uint8]) -> None:
    """Compute `shard_of` for many keys that each end in a zero byte. It is five times as fast as zlib."""
    number, register = 0, _ALL_ONES
    for byte in text:
        if byte:
            register = _CRC_STEPS[(register ^ byte) & 0xFF] ^ (register >> 8)
        else:
            shards[number] = (register ^ _ALL_ONES) % SHARDS
            number, register = number + 1, _ALL_ONES
