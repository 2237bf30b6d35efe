"""A block of readings must do just what its pairs do, since a replay may batch records differently."""

import pickle
from collections import defaultdict
from zlib import crc32

import numpy as np
import pytest
from rich.pretty import pretty_repr

from cpd_flow import Reading, Rejected, Settings
from cpd_flow.operators.fleet import Fleet, Stats
from cpd_flow.operators.routing import Block, into_shards
from cpd_flow.operators.shard import Shard
from tests.support.flows import as_pairs

KEYS = ["a", "b", "pümp", *(f"s{number}" for number in range(30))]


def troubled_stream(seed):
    """Blocks with steps, late and odd times, and keys that move, among pairs that have no time."""
    rng, count = np.random.default_rng(seed), 0
    yield from ((key, Reading(0.5, None, ("t", 0, -1))) for key in KEYS[:3])
    for number in range(150):
        rows, level = [], 20 * (number // 45 % 2)
        for key in rng.choice(KEYS, rng.integers(1, 400)).tolist():
            count += 1
            time = rng.choice([1e9 + count, 1e9, -5.0, 1e12 + count], p=[0.97, 0.01, 0.01, 0.01])
            rows.append((key, rng.normal(level, 1 + level), float(time), count))
        yield Block("u" if number % 31 == 30 else "t", int(number % 23 == 22), rows)
        if number % 10 == 0:
            yield "a", Reading([1.0, np.nan, 2.0])


def outcome(batches, settings, late):
    stats, results = Stats(), defaultdict(list)
    fleet = Fleet(settings, "secret", late, None, None, stats)
    fleet.tick = lambda: 0.0
    shards = defaultdict(lambda: Shard(fleet, None))
    for batch in batches:
        for name, share in pickle.loads(pickle.dumps(into_shards(batch))):  # as between processes
            for key, result in shards[name].on_batch([share])[0]:
                results[key].append(result)
    return results, stats, {name: shard.snapshot() for name, shard in shards.items()}


@pytest.mark.parametrize("late", ["keep", "drop"])
@pytest.mark.parametrize("fields", [{}, {"method": "paper"}, {"watch": "spread"}])
def test_blocks_give_the_events_counts_and_state_of_their_pairs(fields, late):
    settings, items = Settings(epsilon=20, window=200, **fields), list(troubled_stream(0))
    results, stats, _ = expected = outcome([as_pairs(items)], settings, late)
    assert outcome([items[:40], items[40:41], items[41:]], settings, late) == expected
    assert stats.late and stats.partition_moves and stats.rejected["not_finite"]
    assert any(type(result) is not Rejected for some in results.values() for result in some)


def test_a_key_in_a_block_goes_to_the_shard_that_holds_its_state():
    shares = into_shards([Block("t", 0, [(key, 1.0, 2.0, 3) for key in KEYS])])
    found = {row[0]: name for name, (_, block) in shares for row in block.rows}
    assert found == {key: str(crc32(key.encode()) % 64) for key in KEYS}


def test_a_reading_in_a_block_keeps_its_key_from_eviction():
    fleet = Fleet(Settings(epsilon=1), None, "keep", None, None, Stats())
    shard = Shard(fleet, None)
    shard.on_batch([("0", Block("t", 0, [("busy", 1.0, 2.0, 0), ("idle", 1.0, 2.0, 1)]))])
    fleet.clock, fleet.idle_limit = 1000.0, 100.0
    shard.on_batch([("0", Block("t", 0, [("busy", 1.0, 3.0, 2)]))])
    shard.snapshot()
    assert list(shard._sensors) == ["busy"]


@pytest.mark.parametrize("show", [repr, pretty_repr])
def test_a_block_shows_no_value(show):
    assert "27.25" not in show(Block("t", 0, [("a", 27.25, 1.0, 0)]))
