"""Saying whether each pool is being watched, from its size, times and events, and never from scores."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cpd_flow.core.events import Event
from cpd_flow.core.plurals import plural
from cpd_flow.core.status.blindness import Stretch
from cpd_flow.core.status.stages import Status
from cpd_flow.core.times import to_datetime
from cpd_flow.methods.pooled import leads
from cpd_flow.methods.pooled.board import Board
from cpd_flow.methods.pooled.roster import NEVER
from cpd_flow.methods.pooled.rules import SCALES, WAIT, Rules

_OUT_OF_REACH = 0.9  # a bar this high needs nearly every member to move past nearly every peer
_TOO_SELDOM = 0.6


class PoolStatus(NamedTuple):
    status: Status
    members: int


def statuses(board: Board, unpublished: Sequence[Event] = ()) -> Iterator[PoolStatus]:
    """A pool's `readings` counts the bins that have closed."""
    rules, settings, rows = board.rules, board.rules.settings, board.runs.rows
    closed = -NEVER if board.closed is None else board.closed
    sizes = board.roster.sizes(since=closed - max(SCALES))
    is_peer = sizes >= rules.least
    peers, pools = sizes[is_peer].sum() - sizes * is_peer, int(max(is_peer.sum(), rows["entered"].sum()))
    are_unlike = rows["unlike_at"] > closed - max(SCALES)
    scored, pace = board.roster.shares_scored(closed), board.runs.pace
    next_told = {event.key: event.type for event in reversed(unpublished)}
    for slot, name in enumerate(board.roster.names):
        if name is None:
            continue
        key, size = board.key_of(name), sizes.item(slot)
        stage, wait = _stage(rows[slot], closed, rules, next_told.get(key))
        if stage == "watching" and (size < rules.least or not peers[slot]):
            stage = "learning"
        advice = _on_size(rules, size, peers.item(slot), pools, pace, bool(rows["entered"][slot]))
        advice = advice or _on_use(int(is_peer.sum()), scored.item(slot), are_unlike.item(slot))
        status = Status(
            key=key, method=settings.method, labels={settings.pool_by or "": name},
            epsilon=settings.epsilon if math.isfinite(settings.epsilon) else None,
            stage=stage,  # type: ignore[arg-type]
            readings=board.bins_closed, watching_in=wait, smallest_change=None,
            last_heard_at=None if board.closed is None else to_datetime(rules.start_of(closed)),
            advice=(advice,) if advice else (),
        )  # fmt: skip
        yield PoolStatus(status, size)


def blind_stretches(board: Board, events: Sequence[Event]) -> dict[str, list[Stretch]]:
    """For a finished board, and all the events that it gave. They go by indices."""
    blind, length = board.rules.blind, board.bins_closed
    found = {
        board.key_of(name): [(0, int(row["entered_at"]) - board.first + blind if row["entered"] else length)]
        for name, row in zip(board.roster.names, board.runs.rows, strict=True)
        if name is not None
    }
    for alarm in (event for event in events if event.type == "alarm"):
        found[alarm.key].append((alarm.detected_index + 1, alarm.detected_index + WAIT + 1 + blind))
    return {
        key: [(first, min(stop, length)) for first, stop in stretches] for key, stretches in found.items()
    }


def _stage(row: np.void, closed: int, rules: Rules, next_told: str | None) -> tuple[str, int]:
    """A pool whose event is still to be published stays as it was."""
    if next_told == "alarm":
        return "watching", 0
    if next_told or row["alarm"] != NEVER:
        return "locating", WAIT + rules.blind
    wait = int(row["start"]) + rules.reach - closed if row["entered"] else rules.blind
    return ("watching", 0) if wait <= 0 else ("resting" if row["changes"] else "learning", wait)


def _on_size(rules: Rules, size: int, peers: int, pools: int, pace: float, has_entered: bool) -> str | None:
    members = plural(size, "member")
    if size < rules.least:
        cause = "The others have stopped reporting." if has_entered else "Is its label mistyped?"
        return f"It has {members}, and is not watched until it has {rules.least}. {cause}"
    if not peers:
        return (
            "It is the only pool, so it has no peers and is not watched. Split the fleet into three or more."
        )
    if is_too_small(rules, size, peers, pools, pace):
        remedy = (
            "a lower false_alarm_every"
            if math.isinf(rules.epsilon)
            else "a larger epsilon; see `cpd-flow plan`"
        )
        return (
            f"With {members} and {plural(peers, 'peer')} it can show next to nothing. "
            f"It needs larger pools, or {remedy}."
        )
    return None


def _on_use(live_pools: int, scored: float, is_unlike: bool) -> str | None:
    if live_pools == 2:
        return "With two pools, a rise in one cannot be told from a fall in the other. Use three or more."
    if scored < _TOO_SELDOM:
        return (
            f"Its members have a score in only {scored:.0%} of its bins, so it hears little. Widen the bins."
        )
    return (
        "An outage has left a gap in its history, so it is compared less often for now."
        if is_unlike
        else None
    )


def is_too_small(rules: Rules, size: int, peers: int, pools: int, pace: float = 1.0) -> bool:
    sized = leads.calibrate(rules, np.array([size]), np.array([peers]), pools, pace)
    return bool(sized.bar[0] >= _OUT_OF_REACH)
