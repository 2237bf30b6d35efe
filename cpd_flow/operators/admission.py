"""Deciding which new keys are accepted when `max_keys` limits how many a process may hold.

After a crash, the replay must accept the same keys as the first pass did, even though its batches are cut at
other points and its partitions arrive in another order. Two things ensure that:

- With one worker, the last places go to keys in the order that they arrived, whichever shard runs first.
- With `AdmittedKeys`, a key's place is written to disk before its first reading is used. After a restart, the
  place is reserved for that key.

A *shard* is one of 64 shares of the keys.
"""

import math
import threading
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import Any, Protocol

from bytewax.outputs import DynamicSink, StatelessSinkPartition


class AdmittedKeys(Protocol):
    """A record of the keys that have a place, by shard. Unlike a snapshot, it is current after a crash."""

    def read(self) -> dict[str, set[str]]: ...

    def add(self, shard: str, keys: Sequence[str]) -> None: ...

    def replace(self, shard: str, keys: Sequence[str]) -> None: ...


class Admission:
    """Hands out the places of one process.

    A place is first *promised* to a key, and from then on counts against the limit. It is *claimed* when the
    key's shard begins to hold the key.
    """

    def __init__(self, limit: float, admitted: AdmittedKeys | None) -> None:
        self._limit, self._admitted = limit, admitted
        self._promised: dict[str, set[str]] = defaultdict(set, admitted.read() if admitted else {})
        self._taken = sum(map(len, self._promised.values()))
        self._lock = threading.Lock()
        self._arrivals: list[tuple[Sequence[str], Any]] = []  # each batch's keys, and their shards' numbers
        self._held: dict[str, Collection[str]] = {}  # each shard's keys
        self.limited = limit < math.inf
        self.one_worker = False
        self.delivered = False  # whether the shards have run since the last arrival

    def expect(self, keys: Sequence[str], shards: Any) -> None:
        """Record a batch on its way to the shards, so that the order in which its keys arrived is known."""
        if self.delivered:
            self._arrivals, self.delivered = [], False
        if self.one_worker:
            self._arrivals.append((keys, shards))

    def admit(self, shard: str, held: Collection[str], keys: list[str]) -> list[str]:
        """Return those of a shard's new keys that get a place. The shard must add them to `held` at once."""
        with self._lock:
            self._held[shard] = held
            if 0 < self._limit - self._taken < sum(len(keys) for keys, _ in self._arrivals):
                self._promise_in_order()
            promised = self._promised[shard]
            others = [key for key in keys if key not in promised]
            self._promise(shard, others[: int(max(0, min(len(others), self._limit - self._taken)))])
            admitted = [key for key in keys if key in promised]
            self._claim(shard, admitted)
        return admitted

    def restore(self, shard: str, held: Collection[str]) -> None:
        """Give places to the keys loaded from a snapshot, even if that exceeds the present limit."""
        with self._lock:
            self._held[shard], promised = held, self._promised[shard]
            self._promise(shard, [key for key in held if key not in promised])
            self._claim(shard, held)

    def release(self, shard: str, evicted: int, *, unclaimed: bool) -> None:
        """Free the places of evicted keys.

        With `unclaimed`, also free those promised to keys that never came.
        """
        with self._lock:
            freed = evicted + (len(self._promised.pop(shard, ())) if unclaimed else 0)
            self._taken -= freed
            if freed and self._admitted:
                self._admitted.replace(shard, [*self._held.get(shard, ()), *self._promised[shard]])

    def _promise_in_order(self) -> None:
        for keys, shards in self._arrivals:
            for key, shard in zip(keys, map(str, shards.tolist()), strict=True):
                new = key not in self._held.get(shard, ()) and key not in self._promised[shard]
                if new and self._taken < self._limit:
                    self._promise(shard, [str.__str__(key)])
        self._arrivals = []

    def _promise(self, shard: str, keys: list[str]) -> None:
        if keys and self._admitted:
            self._admitted.add(shard, keys)
        self._promised[shard].update(keys)
        self._taken += len(keys)

    def _claim(self, shard: str, keys: Iterable[str]) -> None:
        self._promised[shard].difference_update(keys)
        if not self._promised[shard]:
            del self._promised[shard]  # an emptied set keeps its memory


class WorkerCounter(DynamicSink[Any], StatelessSinkPartition[Any]):
    """A sink that writes nothing, and tells `Admission` whether there is only one worker.

    It exists because Bytewax gives the number of workers only to sources and sinks.
    """

    def __init__(self, admission: Admission) -> None:
        self._admission = admission

    def build(self, step_id: str, worker_index: int, worker_count: int) -> "WorkerCounter":
        self._admission.one_worker = worker_count == 1
        return self

    def write_batch(self, items: list[Any]) -> None:
        pass
