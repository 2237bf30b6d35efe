"""The Bytewax logic of one shard, which runs the detectors of all the keys that hash to it.

Every reading goes through `Shard._take`: its key is admitted if it is new, the key's cohort processes it, and
any events are labelled and emitted. The shard also evicts idle keys, and stores and loads its state.

A *shard* is one of 64 shares of the keys. A *cohort* is a group of keys with the same settings. A key's
*slot* is the number of its row in the tables that hold it.
"""

import math
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from itertools import zip_longest

import numpy as np
from bytewax.operators import StatefulBatchLogic

from cpd_flow.core.batch import Batch
from cpd_flow.core.events import Published
from cpd_flow.core.keys.cohort import Outcome
from cpd_flow.core.prepare.step import IDLE, RECOVERED, SET_BACK, STALLED
from cpd_flow.core.readings import Rejected, Sweep
from cpd_flow.core.status.stages import STAGES
from cpd_flow.methods.pooled.rules import Rules
from cpd_flow.methods.pooled.scoring import Scores, all_are_labelled, lacks
from cpd_flow.operators.context import Context
from cpd_flow.operators.evicted import Evicted
from cpd_flow.operators.labels import Labels
from cpd_flow.operators.routing import Share
from cpd_flow.operators.shard_keys import ShardKeys
from cpd_flow.operators.silence.timers import Departed
from cpd_flow.operators.stored import packing

Result = tuple[str, Published | Rejected | Scores | Sweep]  # `Scores` and `Sweep` go on to the step for pools


