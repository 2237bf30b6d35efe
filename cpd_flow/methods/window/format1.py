"""A key's state as format 1 stored it, in snapshots and in pickles. This layout never changes."""

from collections.abc import Sequence
from typing import Any

from cpd_flow.methods.window.watch import StoredRun, StoredWatch


def read_watch(state: Sequence[Any], generation: int) -> StoredWatch:
    count, due, old_run, values, times = state
    run = None
    if old_run is not None:
        identity, seed, _, checks, pending = old_run
        run = StoredRun(identity, seed, checks, pending and tuple(pending))
    return StoredWatch(generation, count, due, run, memoryview(values), memoryview(times) if times else None)
