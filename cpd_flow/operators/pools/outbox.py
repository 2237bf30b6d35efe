"""Holding back the events of pools until a snapshot that contains them is safely on disk.

A replay after a crash may not give a pool the same events. If the first ones had been published, the second
would spend epsilon again. Held back, an event that a crash undoes was never seen by anyone.
"""

from collections.abc import Iterable
from typing import Any

from cpd_flow.core.events import AnyEvent, event_from


class Outbox:
    def __init__(self, stored: Iterable[dict[str, Any]] = ()) -> None:
        """`stored` are the events of a snapshot, so they are durable and may be published at once."""
        self.events = list(map(event_from, stored))
        # How many events, from the front, are known to be on disk, and how many have been put in a snapshot.
        self._durable = self._stored = len(self.events)

    def take_durable(self) -> list[AnyEvent]:
        taken, self.events = self.events[: self._durable], self.events[self._durable :]
        self._durable, self._stored = 0, self._stored - len(taken)
        return taken

    def dump(self) -> list[dict[str, Any]]:
        """Return the events to store. Call it once for each snapshot.

        Bytewax asks for a snapshot only when the previous one is durable, so that one's events are now
        released.
        """
        self._durable, self._stored = self._stored, len(self.events)
        return [event.to_dict() for event in self.events]
