"""The base class of every receiver of alerts.

A receiver only turns events into requests. Reading the topic, batching, retrying and committing are done for
it by alerts/delivery.py, which calls the methods below.
"""

import math
from abc import ABC, abstractmethod

from cpd_flow.alerts.parsing import Received

MAX_PER_REQUEST = 500


class Receiver(ABC):
    """Sends events to one service, such as Slack. An *entry* is an event with its place in the topic.

    Each event is delivered once, except that a crash may repeat those in flight. Summaries, which report a
    sensor's level and are no alerts, never come here.
    """

    name: str  # in the log, and at the end of its consumer group's name
    gather_seconds = 0.0  # how long to collect more events after the first one of a batch
    pause_seconds = 0.0  # between two requests
    refresh_seconds = math.inf  # between two calls of `refresh`

    @abstractmethod
    def deliver(self, entries: list[Received]) -> None:
        """Send one request. Raise `alerts.http.TryLater` to be called again with the same entries."""

    def divide(self, entries: list[Received]) -> list[list[Received]]:
        """Split a batch into requests, keeping the entries of each key in order."""
        return split_into_requests(entries)

    def begin(self, topic: str, topic_id: int) -> None:  # noqa: B027
        """Learn where the events come from, before any other call."""

    def note_delivered(self, entry: Received) -> None:  # noqa: B027
        """Learn of an entry that was delivered before this process started. Send nothing."""

    def refresh(self) -> None:  # noqa: B027
        """Send again any alerts that the service may have let expire."""


def split_into_requests(entries: list[Received]) -> list[list[Received]]:
    """Cut a list of events into lists that are short enough for one request each."""
    return [entries[start : start + MAX_PER_REQUEST] for start in range(0, len(entries), MAX_PER_REQUEST)]