class Shard(StatefulBatchLogic[Share, Result, packing.Snapshot]):
    def __init__(self, context: Context, snapshot: packing.Snapshot | None) -> None:
        self._context, self._name = context, ""
        self.keys = ShardKeys(context)
        self._wake_at: datetime | None = None
        if snapshot is not None:
            self._load(packing.unpack(snapshot))
        self._set_timer()

    def on_batch(self, values: list[Share]) -> tuple[list[Result], bool]:
        out: list[Result] = []
        self._context.admission.delivered = True
        for self._name, share in values:  # noqa: B020
            if isinstance(share, Batch):
                self._take(share, out)
            elif share.sweep:
                out.append((self._name, share.sweep))
            elif self.keys.silences:
                self._tell(self.keys.silences.caught_up(share), out)
        return out, self.RETAIN

    def _take(self, batch: Batch, out: list[Result]) -> None:
        context, keys = self._context, self.keys
        clock = context.tick() if context.evicts else 0.0
        for key, rejected in batch.rejected:
            self._reject(key, rejected, out)
        if context.pooling:
            batch = self._for_pools(batch, context.pooling.rules, out)
        try:
            shares = keys.split(batch)
        except KeyError:
            batch = self._admit(batch, out)
            shares = keys.split(batch)
        context.stats.readings += len(batch.readings)
        for cohort, cohort_batch, slots in shares:
            outcome = cohort.take(cohort_batch, slots, clock)
            if context.keeps_labels:
                keys.labels[cohort].note(slots, cohort_batch.labels)
            if keys.silences is not None:
                idle = outcome.entries_with(IDLE) if outcome else []
                self._tell(keys.silences.note_readings(cohort, cohort_batch, slots, idle), out)
            if outcome is not None:
                self._report(cohort_batch, outcome, out)

    def _for_pools(self, batch: Batch, rules: Rules, out: list[Result]) -> Batch:
        """Add each key's labels to the batch, and reject readings that lack a label needed for pooling."""
        labeller, labels = self._context.labeller, batch.labels or [None] * len(batch.keys)
        batch.labels = list(map(labeller.with_own, batch.keys, labels)) if labeller.gives_any else labels
        if rules.takes_summaries or all_are_labelled(batch.labels, rules.settings):
            return batch
        reasons = [
            None if self.keys.is_outside_pools(key) else lacks(labels, rules.settings)
            for key, labels in zip(batch.keys, batch.labels, strict=True)
        ]
        if not any(reasons):
            return batch
        lost = []
        for entry, reason in enumerate(reasons):
            if reason:
                count = batch.entries["count"].item(entry)
                self._reject(batch.keys[entry], Rejected(reason, batch.positions[entry], count), out)
                self._context.notices.note_unpooled(batch.keys[entry], reason)
                lost.append((reason, count))
        out.append((self._name, Scores(b"", {}, lost)))
        return batch.select(np.flatnonzero([reason is None for reason in reasons]))

    def _admit(self, batch: Batch, out: list[Result]) -> Batch:
        """Add the batch's new keys.

        Return the batch without the readings of keys that there is no room for.
        """
        # A subclass of `str`, such as NumPy's, could not be stored.
        new = [str.__str__(key) for key in dict.fromkeys(batch.keys) if key not in self.keys]
        admitted = self._context.admission.admit(self._name, self.keys, new)
        self.keys.add(admitted)
        self._set_timer()
        self._context.resize(self._name, len(self.keys))
        if len(admitted) == len(new):
            return batch
        for key, position, count in zip(
            batch.keys, batch.positions, batch.entries["count"].tolist(), strict=True
        ):
            if key not in self.keys:
                self._reject(key, Rejected("too_many_keys", position, count), out)
        return batch.select(np.flatnonzero([key in self.keys for key in batch.keys]))

    def _report(self, batch: Batch, outcome: Outcome, out: list[Result]) -> None:
        """Update the counters and the log from a cohort's outcome, and emit its rejections, scores and
        events.
        """
        stats = self._context.stats
        stats.late += outcome.late
        for entry, reason, count in outcome.dropped:
            stats.readings -= count
            self._reject(batch.keys[entry], Rejected(reason, batch.positions[entry], count), out)
        for entry in outcome.moved:
            self._context.note_move(batch.keys[entry], batch.positions[entry])
        if outcome.tally is not None:
            set_back, stalled = outcome.entries_with(SET_BACK), outcome.entries_with(STALLED)
            stats.clock_setbacks += len(set_back)
            self._context.notices.tell(batch.keys, set_back, stalled)
            if stalled or outcome.entries_with(RECOVERED):
                self._count_stalled()
        if outcome.scores:
            out.append((self._name, outcome.scores))
        for key, reason in outcome.unpooled:
            self._context.notices.note_unpooled(key, reason)
        labels = batch.labels
        self._tell([(event, labels[entry] if labels else None) for entry, event in outcome.raised], out)

    def _count_stalled(self) -> None:
        self._context.count_stalled(self._name, sum(cohort.stalled_keys for cohort in self.keys.cohorts))

    def _count_stages(self) -> None:
        if self._context.stages is not None:
            counts = np.zeros(len(STAGES), np.int64)
            for cohort in self.keys.cohorts:
                counts += np.bincount(cohort.method.progress(in_full=False)["stage"], minlength=len(STAGES))
            self._context.stages[self._name] = counts.tolist()

    def _tell(self, events: Iterable[tuple[Published, Labels | None]], out: list[Result]) -> None:
        for event, labels in events:
            out.append((event.key, self._context.labeller.labelled(event, labels)))

    def _reject(self, key: str, rejected: Rejected, out: list[Result]) -> None:
        self._context.stats.rejected[rejected.reason] += rejected.count
        out.append((key, rejected))

    # Bytewax snapshots only shards that it has woken. A timer wakes an idle shard, so that its keys can still
    # be evicted and their silences reported.

    def _set_timer(self, within: float = math.inf) -> None:
        """Ask to be woken in time for eviction and silences, unless the timer is already set for sooner."""
        silences = self.keys.silences
        seconds = min(within, self._context.idle_limit / 10, silences.period if silences else math.inf)
        if seconds < math.inf:
            moment = datetime.now(UTC) + timedelta(seconds=seconds)
            self._wake_at = min(moment, self._wake_at or moment)

    def notify_at(self) -> datetime | None:
        return self._wake_at

    def on_notify(self) -> tuple[list[Result], bool]:
        self._context.log_restarts()
        self._wake_at = None
        self._set_timer()
        out: list[Result] = []
        if self.keys.silences:
            self._tell(self.keys.silences.time_passes(), out)
        return out, self.RETAIN

    def on_eof(self) -> tuple[list[Result], bool]:
        self._context.log_restarts()
        return [], self.RETAIN

    def snapshot(self) -> packing.Snapshot:
        # Eviction depends on wall time, so a replay could not repeat it. Done here, it is durable before
        # the source reads on, and no reading is ever seen both with and without its key's old window.
        context, keys = self._context, self.keys
        evicted = keys.evict(seen_before=context.clock - context.idle_limit)
        context.admission.release(self._name, evicted, unclaimed=context.clock > context.idle_limit)
        context.resize(self._name, len(keys))
        if evicted:
            self._count_stalled()
        self._count_stages()
        cohorts = [cohort for cohort in keys.cohorts if cohort.keys]
        state = packing.StoredShard(
            self._name, keys.evictions, context.secret_fingerprint, context.clock,
            [cohort.dump() for cohort in cohorts], evicted=keys.evicted.dump(),
            labels=[keys.labels[cohort].dump() for cohort in cohorts],
        )  # fmt: skip
        if keys.silences:
            state.timers, state.departed = (
                list(map(keys.silences.dump, cohorts)),
                keys.silences.departed.by_code,
            )
        packed = packing.pack(state)
        return context.pooling.track_pickling(packed) if context.pooling else packed

    def _load(self, state: packing.StoredShard) -> None:
        context, keys, restarted = self._context, self.keys, self._context.stats.restarted_keys
        self._name, keys.evictions, keys.evicted = state.name, state.evictions, Evicted(state.evicted)
        secret_match = context.match_of(state.secret_fingerprint)
        for cohort, timers, labels in zip_longest(state.cohorts, state.timers, state.labels):
            keys.adopt(cohort, timers, labels, secret_match=secret_match, shift=context.clock - state.clock)
        if keys.silences:
            keys.silences.departed = Departed(state.departed)
        context.admission.restore(self._name, keys)
        context.resize(self._name, len(keys))
        self._count_stalled()
        self._count_stages()
        if context.stats.restarted_keys > restarted:
            # Log the restarted keys in a second, when the other shards have loaded, so one line covers all.
            self._set_timer(1.0)
