"""What the shards and the step that watches pools share within a process.

Besides the pools' rules, it holds the check that Bytewax's recovery is on. Pools publish an event only once
it is stored, so they cannot work without recovery unless the input is finite.
"""

from collections.abc import Callable
from typing import Any

from cpd_flow.methods.pooled.board import Board
from cpd_flow.methods.pooled.rules import Rules
from cpd_flow.operators.stored.packing import Snapshot

NO_RECOVERY = (
    "pools publish an event only once a snapshot of it is durable, so they need recovery. Turn it on or, "
    "if the input ends and is read only once, give detect finite=True"
)


class Pooling:
    """`finite` says that the input ends and is read once."""

    def __init__(self, rules: Rules, finite: bool) -> None:
        self.rules, self.finite = rules, finite
        self.board: Board | None = None  # set only in the process that runs the step for pools
        self._taken = self._stored = False

    def witnessed(self, snapshot: Snapshot) -> Snapshot:
        """Wrap a shard's snapshot, so as to notice whether Bytewax pickles it.

        Bytewax never says whether recovery is on, but it pickles snapshots only if it is.
        """
        self._taken = True
        watched = _Watched(snapshot)
        watched.when_pickled = lambda: setattr(self, "_stored", True)
        return watched

    def check_recovery(self) -> None:
        """Raise if recovery is needed and is off.

        Call it from a step after the shards', which have been stored.
        """
        if self._taken and not self._stored and not self.finite:
            raise ValueError(NO_RECOVERY)


class _Watched(tuple[Any, ...]):
    """A snapshot that calls `when_pickled` as it is pickled. It is stored as a plain tuple."""

    when_pickled: Callable[[], None]

    def __reduce__(self) -> tuple[Any, ...]:
        self.when_pickled()
        return tuple, (tuple(self),)
