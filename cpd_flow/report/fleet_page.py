"""The page of `cpd-flow events --report`. It is drawn from events and summaries, and never from a reading.

The page carries its data as JSON, and its script draws only the sensors on show, so a large fleet opens
quickly.
"""

import html
import json
import math
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

from cpd_flow.alerts.parsing import Received
from cpd_flow.alerts.wording import Wording, plain
from cpd_flow.core.durations import plain_rate
from cpd_flow.core.events import Alarm, ChangePoint, Silence, Summary
from cpd_flow.core.plurals import plural
from cpd_flow.report.levels import Levels, Span

_SPANS_IN_A_PAGE = 300_000
_MIN_SPANS, _MAX_SPANS = 40, 600  # of one sensor
_LONGEST_KEY = 1000
_BLOCKS_TO_LEARN = 30  # at most; a first summary from later on is only the first that is left in the topic


@dataclass
class _Sensor:
    labels: dict[str, str] = field(default_factory=dict)
    watch: str = "level"
    levels: Levels = field(default_factory=Levels)
    changes: dict[str, Received] = field(default_factory=dict)  # by the id of the alarm
    silences: dict[str, Received] = field(default_factory=dict)  # by the id of the `silent` event
    is_silent: bool = False
    blind: list[tuple[float, float]] = field(default_factory=list)  # in seconds since 1970
    summarised_to: tuple[int, float] | None = None  # the last summary's last index, and its time

    def note_summary(self, summary: Summary, start: float, end: float) -> None:
        """Readings that are in no summary went into a median, which raises no alarm."""
        length = summary.last_index - summary.first_index
        if summary.members is not None:
            return
        if self.summarised_to is not None and summary.first_index > self.summarised_to[0] + 1:
            self.blind.append((self.summarised_to[1], start))
        elif self.summarised_to is None and 0 < summary.first_index <= _BLOCKS_TO_LEARN * length:
            self.blind.append((start - (end - start) * summary.first_index / length, start))
        self.summarised_to = summary.last_index, end


