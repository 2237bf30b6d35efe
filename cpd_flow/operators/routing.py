"""Private. Sending each key's readings to its shard.

Bytewax pays for each key on every activation and keeps a tombstone for each that is discarded. A fixed
number of shards avoids both. The shard count and the hash are part of the state format.
"""

from itertools import groupby
from typing import Any
from zlib import crc32

import msgspec

from cpd_flow.core.readings import Reading

SHARDS = 64
_NAMES = [str(number) for number in range(SHARDS)]

Pairs = list[tuple[str, Any]]
Row = tuple[str, float, float, int]  # key, finite value, seconds, offset


class Block(msgspec.Struct, gc=False):
    """Single readings from one partition. Each row stands for its `pair`, with a third of the objects."""

    topic: str
    partition: int
    rows: list[Row]

    def pair(self, row: Row) -> tuple[str, Reading]:
        key, value, time, offset = row
        return key, Reading(value, time, (self.topic, self.partition, offset))

    def __repr__(self) -> str:
        return f"Block(<{len(self.rows)} hidden>, topic={self.topic!r}, partition={self.partition})"

    def __rich_repr__(self) -> Any:
        yield from (self.topic, self.partition)


Share = tuple[str, Pairs | Block]  # a shard's name, and its part of a batch


def into_shards(batch: list[Any]) -> list[tuple[str, Share]]:
    """Split (key, value) pairs and `Block`s. Each key's readings stay in order."""
    if Block not in map(type, batch):
        return _split_pairs(batch)
    shares = []
    for kind, items in groupby(batch, type):
        if kind is Block:
            for block in items:
                shares += _split_block(block)
        else:
            shares += _split_pairs(list(items))
    return shares


def _split_pairs(pairs: Pairs) -> list[tuple[str, Share]]:
    groups: list[Pairs] = [[] for _ in _NAMES]
    try:
        for item in pairs:
            key, _ = item
            groups[crc32(key.encode()) % SHARDS].append(item)
    except (AttributeError, TypeError, ValueError):
        raise TypeError("detect needs (key, value) pairs whose key is text; see bytewax's key_on") from None
    return [(name, (name, some)) for name, some in zip(_NAMES, groups, strict=True) if some]


def _split_block(block: Block) -> list[tuple[str, Share]]:
    groups: list[list[Row]] = [[] for _ in _NAMES]
    for row in block.rows:
        groups[crc32(row[0].encode()) % SHARDS].append(row)
    return [
        (name, (name, Block(block.topic, block.partition, rows)))
        for name, rows in zip(_NAMES, groups, strict=True)
        if rows
    ]
