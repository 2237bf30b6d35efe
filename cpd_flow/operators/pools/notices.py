"""Private. Telling the log of pools that are not being watched, and of scores that no pool could use."""

from collections import Counter

from cpd_flow.core.prepare.notices import log
from cpd_flow.core.readings import Rejected
from cpd_flow.methods.pooled.board import Board
from cpd_flow.methods.pooled.open_bins import MOST_MARKS
from cpd_flow.methods.pooled.rules import MOST_POOLS
from cpd_flow.methods.pooled.status import statuses

_MOST_NAMED = 10  # pools, at one time
_BINS_TO_GATHER = 3  # before the pools' sizes mean anything
_REFUSALS = {
    "late": "came after their bins had closed, lately in %r. Check the members' clocks, or raise lateness",
    "too_many_pools": f"were of pools past the limit of {MOST_POOLS:,}, lately of %r. Check pool_by",
    "bad_timestamp": "were dropped from bins of the future, in %r, to make room. Check the members' clocks",
}


class PoolNotices:
    def __init__(self, board: Board) -> None:
        self._board, self._named = board, set[str]()
        self._counts: Counter[str] = Counter()

    def review(self, *, is_last: bool = False) -> None:
        """A pool is named once, and again if its trouble has been away."""
        board = self._board
        if board.closed is None or (board.closed - board.first < _BINS_TO_GATHER and not is_last):
            return
        troubled = {status.key: status.advice[0] for status, _ in statuses(board) if status.advice}
        new, self._named = sorted(troubled.keys() - self._named), set(troubled)
        for key in new[:_MOST_NAMED]:
            log.warning("pool %r: %s", key, troubled[key])
        if len(new) > _MOST_NAMED:
            log.warning("%d more pools need attention", len(new) - _MOST_NAMED)

    def note_refusal(self, key: str, rejected: Rejected) -> None:
        if total := self._new_total(rejected.reason, rejected.count):
            log.warning(f"%d readings so far {_REFUSALS[rejected.reason]}", total, key)

    def note_excess(self) -> None:
        if self._new_total("excess", 1):
            log.warning(
                "open bins hold over %d scores, so the oldest close without waiting. Readings that come "
                "for them will be counted as late", MOST_MARKS,
            )  # fmt: skip

    def _new_total(self, kind: str, count: int) -> int:
        """It is 0 unless this is the first, or the total has gained a digit."""
        before = self._counts[kind]
        total = self._counts[kind] = before + count
        return total if not before or len(str(total)) > len(str(before)) else 0
