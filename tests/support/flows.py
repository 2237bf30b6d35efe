"""Small dataflows, and readings to put through them."""

from datetime import timedelta

import bytewax.operators as op
import numpy as np
from bytewax.dataflow import Dataflow
from bytewax.recovery import RecoveryConfig, init_db_dir
from bytewax.testing import TestingSink, TestingSource, cluster_main, run_main

import cpd_flow.operators as cpd
from cpd_flow import Reading
from cpd_flow.core.batch import Batch
from cpd_flow.operators.batcher import Batcher
from cpd_flow.operators.shard import Shard


def stepping(keys, length, every, seed=0):
    """Interleaved (key, value) pairs. Each key's level jumps by 5 deviations, back and forth."""
    rng = np.random.default_rng(seed)
    levels = 5 * ((np.arange(length)[:, None] + 7 * np.arange(keys)) // every % 2)
    table = (rng.normal(size=(length, keys)) + levels).round(3).tolist()
    return [(f"s{number}", value) for row in table for number, value in enumerate(row)]


def as_pairs(items):
    """The items, with each batch spelled out."""

    def spelled(batch):
        return [(key, Reading(value, time, position)) for key, value, time, position in batch.rows()]

    return [pair for item in items for pair in (spelled(item) if type(item) is Batch else [item])]


def into_one_shard(context):
    """A function that gives pairs to a shard, stores it, loads it again, and returns what came out."""

    def send(pairs, then_idle=0):
        out, _ = send.shard.on_batch([("0", Batcher(None).batch_of(pairs))])
        context.clock += then_idle
        send.shard = Shard(context, send.shard.snapshot())
        return [result for _, result in out]

    send.shard = Shard(context, None)
    return send


def recovery_in(directory):
    if not any(directory.glob("*.sqlite3")):
        init_db_dir(directory, 1)
    return RecoveryConfig(directory)


def detect(items, settings, batch=100, workers=1, recovery=None, epoch=10.0, **options):
    """The four output streams of `cpd.detect`, as lists of values by name."""
    flow, found = Dataflow("test"), {}
    out = cpd.detect("cpd", op.input("in", flow, TestingSource(items, batch)), settings, **options)
    for name, stream in vars(out).items():
        op.output(name, stream, TestingSink(found.setdefault(name, [])))
    running = {
        "epoch_interval": timedelta(seconds=epoch),
        "recovery_config": recovery and recovery_in(recovery),
    }
    if workers == 1:
        run_main(flow, **running)
    else:
        cluster_main(flow, [], 0, worker_count_per_proc=workers, **running)
    assert all(key == event.key for key, event in found["events"])
    return {name: [value for _, value in pairs] for name, pairs in found.items()}


def by_key(events):
    return sorted(events, key=lambda event: event.key)
