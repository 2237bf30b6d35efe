"""Reading the last durable snapshot from another process, whether or not a worker is running.

It takes no lock and writes nothing. Each shard is read in a short transaction of its own, since a long one
would keep the worker from emptying SQLite's log. So two shards may come from neighbouring snapshots.

A *shard* is one of 64 shares of the keys. A *cohort* is a group of keys with the same settings. A *pool* is a
group of sensors that are judged together.
"""

import pickle
import sqlite3
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from cpd_flow.methods.pooled.scoring import TABLE
from cpd_flow.operators.recovery import resume_epoch
from cpd_flow.operators.routing import SHARDS
from cpd_flow.operators.stored import packing, pools
from cpd_flow.worker.state.access import SNAPSHOTS, Damaged, check_has_snapshots, explaining_errors
from cpd_flow.worker.state.snapshot_database import DATABASE, DETECT_STEP, POOLS_STEP, has_table, reading

T = TypeVar("T")

_TRIES, _PAUSE = 4, 0.1  # a worker that starts or stops meanwhile can spoil one read


class LastSnapshot:
    def __init__(self, path: str) -> None:
        """This and every method raise `StateError` if the directory cannot be read."""
        self._root = Path(path)
        with explaining_errors(self._root):
            check_has_snapshots(self._root)

    def taken_at(self) -> float | None:
        """Return the time of the last snapshot in seconds since 1970, or None if there is none yet."""
        return self._read(self._time)

    def shards(self) -> Iterator[packing.StoredShard]:
        for number in range(SHARDS):
            if (shard := self.shard(str(number))) is not None:
                yield shard

    def shard(self, name: str) -> packing.StoredShard | None:
        return self._latest(DETECT_STEP, name, packing.unpack)

    def pools(self) -> pools.StoredPools | None:
        """Return the stored pools.

        Return None if pools have since been turned off, though their state remains.
        """
        cohorts = (cohort for shard in self.shards() for cohort in shard.cohorts)
        stored = self._latest(POOLS_STEP, pools.KEY, pools.unpack)
        has_keys = False
        for cohort in cohorts if stored else ():
            if any(name.startswith(TABLE) for name in cohort.preparation):
                return stored
            has_keys = True
        return None if has_keys else stored

    def _latest(self, step: str, name: str, unpack: Callable[[packing.Snapshot], T]) -> T | None:
        def latest(connection: sqlite3.Connection, epoch: int) -> T | None:
            query = """SELECT ser_change FROM snaps WHERE step_id = ? AND state_key = ? AND snap_epoch < ?
                ORDER BY snap_epoch DESC LIMIT 1"""
            (blob,) = connection.execute(query, (step, name, epoch)).fetchone() or (None,)
            return unpack(pickle.loads(blob)) if blob else None

        return self._read(latest)

    def _time(self, connection: sqlite3.Connection, epoch: int) -> float | None:
        if not connection.execute("SELECT 1 FROM snaps WHERE snap_epoch < ?", (epoch,)).fetchone():
            return None
        if has_table(connection, "times"):
            (seconds,) = connection.execute(
                "SELECT MAX(seconds) FROM times WHERE epoch < ?", (epoch,)
            ).fetchone()
            if seconds is not None:
                return float(seconds)
        return (self._root / SNAPSHOTS / DATABASE).stat().st_mtime  # an earlier release took it

    def _read(self, query: Callable[[sqlite3.Connection, int], T]) -> T:
        """Run `query` in one transaction, with a few tries.

        It is passed the first epoch that is not durable.
        """
        with explaining_errors(self._root):
            for _ in range(_TRIES):
                try:
                    with reading(self._root / SNAPSHOTS) as connection:
                        connection.execute("BEGIN")
                        return query(connection, resume_epoch([connection]))
                except Exception as error:  # damaged pickles raise almost anything
                    failure = error
                    time.sleep(_PAUSE)
            if isinstance(failure, sqlite3.OperationalError):
                raise failure
            raise Damaged(
                str(failure) if isinstance(failure, packing.BadSnapshot) else "its snapshots cannot be read"
            )