class FleetPage:
    def __init__(self, topic: str, wording: Wording) -> None:
        self._topic, self._wording = topic, wording
        self._sensors: defaultdict[str, _Sensor] = defaultdict(_Sensor)
        self._epsilon = 0.0  # the largest, and infinite if any event had no privacy
        self._first, self._last = math.inf, -math.inf

    def add(self, entry: Received) -> None:
        event = entry.event
        sensor = self._sensors[event.key]
        sensor.labels = dict(event.labels or sensor.labels)
        start, end = _start_of(entry).timestamp(), entry.noticed_at.timestamp()
        if event.type == "silent":
            end = start  # it was noticed by the worker's clock, which may be far from the readings'
        self._first, self._last = min(self._first, start, end), max(self._last, start, end)
        if isinstance(event, Silence):
            sensor.silences[event.silent_id or event.id] = entry
            sensor.is_silent = event.type == "silent"
            return
        self._epsilon = max(self._epsilon, event.epsilon or math.inf)
        if isinstance(event, Summary):
            sensor.watch = event.watch
            sensor.levels.add(Span(start, end, event.level, event.spread), self._spans_per_sensor())
            sensor.note_summary(event, start, end)
            self._first = min(self._first, sensor.blind[0][0]) if sensor.blind else self._first
        elif isinstance(event, Alarm):
            sensor.changes.setdefault(event.id, entry)
        else:
            if alarm := sensor.changes.get(event.alarm_id):
                sensor.blind.append((alarm.noticed_at.timestamp(), end))
            sensor.changes[event.alarm_id] = entry

    def totals(self) -> dict[str, int]:
        sensors = self._sensors.values()
        return {
            "sensors": len(sensors),
            "changed": sum(bool(sensor.changes) for sensor in sensors),
            "changes": sum(len(sensor.changes) for sensor in sensors),
            "silent": sum(sensor.is_silent for sensor in sensors),
        }

    def headline(self) -> str:
        totals = self.totals()
        if not totals["sensors"]:
            return "no events"
        silent = f", and {totals['silent']:,} {'is' if totals['silent'] == 1 else 'are'} silent"
        text = f"{plural(totals['changed'], 'sensor')} changed"
        if any(sensor.levels.spans for sensor in self._sensors.values()):  # else steady sensors are unknown
            text = f"{totals['changed']:,} of {plural(totals['sensors'], 'sensor')} changed"
        return text + (silent if totals["silent"] else "")

    def write(self, path: str) -> None:
        data = {
            "timezone": self._wording.timezone,
            "first": self._first if self._sensors else 0,
            "last": self._last if self._sensors else 0,
            "sensors": [self._describe(key, sensor) for key, sensor in self._sensors.items()],
        }
        page = Template(_asset("fleet_page.html")).substitute(
            headline=html.escape(self.headline().capitalize()),
            topic=html.escape(self._topic),
            privacy=self._privacy(),
            # With no "<" in it, no key can end the script element.
            data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
            script=_asset("fleet_script.html"),
        )
        try:
            Path(path).write_text(page, encoding="utf-8")
        except OSError as error:
            raise ValueError(f"cannot write {path}: {error.strerror}") from None

    def _spans_per_sensor(self) -> int:
        return min(max(_SPANS_IN_A_PAGE // len(self._sensors), _MIN_SPANS), _MAX_SPANS)

    def _privacy(self) -> str:
        if self._epsilon == math.inf:
            return (
                '<p class="warning"><b>Not private.</b> Some of these events were made with privacy turned '
                "off, so keep this page as secret as the readings.</p>"
            )
        budget = f" The largest ε among them is {self._epsilon:g}." if self._epsilon else ""
        return (
            '<p class="note">Drawn from published events alone, so sharing this page spends no further '
            f"privacy.{budget} Names, labels, times and silences are outside ε.</p>"
        )

    def _describe(self, key: str, sensor: _Sensor) -> dict[str, Any]:
        sensor.levels.thin_to(self._spans_per_sensor())
        spans = sensor.levels.spans
        # A spread on a transformed scale cannot be drawn as a band around a level in the sensor's units.
        has_band = self._wording.transform_of(key) is None
        seconds, unit = 1, ""
        if self._wording.is_counter(key) and sensor.watch != "trend" and spans:
            seconds, unit = plain_rate(max(abs(span.level) for span in spans))
        return {
            "unit": unit,
            "blind": [list(map(self._elapsed, stretch)) for stretch in sensor.blind[-_MAX_SPANS:]],
            "key": plain(key, _LONGEST_KEY),
            "labels": [[plain(name), plain(value)] for name, value in sorted(sensor.labels.items())],
            "watch": sensor.watch,
            "silent": sensor.is_silent,
            "times": [self._elapsed((span.start + span.end) / 2) for span in spans],
            "levels": _rounded([span.level * seconds for span in spans]),
            "spreads": _rounded([span.spread * seconds if has_band else 0.0 for span in spans]),
            "changes": [self._mark(entry) for entry in sensor.changes.values()],
            "silences": [self._mark(entry) for entry in sensor.silences.values()],
        }

    def _mark(self, entry: Received) -> dict[str, Any]:
        """`from` and `to` are a change's interval, or a silence's span. A silence with no `to` goes on."""
        event = entry.event
        mark = {"at": self._elapsed(_start_of(entry).timestamp()), "text": self._wording.clause(event)}
        ends: dict[str, datetime | None] = {}
        if isinstance(event, ChangePoint):
            ends = {"from": event.earliest_at, "to": event.latest_at}
        elif event.type == "resumed":
            ends = {"to": entry.noticed_at}
        return mark | {name: self._elapsed(moment.timestamp()) for name, moment in ends.items() if moment}

    def _elapsed(self, seconds: float) -> float:
        """Seconds into the page, which are shorter to write than seconds since 1970."""
        elapsed = seconds - self._first
        return round(elapsed) if self._last - self._first > 3600 else round(elapsed, 3)


def _start_of(entry: Received) -> datetime:
    """When the thing that an event tells of began, as far as the event says."""
    event = entry.event
    if isinstance(event, ChangePoint):
        return event.timestamp or entry.noticed_at
    if isinstance(event, Silence):
        return event.last_heard_at or entry.noticed_at
    return (event.first_at if isinstance(event, Summary) else None) or entry.noticed_at


def _rounded(values: list[float]) -> list[float]:
    """To a hundredth of their range or finer, which is about a pixel."""
    extent = max(values, default=0) - min(values, default=0)
    if not 0 < extent < math.inf:
        return values
    decimals = max(0, 2 - math.floor(math.log10(extent)))
    return [round(value, decimals) for value in values]


def _asset(name: str) -> str:
    return files("cpd_flow.report").joinpath(name).read_text(encoding="utf-8")
