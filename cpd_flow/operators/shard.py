"""Private. Many keys under one Bytewax key. Every reading takes the path in `_take`."""

import math
from datetime import UTC, datetime, timedelta

import numpy as np
from bytewax.operators import StatefulBatchLogic

from cpd_flow.core.batch import Batch
from cpd_flow.core.cohort import Outcome
from cpd_flow.core.events import Published
from cpd_flow.core.readings import Rejected
from cpd_flow.operators import stored
from cpd_flow.operators.context import Context
from cpd_flow.operators.roster import Roster
from cpd_flow.operators.routing import Share

Result = tuple[str, Published | Rejected]


class Shard(StatefulBatchLogic[Share, Result, stored.Snapshot]):
    def __init__(self, context: Context, snapshot: stored.Snapshot | None) -> None:
        self._context, self._name = context, ""
        self.roster = Roster(context)
        self._wake_at: datetime | None = None
        self._wake_after(context.idle_limit / 10)
        if snapshot is not None:
            self._load(stored.unpack(snapshot))

    def on_batch(self, values: list[Share]) -> tuple[list[Result], bool]:
        out: list[Result] = []
        clock = self._context.tick()
        for self._name, batch in values:  # noqa: B020
            self._take(batch, clock, out)
        return out, self.RETAIN

    def _take(self, batch: Batch, clock: float, out: list[Result]) -> None:
        for key, rejected in batch.rejected:
            self._reject(key, rejected, out)
        try:
            handles = self.roster.handles_of(batch.keys)
        except KeyError:
            batch = self._admit(batch, out)
            handles = self.roster.handles_of(batch.keys)
        self._context.stats.readings += len(batch.readings)
        for cohort, own, slots in self.roster.split(batch, handles):
            outcome = cohort.take(own, slots, clock)
            if outcome is not None:
                self._report(own, outcome, out)

    def _admit(self, batch: Batch, out: list[Result]) -> Batch:
        """Take on the batch's new keys, and give it back without those that there is no room for."""
        # A subclass of `str`, such as NumPy's, could not be stored.
        new = [str.__str__(key) for key in dict.fromkeys(batch.keys) if key not in self.roster]
        admitted = self._context.admit(new)
        self.roster.add(admitted)
        self._context.resize(self._name, len(self.roster))
        if len(admitted) == len(new):
            return batch
        for key, position, count in zip(
            batch.keys, batch.positions, batch.entries["count"].tolist(), strict=True
        ):
            if key not in self.roster:
                self._reject(key, Rejected("too_many_keys", position, count), out)
        return batch.select(np.flatnonzero([key in self.roster for key in batch.keys]))

    def _report(self, batch: Batch, outcome: Outcome, out: list[Result]) -> None:
        stats = self._context.stats
        stats.late += outcome.late
        for entry, reason, count in outcome.dropped:
            stats.readings -= count
            self._reject(batch.keys[entry], Rejected(reason, batch.positions[entry], count), out)
        for entry in outcome.moved:
            self._context.note_move(batch.keys[entry], batch.positions[entry])
        out += [(event.key, event) for _, event in outcome.raised]

    def _reject(self, key: str, rejected: Rejected, out: list[Result]) -> None:
        self._context.stats.rejected[rejected.reason] += rejected.count
        out.append((key, rejected))

    # Bytewax snapshots only shards that it has woken, so a timer stands in for the readings of idle ones.

    def _wake_after(self, seconds: float) -> None:
        self._wake_at = None if math.isinf(seconds) else datetime.now(UTC) + timedelta(seconds=seconds)

    def notify_at(self) -> datetime | None:
        return self._wake_at

    def on_notify(self) -> tuple[list[Result], bool]:
        self._context.log_restarts()
        self._wake_after(self._context.idle_limit / 10)
        return [], self.RETAIN

    def on_eof(self) -> tuple[list[Result], bool]:
        self._context.log_restarts()
        return [], self.RETAIN

    def snapshot(self) -> stored.Snapshot:
        # Eviction depends on wall time, so a replay could not repeat it. Done here, it is durable before
        # the source reads on, and no reading is ever seen both with and without its key's old window.
        context, roster = self._context, self.roster
        roster.evict(seen_before=context.clock - context.idle_limit)
        context.resize(self._name, len(roster))
        cohorts = [cohort.dump() for cohort in roster.cohorts if cohort.keys]
        return stored.pack(
            stored.StoredShard(
                self._name, roster.evictions, context.secret_fingerprint, context.clock, cohorts
            )
        )

    def _load(self, state: stored.StoredShard) -> None:
        context, restarted = self._context, self._context.stats.restarted_keys
        self._name, self.roster.evictions = state.name, state.evictions
        secrets = state.secret_fingerprint, context.secret_fingerprint
        same_secret = None in secrets or secrets[0] == secrets[1]
        for cohort in state.cohorts:
            self.roster.adopt(cohort, same_secret=same_secret, shift=context.clock - state.clock)
        context.resize(self._name, len(self.roster))
        if context.stats.restarted_keys > restarted:
            self._wake_after(1.0)  # by then the other shards have loaded, and one line covers them all
