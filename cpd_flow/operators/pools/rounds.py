"""Private. Following the source's sweeps. A *round* is one of every partition, through every shard."""

from collections import Counter

from cpd_flow.core.readings import Sweep
from cpd_flow.operators.routing import SHARDS


class Rounds:
    """Follows the source's reports of progress, to learn when everything written so far has been read.

    A `Sweep` says that some partitions were read to their ends. A *round* is complete when a sweep of every
    partition has come through every shard.
    """

    def __init__(self) -> None:
        self.are_reported = self.are_over = False
        self._copies: Counter[Sweep] = Counter()
        self._swept: set[tuple[str, int]] = set()
        self._ended: set[tuple[str, int]] = set()

    def is_ended_by(self, sweep: Sweep) -> bool:
        """Count one shard's copy of a sweep, and return whether it completes a round.

        Each shard forwards a sweep after the scores that preceded it, so those scores have arrived too.
        """
        self.are_reported = True
        if not sweep.partitions:
            return False
        self._copies[sweep] += 1
        if self._copies[sweep] < SHARDS:
            return False
        del self._copies[sweep]
        (self._ended if sweep.is_last else self._swept).update(sweep.partitions)
        if len(self._swept | self._ended) < sweep.everyone:
            return False
        self._swept, self.are_over = set(), len(self._ended) >= sweep.everyone
        return True
