"""Private. What the shards and the step of pools share within a process."""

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
        self.board: Board | None = None  # in the process that has the step
        self._taken = self._stored = False

    def witnessed(self, snapshot: Snapshot) -> Snapshot:
        """Bytewax never says whether recovery is on. But only then does it pickle a snapshot."""
        self._taken = True
        watched = _Watched(snapshot)
        watched.when_pickled = lambda: setattr(self, "_stored", True)
        return watched

    def check_recovery(self) -> None:
        """Call from a later step than the shards', by when their snapshots have been handled."""
        if self._taken and not self._stored and not self.finite:
            raise ValueError(NO_RECOVERY)


class _Watched(tuple[Any, ...]):
    """It is stored as a plain tuple."""

    when_pickled: Callable[[], None]

    def __reduce__(self) -> tuple[Any, ...]:
        self.when_pickled()
        return tuple, (tuple(self),)
