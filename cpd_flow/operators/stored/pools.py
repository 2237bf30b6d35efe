"""Private. The stored form of the step of pools, and working on it for `status` and `forget`."""

import json
from collections.abc import Collection
from typing import Any

import msgspec

from cpd_flow.core.settings import Settings
from cpd_flow.methods.pooled.board import Board, StoredBoard
from cpd_flow.methods.pooled.rules import rules_for
from cpd_flow.operators.stored import packing

KEY = "all"  # what Bytewax knows the step's one logic by


class StoredPools(msgspec.Struct):
    board: StoredBoard
    outbox: list[dict[str, Any]]

    def open(self) -> Board:
        """Under the settings that it names itself."""
        return Board(rules_for(Settings(**json.loads(self.board.fingerprint))), self.board)


def unpack(snapshot: packing.Snapshot) -> StoredPools:
    return msgspec.msgpack.decode(packing.verify(snapshot), type=StoredPools)


def without(stored: StoredPools, keys: Collection[str]) -> StoredPools:
    board = stored.open()
    board.forget(keys)
    return StoredPools(board.dump(), stored.outbox)
