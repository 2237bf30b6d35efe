"""The stored state of the step that watches pools, and how `status` and `forget` read and change it.

A *pool* is a group of sensors that are judged together.
"""

import json
from collections.abc import Collection
from typing import Any

import msgspec

from cpd_flow.core.settings import stored_settings
from cpd_flow.methods.pooled.board import Board, StoredBoard
from cpd_flow.methods.pooled.rules import rules_for
from cpd_flow.migrations import FORMAT
from cpd_flow.migrations.pools import upgraded_pools
from cpd_flow.operators.stored import packing

KEY = "all"  # the one Bytewax key under which all pools are held


class StoredPools(msgspec.Struct):
    board: StoredBoard
    outbox: list[dict[str, Any]]

    def open(self) -> Board:
        """Load the board under the settings that were stored with it."""
        return Board(rules_for(stored_settings(json.loads(self.board.settings))), self.board)


def unpack(snapshot: packing.Snapshot) -> StoredPools:
    payload = packing.verify(snapshot)
    return msgspec.msgpack.decode(
        payload if snapshot[0] == FORMAT else upgraded_pools(payload), type=StoredPools
    )


def filter_stored(stored: StoredPools, keys: Collection[str]) -> StoredPools:
    """Return the stored pools with these keys erased."""
    board = stored.open()
    board.forget(keys)
    return StoredPools(board.dump(), stored.outbox)
