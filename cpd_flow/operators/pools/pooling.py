"""The state that the steps of `detect` share within a process, when it watches pools.

A *pool* is a group of sensors that are judged together. One step, made of *shards* that each hold a share of
the keys, scores each sensor. A later step gathers the scores on a `Board`, which finds the pools' changes.

That step publishes an event only once it is stored, so it needs Bytewax's recovery unless the input is
finite. The check that recovery is on is here too.
"""

from collections.abc import Callable
from typing import Any

from cpd_flow.methods.pooled.board import Board
from cpd_flow.methods.pooled.rules import Rules
from cpd_flow.operators.stored.packing import Snapshot

NO_RECOVERY = (
    "pools publish an event only once a snapshot of it is durable, so they need recovery. Turn on "
    "Bytewax's recovery or, if the input ends and is read only once, pass finite=True to detect()"
)


class Pooling:
    """Holds the pools' rules, and notices whether snapshots are being stored.

    `finite` says that the input ends and is read only once, so that no recovery is needed.
    """

    def __init__(self, rules: Rules, finite: bool) -> None:
        self.rules, self.finite = rules, finite
        self.board: Board | None = None  # set only in the process that runs the step for pools
        self._taken = self._stored = False

    def track_pickling(self, snapshot: Snapshot) -> Snapshot:
        """Wrap a shard's snapshot, so as to notice whether Bytewax pickles it.

        Bytewax never says whether recovery is on, but it pickles snapshots only if it is.
        """
        self._taken = True
        tracked = _Tracked(snapshot)
        tracked.when_pickled = lambda: setattr(self, "_stored", True)
        return tracked

    def check_recovery(self) -> None:
        """Raise if recovery is needed and is off.

        Call it from a step downstream of the shards. By then Bytewax has pickled their snapshots, if it will.
        """
        if self._taken and not self._stored and not self.finite:
            raise ValueError(NO_RECOVERY)


class _Tracked(tuple[Any, ...]):
    """A snapshot that calls `when_pickled` as it is pickled. It is stored as a plain tuple."""

    when_pickled: Callable[[], None]

    def __reduce__(self) -> tuple[Any, ...]:
        self.when_pickled()
        return tuple, (tuple(self),)
