"""Sending events to Prometheus Alertmanager as alerts, through its v2 API.

An alarm and its change-point share one alert. So do a sensor's going silent and its coming back, which this
module calls a *silence*. It has nothing to do with Alertmanager's own silences, which mute alerts. A pool's
alerts fire until it is back, and the events that say so have no alert of their own.

Alertmanager knows an alert by its labels, so ours keep the labels of their first event. It holds alerts only
in memory and ends each at its `endsAt`, so ours always state their end, and are sent again while they fire.
"""

import logging
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Any
from urllib.parse import urlencode

import msgspec

from cpd_flow.alerts.http import Endpoint, TooLarge, Undeliverable
from cpd_flow.alerts.options import NotifyOptions
from cpd_flow.alerts.parsing import Received
from cpd_flow.alerts.receivers.base import MAX_PER_REQUEST, Receiver
from cpd_flow.alerts.wording import Wording
from cpd_flow.core.events import Alarm, AnyEvent, ChangePoint, Silence
from cpd_flow.core.times import to_text

log = logging.getLogger("cpd_flow")

_OUR_LABELS = ("alertname", "key", "event_id", "topic", "watch", "direction")
_SILENT, _CHANGED = "SensorSilent", "SensorChanged"
_LEASE = timedelta(days=7)  # how long a silent sensor's alert outlasts this process, and a pool's its change
# Keep resending an ended silence for this long, in case Alertmanager's clock is behind ours.
_LINGER = timedelta(minutes=15)
_LONGEST_ALERT = 10 * 365 * 86_400.0
_DETAILS = (
    "timestamp", "index", "before", "after", "earliest_at", "latest_at", "detected_at",
    "last_heard_at", "resumed_at", "ratio",
)  # fmt: skip


@dataclass
class _Alert:
    labels: dict[str, str]
    event: AnyEvent  # the latest
    starts_at: datetime
    ends_at: datetime | None = None  # None while a sensor is silent

    def should_resend(self, now: datetime) -> bool:
        """Whether to go on sending it. A change's alert ends by itself, at the time Alertmanager was told."""
        if self.ends_at is None:
            return True
        was_ended = isinstance(self.event, Silence) or getattr(self.event, "is_back", None)
        return now < self.ends_at + (_LINGER if was_ended else timedelta())


class _ListedAlert(msgspec.Struct, rename="camel"):
    """An alert as Alertmanager lists it."""

    labels: dict[str, str]
    annotations: dict[str, str]
    starts_at: datetime


