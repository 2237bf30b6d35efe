"""Upgrading the pools' snapshot from format 3, the first format that had pools.

Those pools were read by another mechanism, so their history cannot be used again. Their members, their closed
time and their outbox are kept, and they start as they would after new settings.
"""

import json
from typing import Any

import msgspec
import numpy as np

from cpd_flow.core import identity
from cpd_flow.core.events import ChangePoint
from cpd_flow.core.keys.table import StoredTable
from cpd_flow.core.settings import stored_settings
from cpd_flow.core.times import to_datetime
from cpd_flow.methods.pooled.board import StoredBoard
from cpd_flow.methods.pooled.roster import LONG_AGO, NOWHERE, Roster
from cpd_flow.migrations.cohorts import Plain

_NEVER = 2**62  # format 3 had this in place of a bin


def upgraded_pools(payload: bytes) -> bytes:
    stored = msgspec.msgpack.decode(payload)
    old = stored["board"]
    seats, members = (_array(old["roster"][name]) for name in ("seats", "members"))
    roster = Roster()
    roster.names = {number: name for number, name in enumerate(old["roster"]["names"]) if name is not None}
    rows = roster.seats.grow(len(seats))
    for name in ("key", "time", "pool", "pace"):
        rows[name] = seats[name]
    rows["member"], rows["heard"], rows["counted_in"] = members["code"][seats["member"]], LONG_AGO, NOWHERE
    has_closed = old["closed"] is not None
    board = StoredBoard(
        settings=old["fingerprint"], fingerprint="format 3", width=old["width"], roster=roster.dump(),
        first=old["first"] if has_closed and old["first"] != _NEVER else None,
        closed=old["closed"] if has_closed else LONG_AGO,
    )  # fmt: skip
    waiting = [
        _change_point(old, name, run, int((members["pool"] == pool).sum())).to_dict()
        for pool, (name, run) in enumerate(zip(old["roster"]["names"], _array(old["runs"]), strict=False))
        if run["alarm"] != _NEVER
    ]
    return msgspec.msgpack.encode({"board": board, "outbox": stored["outbox"] + waiting})


def _array(table: Plain) -> Any:
    return msgspec.convert(table, StoredTable).array()


def _change_point(old: Plain, name: str, run: np.void, members: int) -> ChangePoint:
    """An alarm that was waiting for its change-point gets one at its own bin."""
    settings = stored_settings(json.loads(old["fingerprint"]))
    alarm, sign = int(run["alarm"]), int(run["sign"])
    own_id, alarm_id = (
        identity.digest([old["fingerprint"], name, alarm, sign, kind])[:16].hex()
        for kind in ("change_point", "alarm")
    )
    index, moment = alarm - old["first"], to_datetime(alarm * old["width"] / 1e6)
    return ChangePoint(
        id=own_id, alarm_id=alarm_id, key=f"{settings.pool_by}={name}", labels={str(settings.pool_by): name},
        watch="trend" if settings.watch == "trend" else "level", direction="up" if sign > 0 else "down",
        detected_index=index, detected_at=moment, index=index, timestamp=moment, members=members,
        epsilon=settings.epsilon if np.isfinite(settings.epsilon) else None,
    )  # fmt: skip
