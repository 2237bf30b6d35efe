"""The base class of every receiver of alerts.

A receiver only turns events into requests. Reading the topic, gathering, retrying and committing are done for
it by alerts/delivery.py, which calls the methods below.
"""

import math
from abc import ABC, abstractmethod

from cpd_flow.alerts.parsing import Received

MOST_PER_REQUEST = 500


class Receiver(ABC):
    """Somewhere that events go. It gets each event once, and never a summary."""

    name: str  # in the log, and at the end of its consumer group's name
    gather_seconds = 0.0  # how long the first of some events waits for others
    pause_seconds = 0.0  # between two messages
    refresh_seconds = math.inf  # between two calls of `refresh`

    @abstractmethod
    def deliver(self, entries: list[Received]) -> None:
        """Send one message. After `TryLater` it is called again with the same entries."""

    def divide(self, entries: list[Received]) -> list[list[Received]]:
        """Share gathered entries among messages, keeping each key's in order."""
        return in_requests(entries)

    def begin(self, topic: str, topic_id: int) -> None:  # noqa: B027
        """Learn where the events come from, before any other call."""

    def recall(self, entry: Received) -> None:  # noqa: B027
        """Learn of an entry that was delivered before this process started. Send nothing."""

    def refresh(self) -> None:  # noqa: B027
        """Send again whatever the receiver may have forgotten."""


def in_requests(entries: list[Received]) -> list[list[Received]]:
    """Cut a list of events into lists that are short enough for one request each."""
    return [entries[start : start + MOST_PER_REQUEST] for start in range(0, len(entries), MOST_PER_REQUEST)]
