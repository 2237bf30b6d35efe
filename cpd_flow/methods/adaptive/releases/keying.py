"""Putting the facts that identify one release into its coins, so that no two releases share noise."""

from typing import Any

import numpy as np
from numpy import uint64 as word

from cpd_flow.core.blake2b import hash_block
from cpd_flow.core.coins import COUNT, start
from cpd_flow.core.jit import subroutine

# Where things are in the coins' block, after the seed's four words. `COUNT` comes between these.
_KIND, _PART, _INDEX, _PROVENANCE, _CENTRE, _BAND = range(4, 10)
_TRUE = 11  # two words: a block's true sums, or a digest of a median's cells, which starts from their number
_CELLS = 13  # three words, for the cells that are being digested
_CELLS_IN_A_BLOCK = 3
_DIGESTING = word(2**64 - 1)  # in place of the count, while cells are being digested


@subroutine
def key_by_request(coins: Any, seed: Any, request: Any, last: Any, season_part: int) -> None:
    """Start the bits of a release, from the key's seed and the request.

    `last` is the index and provenance of the release's last reading. That provenance depends on where every
    earlier reading came from, so it identifies them all.
    """
    start(coins, seed)
    block = coins.block
    block[_KIND], block[_PART] = request.kind, season_part
    block[_INDEX], block[_PROVENANCE] = last
    block[_CENTRE] = np.float64(request.centre).view(np.uint64)
    block[_BAND] = np.float64(request.band).view(np.uint64)


@subroutine
def key_by_sums(coins: Any, first: int, second: int) -> None:
    """Mix in a block's true sums, as a safety net: other data under the same identity gets other noise."""
    coins.block[_TRUE], coins.block[_TRUE + 1] = first, second


@subroutine
def key_by_cells(coins: Any, cells: Any) -> None:
    """Mix in a digest of a median's cells, as the same safety net that `key_by_sums` gives a block."""
    block = coins.block
    block[COUNT], block[_TRUE] = _DIGESTING, len(cells)
    for first in range(0, len(cells), 2 * _CELLS_IN_A_BLOCK):
        for index in range(_CELLS_IN_A_BLOCK):
            low = cells[min(first + 2 * index, len(cells) - 1)]
            high = cells[min(first + 2 * index + 1, len(cells) - 1)]
            block[_CELLS + index] = (np.int64(high) << 32) | (np.int64(low) & 0xFFFFFFFF)
        hash_block(block, coins.hash)
        block[_TRUE], block[_TRUE + 1] = coins.hash[0], coins.hash[1]
    block[COUNT] = 0
