"""Private. The one logic that holds a `Board`, and chooses the moments at which its bins may close."""

import time
from collections import deque
from datetime import UTC, datetime, timedelta

from bytewax.operators import StatefulBatchLogic

from cpd_flow.core.readings import Sweep
from cpd_flow.methods.pooled.board import Board
from cpd_flow.methods.pooled.open_bins import Evidence
from cpd_flow.methods.pooled.scoring import SCORE, Scores
from cpd_flow.operators.context import Context
from cpd_flow.operators.pools.notices import PoolNotices
from cpd_flow.operators.pools.outbox import Outbox
from cpd_flow.operators.pools.pooling import Pooling
from cpd_flow.operators.pools.rounds import Rounds
from cpd_flow.operators.shard import Result
from cpd_flow.operators.stored import packing, pools

_TICK = timedelta(seconds=0.25)  # it also keeps the step in every snapshot
_MOST_WAITING = 100_000 * SCORE.itemsize  # bytes of scores, which are quicker to take together
_ROUNDS_TO_READ = 2  # the first may have begun before the evidence was written


class PoolStep(StatefulBatchLogic[Scores | Sweep, Result, packing.Snapshot]):
    def __init__(self, context: Context, pooling: Pooling, snapshot: packing.Snapshot | None) -> None:
        stored = snapshot and pools.unpack(snapshot)
        self._context, self._pooling = context, pooling
        scope = context.scope if pooling.finite else None
        self._board = pooling.board = Board(pooling.rules, stored.board if stored else None, scope)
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
        if self._bytes_waiting > _MOST_WAITING:
            self._take_scores()
        return self._results()

    def _take_scores(self) -> None:
        if not self._waiting:
            return
        board, now = self._board, time.time()
        refused = board.take(self._waiting, now) + ([] if self._pooling.finite else board.drop_excess(now))
        self._waiting, self._bytes_waiting, self._has_read = [], 0, True
        for key, rejected in refused:
            self._context.stats.rejected[rejected.reason] += rejected.count
            self._notices.note_refusal(key, rejected)
        self._out += refused
        closed = board.closed
        self._outbox.events += board.close_excess()
        if board.closed != closed:
            self._notices.note_excess()

    def _end_round(self) -> None:
        """A bin closes on evidence that it is due, once all that was written by then has been read."""
        self._take_scores()
        self._evidence.append(self._board.evidence(time.time()))
        if self._rounds.are_over:
            self._close_due(self._evidence[-1])
        elif len(self._evidence) > _ROUNDS_TO_READ:
            self._close_due(self._evidence[0])

    def _close_due(self, evidence: Evidence) -> None:
        closed = self._board.closed
        self._outbox.events += self._board.close_due(evidence)
        if self._board.closed != closed:
            if self._board.evict(self._context.idle_limit):
                self._evidence.clear()  # it goes by the seats' old slots
            self._notices.review()

    def _catch_up(self) -> None:
        """A source that reports no progress is taken to be in order of time, and never behind."""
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
        """A clean stop looks just like this, so nothing closes or is published for the end's own sake."""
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
