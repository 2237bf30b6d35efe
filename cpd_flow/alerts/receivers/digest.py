"""What receivers of one-off messages share: many events become one message, with a title."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from cpd_flow.alerts.options import NotifyOptions
from cpd_flow.alerts.parsing import AnyEvent, Received, RecentIds
from cpd_flow.alerts.receivers.base import Receiver
from cpd_flow.alerts.wording import Wording, describe_labels
from cpd_flow.core.events import Alarm, ChangePoint
from cpd_flow.core.plurals import plural

_MOST_MESSAGES = 10  # with more groups than this at once, they share one message
_OUTCOMES = {"alarm": "changed", "change_point": "changed", "silent": "went silent", "resumed": "came back"}


@dataclass(frozen=True)
class Digest:
    """One message. With a single line, the title is that line."""

    title: str
    lines: list[str]
    labels: dict[str, str]  # those that all its events share
    events: list[AnyEvent]


class DigestReceiver(Receiver):
    """A receiver that cannot update what it was sent, so a change-point is a follow-up to its alarm."""

    def __init__(self, options: NotifyOptions, wording: Wording) -> None:
        self.gather_seconds = options.group_wait
        self.wording = wording
        self._group_by = options.group_by
        self._announced = RecentIds()

    @abstractmethod
    def send(self, digest: Digest) -> None: ...

    def divide(self, entries: list[Received]) -> list[list[Received]]:
        """A key stays in the group of its first event here, so that its events keep their order."""
        groups: dict[frozenset[tuple[str, str]], list[Received]] = {}
        group_of_key: dict[str, frozenset[tuple[str, str]]] = {}
        for entry in entries:
            labels = (entry.event.labels or {}).items()
            chosen = frozenset(pair for pair in labels if not self._group_by or pair[0] in self._group_by)
            groups.setdefault(group_of_key.setdefault(entry.event.key, chosen), []).append(entry)
        if len(groups) > _MOST_MESSAGES:
            return [entries]
        # Oldest first: a message that is refused then leads after a restart, and no other is sent again.
        return sorted(groups.values(), key=lambda group: group[0].written_at)

    def recall(self, entry: Received) -> None:
        if isinstance(entry.event, Alarm):
            self._announced.add(entry.event.id)

    def deliver(self, entries: list[Received]) -> None:
        self.send(self._digest([entry.event for entry in entries]))
        for entry in entries:
            self.recall(entry)

    def _digest(self, events: list[AnyEvent]) -> Digest:
        located = {event.alarm_id for event in events if isinstance(event, ChangePoint)}
        told = [
            event for event in events if event.id not in located
        ]  # a change-point says all its alarm does
        lines = ["Follow-up: " * self._follows_up(event) + self.wording.sentence(event) for event in told]
        labels = _shared_labels(events)
        return Digest(lines[0] if len(lines) == 1 else self._title(told, labels), lines, labels, events)

    def _follows_up(self, event: AnyEvent) -> bool:
        return isinstance(event, ChangePoint) and event.alarm_id in self._announced

    def _title(self, events: Sequence[AnyEvent], labels: dict[str, str]) -> str:
        """Such as "37 sensors at site north: 30 changed, 7 went silent"."""
        keys: dict[str, set[str]] = {}
        for event in events:
            keys.setdefault(_OUTCOMES[event.type], set()).add(event.key)
        title = plural(len({event.key for event in events}), "sensor")
        if labels:
            title += f" at {describe_labels(labels)}"
        if len(keys) == 1:
            title += f" {next(iter(keys))}"
        else:
            title += ": " + ", ".join(f"{len(found):,} {outcome}" for outcome, found in keys.items())
        return "Follow-up: " * all(map(self._follows_up, events)) + title


def _shared_labels(events: Sequence[AnyEvent]) -> dict[str, str]:
    shared = set((events[0].labels or {}).items())
    for event in events:
        shared &= (event.labels or {}).items()
    return dict(sorted(shared))
