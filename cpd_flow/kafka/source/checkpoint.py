"""Private. Knowing when a snapshot is durable.

Bytewax never says so, but it follows from the order in which it does things:

1. An epoch ends, and it asks each source partition for its snapshot. That is `taken`.
2. The epoch's items pass through every step, and the sinks write them.
3. It stores the snapshots of every worker of every process, and then the epoch's number.
4. Only then does it ask the partition for more (`asked_for_more`), or return (`dataflow_returned`).
"""

import time
from collections.abc import Callable
from dataclasses import dataclass

from cpd_flow.kafka.messages import Partition


@dataclass(frozen=True)
class Durable:
    """A restart would read this partition from this offset."""

    partition: Partition
    offset: int
    pause: float  # the seconds from taking the snapshot to knowing that it is durable


class Checkpoint:
    def __init__(self) -> None:
        self.durable_at = time.monotonic()  # or when it was made, until the first snapshot
        self._taken: dict[Partition, tuple[int, float]] = {}  # the offset, and when
        self._listeners: list[Callable[[Durable], None]] = []

    def when_durable(self, listener: Callable[[Durable], None]) -> None:
        """Call `listener` for each partition of each snapshot, before that partition is read further."""
        self._listeners.append(listener)

    def taken(self, partition: Partition, offset: int) -> None:
        self._taken[partition] = offset, time.monotonic()

    def asked_for_more(self, partition: Partition) -> None:
        if partition not in self._taken:
            return
        offset, taken_at = self._taken.pop(partition)
        self.durable_at = time.monotonic()
        for listener in self._listeners:
            listener(Durable(partition, offset, self.durable_at - taken_at))

    def dataflow_returned(self) -> None:
        for partition in list(self._taken):
            self.asked_for_more(partition)
