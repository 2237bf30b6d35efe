"""The random bits of one release. They are a keyed function of what it is, so a replay repeats them.

The bits are BLAKE2b of one block, with the count of the hashes so far in it. The block has a fixed length and
begins with the key's secret seed, which makes the hash a pseudorandom function of the rest.
"""

from typing import Any

import numpy as np
from numpy import uint64 as word

from cpd_flow.core.blake2b import hash_block
from cpd_flow.core.jit import inlined_subroutine, subroutine

COINS = np.dtype(
    [
        ("block", np.uint64, (16,)),
        ("hash", np.uint64, (8,)),
        ("used", np.uint64),  # how many bits of `hash` have been given out
    ]
)

# Where things are in the block, after the seed's four words.
_KIND, _PART, _INDEX, _PROVENANCE, _CENTRE, _BAND = range(4, 10)
_COUNT = 10
_TRUE = 11  # two words: a block's true sums, or a digest of a median's cells, which starts from their number
_CELLS = 13  # three words, for the cells that are being digested
_CELLS_IN_A_BLOCK = 3
_DIGESTING = word(2**64 - 1)  # in place of the count, while cells are being digested
_BITS = word(512)


@subroutine
def key_by_request(coins: Any, seed: Any, request: Any, last: Any, season_part: int) -> None:
    """`last` is the index and the provenance of the release's last reading, which covers all before it."""
    block = coins.block
    for place in range(16):
        block[place] = seed[place] if place < 4 else word(0)
    block[_KIND], block[_PART] = request.kind, season_part
    block[_INDEX], block[_PROVENANCE] = last
    block[_CENTRE] = np.float64(request.centre).view(np.uint64)
    block[_BAND] = np.float64(request.band).view(np.uint64)
    coins.used = _BITS


@subroutine
def key_by_sums(coins: Any, first: int, second: int) -> None:
    """The true values are a safety net: other data under the same identity gets other noise."""
    coins.block[_TRUE], coins.block[_TRUE + 1] = first, second


@subroutine
def key_by_cells(coins: Any, cells: Any) -> None:
    """The same for a median, through a chained digest of its points."""
    block = coins.block
    block[_COUNT], block[_TRUE] = _DIGESTING, len(cells)
    for start in range(0, len(cells), 2 * _CELLS_IN_A_BLOCK):
        for place in range(_CELLS_IN_A_BLOCK):
            low = cells[min(start + 2 * place, len(cells) - 1)]
            high = cells[min(start + 2 * place + 1, len(cells) - 1)]
            block[_CELLS + place] = (np.int64(high) << 32) | (np.int64(low) & 0xFFFFFFFF)
        hash_block(block, coins.hash)
        block[_TRUE], block[_TRUE + 1] = coins.hash[0], coins.hash[1]
    block[_COUNT] = 0


@inlined_subroutine
def bits(coins: Any, count: int) -> int:
    """A whole number of `count` fresh bits, from 0 to 62. Bits that would straddle two words are skipped."""
    if count == 0:
        return 0
    used, size = coins.used, word(count)
    if used % word(64) + size > word(64):
        used += word(64) - used % word(64)
    if used >= _BITS:
        coins.block[_COUNT] += word(1)
        hash_block(coins.block, coins.hash)
        used = word(0)
    coins.used = used + size
    return int(np.int64((coins.hash[used // word(64)] >> (used % word(64))) & ((word(1) << size) - word(1))))
