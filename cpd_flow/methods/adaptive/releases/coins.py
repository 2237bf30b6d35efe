"""The randomness of one release: fair bits (its *coins*), and exact samplers that use them.

The bits are BLAKE2b of one 128-byte block, which holds the key's secret seed, the facts that identify the
release, and a counter. The block has a fixed length and begins with the seed, so the hash is a pseudorandom
function of the rest. A replay of the same release gets the same bits.

The samplers use arithmetic that does not round, and no loop in them is capped, so their distributions are
exact. `discrete_laplace` is Algorithm 2 of Canonne, Kamath and Steinke, "The discrete Gaussian for
differential privacy" (2020), and `_chance_exp` is their Algorithm 1.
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
    """Start the bits of a release, from the key's seed and the request.

    `last` is the index and provenance of the release's last reading. That provenance depends on where every
    earlier reading came from, so it identifies them all.
    """
    block = coins.block
    for index in range(16):
        block[index] = seed[index] if index < 4 else word(0)
    block[_KIND], block[_PART] = request.kind, season_part
    block[_INDEX], block[_PROVENANCE] = last
    block[_CENTRE] = np.float64(request.centre).view(np.uint64)
    block[_BAND] = np.float64(request.band).view(np.uint64)
    coins.used = _BITS


@subroutine
def key_by_sums(coins: Any, first: int, second: int) -> None:
    """Mix in a block's true sums, as a safety net: other data under the same identity gets other noise."""
    coins.block[_TRUE], coins.block[_TRUE + 1] = first, second


@subroutine
def key_by_cells(coins: Any, cells: Any) -> None:
    """Mix in a digest of a median's cells, as the same safety net that `key_by_sums` gives a block."""
    block = coins.block
    block[_COUNT], block[_TRUE] = _DIGESTING, len(cells)
    for start in range(0, len(cells), 2 * _CELLS_IN_A_BLOCK):
        for index in range(_CELLS_IN_A_BLOCK):
            low = cells[min(start + 2 * index, len(cells) - 1)]
            high = cells[min(start + 2 * index + 1, len(cells) - 1)]
            block[_CELLS + index] = (np.int64(high) << 32) | (np.int64(low) & 0xFFFFFFFF)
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


@subroutine
def uniform(coins: Any, count: int) -> int:
    """Draw a whole number from 0 to `count` - 1, each with the same chance."""
    size = bits_for(count)
    while True:
        drawn = bits(coins, size)
        if drawn < count:
            return drawn


@subroutine
def bits_for(count: int) -> int:
    """The least `size` for which 2 ** size is `count` or more."""
    size = 0
    while (1 << size) < count:
        size += 1
    return size


@subroutine
def chance(coins: Any, probability: float) -> bool:
    """True with just this probability: a uniform number is compared with it, eight bits at a time."""
    rest = probability
    while True:
        rest *= 256.0
        digits, drawn = int(rest), bits(coins, 8)
        if drawn != digits:
            return drawn < digits
        rest -= digits


@subroutine
def _chance_exp(coins: Any, rate: float) -> bool:
    """True with probability exp(-rate), for a rate from 0 to 1."""
    count = 1
    while chance(coins, rate) and uniform(coins, count) == 0:
        count += 1
    return count % 2 == 1


@subroutine
def discrete_laplace(coins: Any, scale_bits: int) -> int:
    """A whole number k, with probability in proportion to exp(-|k| / 2 ** scale_bits)."""
    scale = 1 << scale_bits
    while True:
        size = bits(coins, scale_bits)
        if not _chance_exp(coins, size / scale):
            continue
        while _chance_exp(coins, 1.0):
            size += scale
        if bits(coins, 1):
            return size
        if size:  # zero must not be reached by both signs
            return -size
