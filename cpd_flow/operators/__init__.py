"""The Bytewax operator `detect`, which watches each key of a stream for changes.

Start reading at `detect_with`, which lays out the steps. `batcher` checks the readings, `routing` sends each
key to one of 64 shards, and `shard` runs the detectors of a shard's keys. Only the names in `__all__` and the
module `recovery` are public.

>>> import bytewax.operators as op
>>> import cpd_flow.operators as cpd
>>> from bytewax.dataflow import Dataflow
>>> from bytewax.testing import TestingSink, TestingSource, run_main
>>> from cpd_flow import Settings
>>> flow, found = Dataflow("example"), []
>>> readings = op.input("in", flow, TestingSource([("pump", 20.0)] * 300 + [("pump", 25.0)] * 100))
>>> out = cpd.detect("cpd", readings, Settings(epsilon=float("inf"), window=100))
>>> op.output("out", out.change_points, TestingSink(found))
>>> run_main(flow)
>>> [(key, change.index) for key, change in found]
[('pump', 300)]
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, Literal

import bytewax.operators as op
from bytewax.dataflow import Stream, operator

from cpd_flow.core.events import Alarm, ChangePoint, Silence, Summary
from cpd_flow.core.readings import Rejected, Sweep
from cpd_flow.core.settings import Settings
from cpd_flow.methods.pooled.scoring import Scores
from cpd_flow.operators.admission import WorkerCounter
from cpd_flow.operators.batcher import Batcher
from cpd_flow.operators.context import Context, Stats
from cpd_flow.operators.pools.pooling import Pooling
from cpd_flow.operators.pools.step import PoolStep
from cpd_flow.operators.routing import into_shards
from cpd_flow.operators.shard import Shard
from cpd_flow.operators.silence.silences import SilenceRules
from cpd_flow.operators.stored import pools

__all__ = ["DetectOut", "Stats", "detect"]


@dataclass(frozen=True)
class DetectOut:
    """Keyed streams. `events` has both the alarms and the change-points, each key's in order."""

    alarms: Stream[tuple[str, Alarm]]
    change_points: Stream[tuple[str, ChangePoint]]
    events: Stream[tuple[str, Alarm | ChangePoint]]
    rejected: Stream[tuple[str, Rejected]]
    summaries: Stream[tuple[str, Summary]]
    silences: Stream[tuple[str, Silence]]


def detect(
    step_id: str,
    up: Stream[tuple[str, Any]],
    settings: Settings | Callable[[str], Settings],
    *,
    secret: bytes | str | None = None,
    late: Literal["keep", "drop"] = "keep",
    evict_after: timedelta | None = None,
    max_keys: int | None = None,
    stats: Stats | None = None,
    value: Callable[[Any], Any] | None = None,
    summaries: bool = False,
    silent_after: timedelta | str | Callable[[str], timedelta | str | None] | None = None,
    labels: Mapping[str, str] | Callable[[str], Mapping[str, str] | None] | None = None,
    duplicates: Literal["auto", "keep", "drop"] = "auto",
    finite: bool = False,
) -> DetectOut:
    """Watch each key of a stream for changes.

    With recovery on, events come at least once. Given a `secret`, and each key's readings in one order,
    a repeat is identical to the first and spends no privacy. Without one, each start has fresh noise, so
    readings that are replayed spend epsilon again.

    Args:
        step_id: Unique in the dataflow. Stored state is found by it, and it keys the noise.
        up: (key, value) pairs. A value is a number, a list or array of numbers, or a `Reading`.
            Anything else goes to `rejected`, and its key carries on.
        settings: One `Settings`, or a function from key to `Settings`. Pools need just one.
        secret: Keys the noise. Use 32 random bytes, the same in every process and after every restart.
            Changing it starts a new run for every key.
        late: What to do with a reading whose timestamp is before its key's latest.
        evict_after: Forget a key that has been idle this long. Only time in which readings flow counts.
        max_keys: Reject the readings of new keys while this process holds this many.
        stats: Counters to update.
        value: Picks the reading out of each item, such as `lambda item: item[1]` for a Bytewax window's
            (window_id, value).
        summaries: Publish the `adaptive` method's private level and spread of each block.
        silent_after: Tell in `silences` of a key that has been quiet this long, and of its return. It may
            be a function from key to duration, which gives None for a key that may be quiet for ever.
            Give a `KafkaSource` `report_progress=True`, so that a backlog or an outage does not count.
        labels: Public tags for every event, or a function from key to its tags. They are added to those
            of the `Reading` that raised the event.
        duplicates: What to do with a reading whose timestamp its key has already had. `auto` drops it,
            unless the key repeats timestamps by habit.
        finite: The input ends, and is read only once. Pools then need no recovery, and publish at its end.
            Otherwise give their `KafkaSource` `report_progress=True`, so that a backlog closes no bin early.
    """
    context = Context(
        settings, secret=secret, late=late, evict_after=evict_after, max_keys=max_keys, stats=stats,
        summaries=summaries, silence=None if silent_after is None else SilenceRules(silent_after),
        labels=labels, duplicates=duplicates, finite=finite,
    )  # fmt: skip
    return detect_with(step_id, up, Batcher(value), context)


# Bytewax keeps an operator's arguments and shows them in its repr, so the secret goes in wrapped.
@operator
def detect_with(step_id: str, up: Stream[tuple[str, Any]], batcher: Batcher, context: Context) -> DetectOut:
    """Add the steps of `detect` to a flow, for callers in this package that make their own `Context`."""
    context.step = step_id
    shards = op.flat_map_batch("shard", up, lambda items: into_shards(batcher, context, items))
    # Stored state is found by this step's name, which dates from when every method had a window.
    results = op.stateful_batch("windows", shards, lambda snapshot: Shard(context, snapshot))
    if pooling := context.pooling:
        results = _with_pools(results, context, pooling)

    def only(name: str, kind: Any) -> Stream[Any]:
        return op.flat_map_batch(
            name, results, lambda batch: [item for _, item in batch if isinstance(item[1], kind)]
        )

    out = DetectOut(
        alarms=only("only_alarms", Alarm),
        change_points=only("only_change_points", ChangePoint),
        events=only("only_events", Alarm | ChangePoint),
        rejected=only("only_rejected", Rejected),
        summaries=only("only_summaries", Summary),
        silences=only("only_silences", Silence),
    )
    if context.admission.limited:
        op.output("count_workers", out.alarms, WorkerCounter(context.admission))
    return out


def _with_pools(results: Stream[Any], context: Context, pooling: Pooling) -> Stream[Any]:
    """Send the shards' scores to the step that watches pools, and merge its events with the shards'."""

    def for_pools(batch: list[Any]) -> list[tuple[str, Any]]:
        return [(pools.KEY, item) for _, (_, item) in batch if isinstance(item, Scores | Sweep)]

    scores = op.flat_map_batch("for_pools", results, for_pools)
    of_pools = op.stateful_batch("pools", scores, lambda snapshot: PoolStep(context, pooling, snapshot))
    return op.merge("with_pools", results, of_pools)