class Alertmanager(Receiver):
    def __init__(self, url: str, number: int, options: NotifyOptions, wording: Wording) -> None:
        """Send to one Alertmanager. In a cluster each needs every alert, and `number` says which, from 1."""
        self.name = "alertmanager" if number == 1 else f"alertmanager-{number}"
        self.refresh_seconds = options.resend_every
        self._endpoint = Endpoint("alertmanager", url, options.alertmanager_token, path="/api/v2/alerts")
        self._wording = wording
        self._alert_for = timedelta(seconds=min(options.alert_for, _LONGEST_ALERT))
        self._alerts: dict[str, _Alert] = {}  # by the id of the first event
        self._silences: dict[str, _Alert] = {}  # those that are firing, by key
        self._topic = self._topic_id = ""
        self._has_adopted = False

    def begin(self, topic: str, topic_id: int) -> None:
        self._topic, self._topic_id = topic, f"{topic_id:x}"

    def note_delivered(self, entry: Received) -> None:
        self._apply(entry.event, min(entry.written_at, datetime.now(UTC)))

    def deliver(self, entries: list[Received]) -> None:
        self._adopt()
        now = datetime.now(UTC)
        touched = [alert for entry in entries for alert in self._apply(entry.event, now)]
        self._post({alert.labels["event_id"]: alert for alert in touched}.values())

    def refresh(self) -> None:
        self._adopt()
        now = datetime.now(UTC)
        self._alerts = {
            first_id: alert for first_id, alert in self._alerts.items() if alert.should_resend(now)
        }
        self._post(self._alerts.values())

    def _apply(self, event: AnyEvent, now: datetime) -> list[_Alert]:
        """Bring the alerts up to date with an event, and return those that it touched."""
        ended = []
        if isinstance(event, Alarm | ChangePoint) and event.is_back:
            return self._end_incident(event, now)
        if isinstance(event, Alarm) and event.ends_id and event.id not in self._alerts:
            ended = self._end_incident(replace(event, is_back=True), now)
        first_id = event.id
        if isinstance(event, ChangePoint):
            first_id = event.alarm_id
        elif isinstance(event, Silence):
            first_id = event.silent_id or event.id
        if first_id not in self._alerts:
            self._alerts[first_id] = _Alert(self._labels(event, first_id), event, now)
        alert = self._alerts[first_id]
        alert.event = event
        if not isinstance(event, Silence):
            alert.ends_at = now + (self._alert_for if event.members is None else max(self._alert_for, _LEASE))
            return [*ended, alert]
        # Going silent and coming back both end the key's previous silence, if one is firing.
        earlier = self._silences.pop(event.key, alert)
        earlier.ends_at = alert.ends_at = now
        if event.type == "silent":
            alert.ends_at = None
            self._silences[event.key] = alert
        return [earlier, alert]

    def _end_incident(self, event: Alarm | ChangePoint, now: datetime) -> list[_Alert]:
        """End every alert of a pool's changes that still fires."""
        touched = [
            alert
            for alert in self._alerts.values()
            if (alert.labels["key"], alert.labels["alertname"]) == (event.key, _CHANGED)
            and ((alert.event.id == getattr(event, "alarm_id", None)) or (alert.ends_at or now) > now)
        ]
        for alert in touched:
            alert.event, alert.ends_at = event, min(now, alert.ends_at or now)
        return touched

    def _labels(self, event: AnyEvent, first_id: str) -> dict[str, str]:
        ours = {"alertname": _SILENT, "key": event.key, "event_id": first_id, "topic": self._topic}
        if not isinstance(event, Silence):
            ours |= {
                "alertname": _CHANGED,
                "watch": event.watch,
                "direction": getattr(event, "direction", ""),
            }
        return valid_labels(event.labels or {}) | ours

    def _post(self, alerts: Iterable[_Alert]) -> None:
        lease_end = datetime.now(UTC) + _LEASE
        documents = [
            {
                "labels": alert.labels,
                "annotations": self._annotations(alert.event),
                "startsAt": to_text(alert.starts_at),
                "endsAt": to_text(max(alert.starts_at, alert.ends_at or lease_end)),
            }
            for alert in alerts
        ]
        for start in range(0, len(documents), MAX_PER_REQUEST):
            self._post_in_halves(documents[start : start + MAX_PER_REQUEST])

    def _post_in_halves(self, documents: list[Any]) -> None:
        try:
            self._endpoint.post(documents)
        except TooLarge:
            if len(documents) == 1:
                raise
            self._post_in_halves(documents[: len(documents) // 2])
            self._post_in_halves(documents[len(documents) // 2 :])

    def _annotations(self, event: AnyEvent) -> dict[str, Any]:
        fields = event.to_dict()
        details = {name: str(fields[name]) for name in _DETAILS if fields.get(name) is not None}
        if isinstance(event, Silence):
            details["topic_id"] = self._topic_id
        return {"summary": self._wording.sentence(event), "timezone": self._wording.timezone, **details}

    def _adopt(self) -> None:
        """On first use, take over the alerts of silent sensors whose events have expired from Kafka.

        A sensor can be silent for longer than the topic keeps events. Its alert must go on firing, and must
        end when the sensor comes back.
        """
        if self._has_adopted:
            return
        query = urlencode([("filter", f'alertname="{_SILENT}"'), ("filter", f'topic="{self._topic}"')])
        try:
            listed = msgspec.json.decode(self._endpoint.get(query), type=list[_ListedAlert])
        except (Undeliverable, msgspec.DecodeError):
            log.warning("%s does not list its alerts, so only the topic says which still fire", self.name)
            listed = []
        self._has_adopted = True
        for held in listed:
            key, first_id = held.labels.get("key", ""), held.labels.get("event_id", "")
            # Another Kafka cluster may have a topic of the same name.
            if held.annotations.get("topic_id") != self._topic_id or first_id in self._alerts:
                continue
            theirs = {name: value for name, value in held.labels.items() if name not in _OUR_LABELS}
            heard = held.annotations.get("last_heard_at")
            last_heard_at = datetime.fromisoformat(heard) if heard else None
            event = Silence(type="silent", id=first_id, key=key, labels=theirs, last_heard_at=last_heard_at)
            alert = self._alerts[first_id] = _Alert(held.labels, event, held.starts_at)
            if self._silences.setdefault(key, alert) is not alert:  # the key has a later silence
                alert.ends_at = datetime.now(UTC)


def valid_labels(labels: Mapping[str, str]) -> dict[str, str]:
    """A user's labels, under names that every Alertmanager takes and that clash with no other.

    >>> valid_labels({"site-id": "a", "site_id": "b", "2nd": "c", "key": "d"})
    {'exported_key': 'd', 'site_id': 'b', '_2nd': 'c', 'exported_site_id': 'a'}
    """
    valid: dict[str, str] = {}
    names = {name: re.sub(r"^(?=[0-9]|$)|[^A-Za-z0-9_]", "_", name) for name in labels}
    for name in sorted(labels, key=lambda name: (names[name] != name, name)):  # valid names choose first
        chosen = names[name]
        while chosen in valid or chosen in _OUR_LABELS or chosen.startswith("__"):
            chosen = f"exported_{chosen}"
        valid[chosen] = labels[name]
    return valid
