"""Exact samplers. They use fair bits and arithmetic that does not round, and no loop in them is capped.

`discrete_laplace` is Algorithm 2 of Canonne, Kamath and Steinke, "The discrete Gaussian for differential
privacy" (2020), and `_chance_exp` is their Algorithm 1.
"""

from typing import Any

from cpd_flow.core.jit import subroutine
from cpd_flow.methods.adaptive.releases.coins import bits


@subroutine
def uniform(coins: Any, count: int) -> int:
    """A whole number below `count`."""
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
