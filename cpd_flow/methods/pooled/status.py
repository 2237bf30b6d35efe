"""Saying whether each pool is being watched, and what needs attention."""

import math
from collections.abc import Iterator
from itertools import compress
from typing import NamedTuple

from cpd_flow.core.plurals import plural
from cpd_flow.core.status.blindness import in_notes
from cpd_flow.core.status.stages import Status
from cpd_flow.core.times import to_datetime, to_text
from cpd_flow.methods.pooled import accounting, curves
from cpd_flow.methods.pooled.board import Board
from cpd_flow.methods.pooled.losses import CAUSES
from cpd_flow.methods.pooled.peers import MIN_POOLS
from cpd_flow.methods.pooled.rules import FLEET, LONGEST, Rules

_OUT_OF_REACH = 0.9  # a bar this high needs nearly every member to fill the band
_WORTH_TELLING = 0.01  # the share of readings that are lost


class PoolStatus(NamedTuple):
    status: Status
    members: int


def statuses(board: Board) -> Iterator[PoolStatus]:
    """It tells of incidents, so give it only a board that is stored, or whose input was read whole.

    A pool's `readings` counts the bins that have closed. The fleet is listed only while there is news of it.
    """
    rules, settings, sizes, troubles = board.rules, board.rules.settings, sizes_of(board), troubles_of(board)
    watched = _watched(board)
    ready_at = max(board.start, board.closed if board.first is None else board.first) + rules.period
    wait = ready_at - board.closed if ready_at > board.closed else rules.period
    for name in sorted({*sizes, *troubles, *board.incidents.changed}):
        advice = troubles.get(name, [])
        if incident := board.incidents.changed.get(name):
            since = to_text(to_datetime(rules.start_of(incident.began)))
            advice = [
                f"Its level went {incident.direction} at {since}, and has not been seen to return.",
                *advice,
            ]
        is_watched = name in watched
        status = Status(
            key=rules.key_of(name), method=settings.method, labels={settings.pool_by or "": name},
            epsilon=settings.epsilon if math.isfinite(settings.epsilon) else None,
            stage="locating" if name in board.incidents.waiting else "watching" if is_watched else "learning",
            readings=board.bins_closed,
            watching_in=0 if is_watched else wait, smallest_change=None,
            last_heard_at=to_datetime(rules.start_of(board.closed)) if board.bins_closed else None,
            advice=tuple(advice),
        )  # fmt: skip
        yield PoolStatus(status, sum(sizes.values()) if name == FLEET else sizes.get(name, 0))


def _watched(board: Board) -> set[str]:
    """The pools that had a release in one of the last two bins."""
    rows = board.analysis.curves.used
    return set(compress(board.analysis.names, (rows["seen"] > 0) & (rows["last"] > board.closed - 2)))


def sizes_of(board: Board) -> dict[str, int]:
    """Each pool's members, going by the latest labels of the keys that have reported of late."""
    return board.roster.count(board.roster.seats.used["time"] >= board.rules.start_of(board.closed - LONGEST))


def troubles_of(board: Board) -> dict[str, list[str]]:
    """What needs attention, by the pool's name. It follows from public facts alone, so it may be logged."""
    rules, sizes, watched = board.rules, sizes_of(board), _watched(board)
    large = sum(size >= rules.least for size in sizes.values())
    is_overdue = (
        board.bins_closed > rules.period + LONGEST and board.closed > board.start + rules.period + LONGEST
    )
    found = {}
    for name, size in sizes.items():
        members = plural(size, "member")
        if size < rules.least:
            found[name] = [
                f"It has {members}, and is not watched until it has {rules.least}. Is its label mistyped?"
            ]
        elif is_too_small(rules, size):
            remedy = "a lower false_alarm_every" if math.isinf(rules.epsilon) else "a larger epsilon"
            found[name] = [f"With {members} it can show next to nothing. It needs more members, or {remedy}."]
        elif name not in watched and is_overdue:
            found[name] = [
                "Too few of its members have a history for the same bin. "
                "If they are not new, and their clocks were right, widen the bins."
            ]
        elif large < MIN_POOLS:
            found[name] = [f"With fewer than {MIN_POOLS} pools, only a change larger than weather shows."]
    for name, event in board.incidents.silent.items():
        found[name] = [
            f"Most of its {event['members']:,} members have been silent since {event['last_heard_at']}."
        ]
    for cause, share in board.losses.shares().items():
        if share >= _WORTH_TELLING:
            found.setdefault(FLEET, []).append(
                f"Of late, {share:.0%} of readings were lost: they {CAUSES[cause]}."
            )
    return found


def is_too_small(rules: Rules, size: int) -> bool:
    variance = (accounting.deviation(rules) / size) ** 2 + curves.SAMPLING / size
    deviations = curves.deviations_for(1 / rules.settings.false_alarm_every)
    return deviations * math.sqrt(variance / LONGEST) > _OUT_OF_REACH


def notes_on(board: Board | None) -> list[str]:
    """Warnings for input that was read whole. None of them tells of a single member."""
    if board is None or not board.bins_closed:
        return ["no pool was watched, since none had a member with a bin"]
    rules, notes = board.rules, []
    if board.bins_closed <= rules.period:
        notes.append(
            f"no pool was watched, since a member needs {plural(rules.period, 'bin')} of history first"
        )
    if strays := sum(number > board.closed + 3 for number in board.open_bins.by_number):
        notes.append(
            f"left out {plural(strays, 'bin')} at the end, in which too few reported; check their clocks"
        )
    troubles = troubles_of(board).items()
    return notes + in_notes(
        [(rules.key_of(name), f"needed attention. {' '.join(texts)}") for name, texts in troubles]
    )
