"""The randomness of one release: fair bits (its *coins*), and exact samplers that use them.

The bits are BLAKE2b of one 128-byte block, which holds a secret seed, the facts that identify the
release, and a counter. The block has a fixed length and begins with the seed, so the hash is a pseudorandom
function of the rest. A replay of the same release gets the same bits.

The samplers use arithmetic that does not round, and no loop in them is capped, so their distributions are
exact. `discrete_laplace` is Algorithm 2 of Canonne, Kamath and Steinke, "The discrete Gaussian for
differential privacy" (2020). `discrete_gaussian` is their Algorithm 3, and `_chance_exp` their Algorithm 1.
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

COUNT = 10  # the word of the block that counts its hashes; the first four hold the seed
BITS = word(512)  # in one hash


@subroutine
def start(coins: Any, seed: Any) -> None:
    """Begin a new stream of bits from a seed of four words. The caller may add facts to the block."""
    for index in range(16):
        coins.block[index] = seed[index] if index < 4 else word(0)
    coins.used = BITS


@inlined_subroutine
def bits(coins: Any, count: int) -> int:
    """A whole number of `count` fresh bits, from 0 to 62. Bits that would straddle two words are skipped."""
    if count == 0:
        return 0
    used, size = coins.used, word(count)
    if used % word(64) + size > word(64):
        used += word(64) - used % word(64)
    if used >= BITS:
        coins.block[COUNT] += word(1)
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
def _chance_exp(coins: Any, rate: float, divisor: int) -> bool:
    """True with probability exp(-rate / divisor), for a rate from 0 to 1."""
    count = 1
    while chance(coins, rate) and uniform(coins, count * divisor) == 0:
        count += 1
    return count % 2 == 1


@subroutine
def discrete_laplace(coins: Any, scale_bits: int) -> int:
    """A whole number k, with probability in proportion to exp(-|k| / 2 ** scale_bits)."""
    scale = 1 << scale_bits
    while True:
        size = bits(coins, scale_bits)
        if not _chance_exp(coins, size / scale, 1):
            continue
        while _chance_exp(coins, 1.0, 1):
            size += scale
        if bits(coins, 1):
            return size
        if size:  # zero must not be reached by both signs
            return -size


@subroutine
def discrete_gaussian(coins: Any, scale_bits: int, factor: int) -> int:
    """A whole number k, with probability in proportion to exp(-k² / 2v), where v = factor * 4 ** scale_bits.

    A Laplace draw is kept with probability exp(-d² / (2 * factor)), where d = |k| / scale - factor. For up to
    26 `scale_bits`, each of the three terms of d² is exact as a float.
    """
    scale = 1 << scale_bits
    while True:
        drawn = discrete_laplace(coins, scale_bits)
        distance = abs(abs(drawn) - factor * scale)
        whole, part = distance // scale, distance % scale / scale
        if (
            _chance_exp_of_any(coins, float(whole * whole), 2 * factor)
            and _chance_exp_of_any(coins, 2 * whole * part, 2 * factor)
            and _chance_exp(coins, part * part, 2 * factor)
        ):
            return drawn


@subroutine
def _chance_exp_of_any(coins: Any, rate: float, divisor: int) -> bool:
    """Like `_chance_exp`, for a rate that may be over 1."""
    for _ in range(int(rate)):
        if not _chance_exp(coins, 1.0, divisor):
            return False
    return _chance_exp(coins, rate - int(rate), divisor)
