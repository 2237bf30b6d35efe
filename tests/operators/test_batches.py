"""A whole batch must do just what its pairs do, since a replay may batch records differently."""

import pickle
from collections import defaultdict
from zlib import crc32

import numpy as np
import pytest
from rich.pretty import pretty_repr

from cpd_flow import Reading, Rejected, Settings
from cpd_flow.core.batch import Batch
from cpd_flow.operators.batcher import Batcher
from cpd_flow.operators.context import Context
from cpd_flow.operators.routing import into_shards
from cpd_flow.operators.shard import Shard
from tests.support.flows import as_pairs

KEYS = ["a", "b", "pümp", *(f"s{number}" for number in range(30))]


def batch_of(keys, values=1.0, times=2.0, topic="t", partition=0, first=0):
    values, offsets = np.broadcast_to(values, len(keys)), range(first, first + len(keys))
    return Batch.of_partition(
        keys, values, times, topic=topic, partition=partition, offsets=offsets, source=""
    )


def troubled_stream(seed):
    """Batches with steps, late and odd times, and keys that move, among pairs that have no time."""
    rng, count = np.random.default_rng(seed), 0
    yield from ((key, Reading(0.5, None, ("t", 0, -1))) for key in KEYS[:3])
    for number in range(150):
        size, level = int(rng.integers(1, 400)), 20 * (number // 45 % 2)
        times = (
            1e9
            + count
            + np.arange(size)
            + rng.choice([0, -count, -1e9 - 1e6, 1e8], size, p=[0.97] + [0.01] * 3)
        )
        lane = "u" if number % 31 == 30 else "t", int(number % 23 == 22)
        yield batch_of(
            rng.choice(KEYS, size).tolist(), rng.normal(level, 1 + level, size), times, *lane, count
        )
        count += size
        if number % 10 == 0:
            yield "a", Reading([1.0, np.nan, 2.0])


def outcome(batches, settings, late):
    context, results = Context(settings, secret="secret", late=late), defaultdict(list)
    context.tick = lambda: 0.0
    shards = defaultdict(lambda: Shard(context, None))
    for batch in batches:
        for name, share in pickle.loads(
            pickle.dumps(into_shards(Batcher(None), context, batch))
        ):  # as between processes
            for key, result in shards[name].on_batch([share])[0]:
                results[key, type(result) is Rejected and result.reason].append(result)
    return results, context.stats, {name: shard.snapshot() for name, shard in shards.items()}


@pytest.mark.slow
@pytest.mark.parametrize("late", ["keep", "drop"])
@pytest.mark.parametrize(
    "fields", [{"window": 200}, {"window": 200, "method": "paper"}, {"window": 200, "watch": "spread"}]
)
def test_batches_give_the_events_counts_and_state_of_their_pairs(fields, late):
    settings, items = Settings(epsilon=20, **fields), list(troubled_stream(0))
    results, stats, _ = expected = outcome([as_pairs(items)], settings, late)
    assert outcome([items[:40], items[40:41], items[41:]], settings, late) == expected
    assert stats.late and stats.partition_moves and stats.rejected["not_finite"]
    assert any(reason is False for _, reason in results)


@pytest.mark.parametrize("keys", [[*KEYS, "", "温度" * 90], [*KEYS, "a\0b"]])
def test_a_key_goes_to_the_shard_that_holds_its_state(keys):
    found = {
        key: name
        for name, (_, part) in into_shards(Batcher(None), Context(Settings(epsilon=1)), [batch_of(keys)])
        for key in part.keys
    }
    assert found == {key: str(crc32(key.encode()) % 64) for key in keys}


def test_one_batch_can_feed_two_steps():
    batch = batch_of(["a", "a"], times=[5.0, 4.0])
    before = batch.entries.tobytes(), batch.readings.tobytes()
    assert outcome([[batch]], Settings(epsilon=1), "drop")[1].rejected == {"late": 1}
    assert (batch.entries.tobytes(), batch.readings.tobytes()) == before


@pytest.mark.parametrize("show", [repr, pretty_repr])
def test_a_batch_shows_no_value(show):
    assert "27.25" not in show(batch_of(["a"], 27.25))
