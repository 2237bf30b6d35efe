"""The Bytewax logic that collects the scores of all pools, and decides when their bins of time close.

A bin must not close while readings for it still wait in Kafka. `Rounds` tells when the source has caught up,
and `PoolStep` then has the `Board` close the bins that are due. `PoolNotices` writes the warnings.

A *shard* is one of 64 shares of the keys. A *pool* is a group of sensors that are judged together.
"""

import math
import time
from collections import Counter, deque
from datetime import UTC, datetime, timedelta

from bytewax.operators import StatefulBatchLogic

from cpd_flow.core.prepare.notices import log
from cpd_flow.core.readings import Rejected, Sweep
from cpd_flow.methods.pooled.board import Board
from cpd_flow.methods.pooled.losses import CAUSES
from cpd_flow.methods.pooled.open_bins import MAX_MARKS, Evidence
from cpd_flow.methods.pooled.rules import FLEET
from cpd_flow.methods.pooled.scoring import SCORE, Scores
from cpd_flow.methods.pooled.status import troubles_of
from cpd_flow.operators.context import Context
from cpd_flow.operators.pools.outbox import Outbox
from cpd_flow.operators.pools.pooling import Pooling
from cpd_flow.operators.routing import SHARDS
from cpd_flow.operators.shard import Result
from cpd_flow.operators.stored import packing, pools

# How often the step wakes. Bytewax snapshots only steps that have woken, so this also gets it stored.
_TICK = timedelta(seconds=0.25)
# Scores are quicker to process in bulk, so up to this many bytes of them are left to wait.
_MAX_WAITING = 100_000 * SCORE.itemsize
# Rounds to wait before closing a bin. One is too few: it may have begun before the bin became due.
_ROUNDS_TO_READ = 2


_MAX_NAMED = 10  # the most pools that one review names in the log
_BINS_TO_GATHER = 3  # bins that must close before the pools' sizes mean anything


class PoolStep(StatefulBatchLogic[Scores | Sweep, Result, packing.Snapshot]):
    def __init__(self, context: Context, pooling: Pooling, snapshot: packing.Snapshot | None) -> None:
        stored = snapshot and pools.unpack(snapshot)
        self._context, self._pooling = context, pooling
        scope = context.scope if pooling.finite else None
        self._board = pooling.board = Board(
            pooling.rules, stored.board if stored else None, scope, context.summaries
        )
        self._outbox, self._notices = Outbox(stored.outbox if stored else ()), PoolNotices(self._board)
        self._rounds, self._evidence = Rounds(), deque[Evidence](maxlen=_ROUNDS_TO_READ + 1)
        self._waiting: list[Scores] = []
        self._bytes_waiting, self._has_read = 0, False
        self._out: list[Result] = []
        self._wake_at = datetime.now(UTC) + _TICK

    def on_batch(self, values: list[Scores | Sweep]) -> tuple[list[Result], bool]:
        for item in values:
            if isinstance(item, Scores):
                self._waiting.append(item)
                self._bytes_waiting += len(item.records)
            elif self._rounds.is_ended_by(item) and not self._pooling.finite:
                self._end_round()
        if self._bytes_waiting > _MAX_WAITING:
            self._take_scores()
        return self._results()

    def _take_scores(self) -> None:
        if not self._waiting:
            return
        board, now = self._board, math.inf if self._pooling.finite else time.time()
        refused, closed = board.take(self._waiting, now), board.closed
        events, dropped = board.make_room(now)
        if dropped:
            refused.append((board.rules.key_of(FLEET), Rejected("in_the_future", None, dropped)))
        self._waiting, self._bytes_waiting, self._has_read = [], 0, True
        for key, rejected in refused:
            self._context.stats.rejected[rejected.reason] += rejected.count
            self._notices.note_refusal(key, rejected)
        self._out += refused
        self._outbox.events += events
        self._context.stats.lost_by_pools = board.losses.shares()
        if board.closed != closed:
            self._notices.note_excess()

    def _end_round(self) -> None:
        """Note which bins are due now, and close those that were due `_ROUNDS_TO_READ` rounds ago.

        Everything that had been written to Kafka by then has since been read.
        """
        self._take_scores()
        self._evidence.append(self._board.evidence(time.time()))
        if self._rounds.are_over:
            self._close_due(self._evidence[-1])
        elif len(self._evidence) > _ROUNDS_TO_READ:
            self._close_due(self._evidence[0])

    def _close_due(self, evidence: Evidence) -> None:
        closed = self._board.closed
        self._outbox.events += self._board.close_due(evidence)
        self._context.stats.lost_by_pools = self._board.losses.shares()
        if self._board.closed != closed:
            if self._board.evict(self._context.idle_limit):
                self._evidence.clear()  # the evidence refers to members by slot, and eviction moves them
            self._notices.review()

    def _catch_up(self) -> None:
        """Process waiting scores.

        If the source reports no progress, assume it is caught up and close bins.
        """
        if not self._pooling.finite:
            self._take_scores()
            if self._has_read and not self._rounds.are_reported:
                self._close_due(self._board.evidence(time.time()))

    def _results(self) -> tuple[list[Result], bool]:
        if self._pooling.finite:
            events, self._outbox = self._outbox.events, Outbox()
        else:
            events = self._outbox.take_durable()
        out, self._out = [*self._out, *((event.key, event) for event in events)], []
        return out, self.RETAIN

    def notify_at(self) -> datetime:
        return self._wake_at

    def on_notify(self) -> tuple[list[Result], bool]:
        self._catch_up()
        self._wake_at = datetime.now(UTC) + _TICK
        return self._results()

    def on_eof(self) -> tuple[list[Result], bool]:
        """Close the remaining bins only if the input is finite.

        Otherwise this may be a clean stop, which looks the same, and more readings may come after a restart.
        """
        self._pooling.check_recovery()
        self._catch_up()
        if self._pooling.finite:
            self._take_scores()
            self._outbox.events += self._board.close_all()
            self._notices.review(is_last=True)
        return self._results()

    def snapshot(self) -> packing.Snapshot:
        self._pooling.check_recovery()
        self._take_scores()
        return packing.pack(pools.StoredPools(self._board.dump(), self._outbox.dump()))


