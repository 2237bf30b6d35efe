"""Private. Telling the log of pools that are not being watched, and of scores that no pool could use."""

from collections import Counter

from cpd_flow.core.prepare.notices import log
from cpd_flow.core.readings import Rejected
from cpd_flow.methods.pooled.board import Board
from cpd_flow.methods.pooled.open_bins import MOST_MARKS
from cpd_flow.methods.pooled.rules import MOST_POOLS
from cpd_flow.methods.pooled.status import statuses

_MOST_NAMED = 10  # the most pools that one review names in the log
_BINS_TO_GATHER = 3  # bins that must close before the pools' sizes mean anything
_REFUSALS = {
    "late": "came after their bins had closed, lately in %r. Check the members' clocks, or raise lateness",
    "too_many_pools": f"were of pools past the limit of {MOST_POOLS:,}, lately of %r. Check pool_by",
    "bad_timestamp": "were dropped from bins of the future, in %r, to make room. Check the members' clocks",
}


class PoolNotices:
    """Logs warnings about pools that are not being watched, and about scores that no pool could use."""

    def __init__(self, board: Board) -> None:
        self._board, self._named = board, set[str]()
        self._counts: Counter[str] = Counter()

    def review(self, *, is_last: bool = False) -> None:
        """Warn of each pool that needs attention. It is named again only if it recovers and then relapses."""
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
        """Add to a count. Return the total if it is the first or has gained a digit, and otherwise 0."""
        before = self._counts[kind]
        total = self._counts[kind] = before + count
        return total if not before or len(str(total)) > len(str(before)) else 0
