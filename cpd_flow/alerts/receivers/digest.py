"""The receivers that are sent one-off messages: a JSON webhook, and Slack.

A fault at one site can raise hundreds of events at once, and nobody wants a message for each. So
`DigestReceiver` groups events by their labels, and makes each group one `Digest`, with a title and a line for
each event. `Webhook` and `Slack` only put a digest into the form that their service takes.
"""

import hashlib
import html
import json
import re
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from cpd_flow.alerts.http import Endpoint
from cpd_flow.alerts.options import NotifyOptions
from cpd_flow.alerts.parsing import Received, RecentIds
from cpd_flow.alerts.receivers.base import Receiver, split_into_requests
from cpd_flow.alerts.wording import Wording, describe_labels, is_of_a_pool
from cpd_flow.core.events import Alarm, AnyEvent, ChangePoint
from cpd_flow.core.plurals import plural

_MAX_MESSAGES = 10  # with more groups than this at once, they share one message
_MAX_SLACK_LINES = 20
_LONGEST_SLACK_TEXT = 3000  # Slack refuses a whole message that has a longer text in a block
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
        """Group events by their labels, into one message for each group.

        All of a key's events go with its first, even if its labels change, so that they keep their order.
        """
        groups: dict[frozenset[tuple[str, str]], list[Received]] = {}
        group_of_key: dict[str, frozenset[tuple[str, str]]] = {}
        for entry in entries:
            labels = (entry.event.labels or {}).items()
            chosen = frozenset(pair for pair in labels if not self._group_by or pair[0] in self._group_by)
            groups.setdefault(group_of_key.setdefault(entry.event.key, chosen), []).append(entry)
        if len(groups) > _MAX_MESSAGES:
            return [entries]
        # Send the oldest first. If it is refused, a restart begins with it and repeats no other message.
        return sorted(groups.values(), key=lambda group: group[0].written_at)

    def note_delivered(self, entry: Received) -> None:
        if isinstance(entry.event, Alarm):
            self._announced.add(entry.event.id)

    def deliver(self, entries: list[Received]) -> None:
        self.send(self._digest([entry.event for entry in entries]))
        for entry in entries:
            self.note_delivered(entry)

    def _digest(self, events: list[AnyEvent]) -> Digest:
        located = {event.alarm_id for event in events if isinstance(event, ChangePoint)}
        # An alarm is left out if its change-point is here too, since that says everything the alarm does.
        told = [event for event in events if event.id not in located]
        lines = [
            ("Follow-up: " if self._follows_up(event) else "") + self.wording.sentence(event)
            for event in told
        ]
        labels = _shared_labels(events)
        return Digest(lines[0] if len(lines) == 1 else self._title(told, labels), lines, labels, events)

    def _follows_up(self, event: AnyEvent) -> bool:
        return isinstance(event, ChangePoint) and event.alarm_id in self._announced

    def _title(self, events: Sequence[AnyEvent], labels: dict[str, str]) -> str:
        """Such as "37 sensors at site north: 30 changed, 7 went silent"."""
        keys: dict[str, set[str]] = {}
        for event in events:
            keys.setdefault(
                "came back" if getattr(event, "is_back", None) else _OUTCOMES[event.type], set()
            ).add(event.key)
        kinds = {"pool" if is_of_a_pool(event) else "sensor" for event in events}
        counts = {
            kind: {one.key for one in events if is_of_a_pool(one) == (kind == "pool")} for kind in kinds
        }
        title = " and ".join(plural(len(found), kind) for kind, found in sorted(counts.items()))
        if labels:
            title += f" at {describe_labels(labels)}"
        if len(keys) == 1:
            title += f" {next(iter(keys))}"
        else:
            title += ": " + ", ".join(f"{len(found):,} {outcome}" for outcome, found in keys.items())
        return ("Follow-up: " if all(map(self._follows_up, events)) else "") + title


def _shared_labels(events: Sequence[AnyEvent]) -> dict[str, str]:
    shared = set((events[0].labels or {}).items())
    for event in events:
        shared &= (event.labels or {}).items()
    return dict(sorted(shared))


class Webhook(DigestReceiver):
    """Posts each digest as JSON, with an id by which the service can recognise a repeat."""

    name = "webhook"

    def __init__(self, url: str, options: NotifyOptions, wording: Wording) -> None:
        super().__init__(options, wording)
        self._endpoint = Endpoint("webhook_url", url, options.webhook_token)

    def divide(self, entries: list[Received]) -> list[list[Received]]:
        return [part for group in super().divide(entries) for part in split_into_requests(group)]

    def send(self, digest: Digest) -> None:
        ids = json.dumps([event.id for event in digest.events])
        self._endpoint.post(
            {
                "schema": 1,
                "id": hashlib.blake2b(ids.encode(), digest_size=16).hexdigest(),
                "title": digest.title,
                "lines": digest.lines,
                "timezone": self.wording.timezone,
                "labels": digest.labels,
                "events": [event.to_dict() for event in digest.events],
            }
        )


class Slack(DigestReceiver):
    """Posts each digest to a Slack incoming webhook.

    Every block is `plain_text`, so that a sensor's name cannot become a mention, a link or formatting.
    """

    name = "slack"
    pause_seconds = 1.0  # Slack allows a webhook one message a second

    def __init__(self, url: str, options: NotifyOptions, wording: Wording) -> None:
        super().__init__(options, wording)
        self._endpoint = Endpoint("slack_url", url)

    def send(self, digest: Digest) -> None:
        title = _escaped(digest.title)
        blocks: list[dict[str, Any]] = [{"type": "section", "text": _plain_text(title)}]
        footer = f"Times are in {self.wording.timezone}."
        if len(digest.lines) > 1:
            lines = [_escaped(f"• {line}") for line in digest.lines[:_MAX_SLACK_LINES]]
            while len("\n".join(lines)) > _LONGEST_SLACK_TEXT:
                lines.pop()
            blocks.append({"type": "section", "text": _plain_text("\n".join(lines))})
            if left_out := len(digest.lines) - len(lines):
                footer = f"And {left_out:,} more, which cpd-flow events lists. {footer}"
        blocks.append({"type": "context", "elements": [_plain_text(footer)]})
        # `text` is what a phone's notification shows. It is not a block, so its parsing is turned off here.
        unparsed = {"mrkdwn": False, "parse": "none", "unfurl_links": False, "unfurl_media": False}
        self._endpoint.post({"text": title, "blocks": blocks, **unparsed})


def _plain_text(text: str) -> dict[str, Any]:
    return {"type": "plain_text", "text": text, "emoji": False}


def _escaped(text: str) -> str:
    """Escape &, < and > for Slack, and cut the text to length without leaving half of an `&amp;`."""
    text = html.escape(text, quote=False)
    return (
        text
        if len(text) <= _LONGEST_SLACK_TEXT
        else re.sub(r"&[a-z]*$", "", text[: _LONGEST_SLACK_TEXT - 1]) + "…"
    )