class Rounds:
    """Follows the source's reports of progress, to learn when everything written so far has been read.

    A `Sweep` says that some partitions were read to their ends. A *round* is complete when a sweep of every
    partition has come through every shard.
    """

    def __init__(self) -> None:
        self.are_reported = self.are_over = False
        self._copies: Counter[Sweep] = Counter()
        self._swept: set[tuple[str, int]] = set()
        self._ended: set[tuple[str, int]] = set()

    def is_ended_by(self, sweep: Sweep) -> bool:
        """Count one shard's copy of a sweep, and return whether it completes a round.

        Each shard forwards a sweep after the scores that preceded it, so those scores have arrived too.
        """
        self.are_reported = True
        if not sweep.partitions:
            return False
        self._copies[sweep] += 1
        if self._copies[sweep] < SHARDS:
            return False
        del self._copies[sweep]
        (self._ended if sweep.is_last else self._swept).update(sweep.partitions)
        if len(self._swept | self._ended) < sweep.everyone:
            return False
        self._swept, self.are_over = set(), len(self._ended) >= sweep.everyone
        return True


class PoolNotices:
    """Logs warnings about pools that are not being watched, and about scores that no pool could use."""

    def __init__(self, board: Board) -> None:
        self._board, self._named = board, set[str]()
        self._counts: Counter[str] = Counter()

    def review(self, *, is_last: bool = False) -> None:
        """Warn of each pool that needs attention. It is named again only if it recovers and then relapses."""
        board = self._board
        if board.bins_closed <= _BINS_TO_GATHER and not is_last:
            return
        troubled = {board.rules.key_of(name): " ".join(texts) for name, texts in troubles_of(board).items()}
        new, self._named = sorted(troubled.keys() - self._named), set(troubled)
        for key in new[:_MAX_NAMED]:
            log.warning("pool %r: %s", key, troubled[key])
        if len(new) > _MAX_NAMED:
            log.warning("%d more pools need attention", len(new) - _MAX_NAMED)

    def note_refusal(self, key: str, rejected: Rejected) -> None:
        if total := self._new_total(rejected.reason, rejected.count):
            log.warning("%d readings so far, lately of %r, %s", total, key, CAUSES[rejected.reason])

    def note_excess(self) -> None:
        if self._new_total("excess", 1):
            log.warning(
                "open bins hold over %d scores, so the oldest close without waiting. Readings that come "
                "for them will be counted as late", MAX_MARKS,
            )  # fmt: skip

    def _new_total(self, kind: str, count: int) -> int:
        """Add to a count. Return the total if it is the first or has gained a digit, and otherwise 0."""
        before = self._counts[kind]
        total = self._counts[kind] = before + count
        return total if not before or len(str(total)) > len(str(before)) else 0
