"""What the page shows of one sensor or pool, and that as data for its script."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from cpd_flow.alerts.parsing import Received
from cpd_flow.alerts.wording import Wording, plain, pool_named_by
from cpd_flow.core.durations import plain_rate
from cpd_flow.core.events import Alarm, ChangePoint, Silence, Summary
from cpd_flow.methods.pooled.rules import FLEET
from cpd_flow.report.levels import Levels, Span
from cpd_flow.report.outline import Outline

_LONGEST_KEY = 1000
_MAX_MARKS = 600  # of each kind
_BLOCKS_TO_LEARN = 30  # at most; a first summary from later on is only the first that is left in the topic


@dataclass
class Chart:
    """Places are seconds since 1970. In a chart with an `outline` they are indices, until it is described."""

    outline: Outline | None = None  # the raw readings; set it before the first event is added
    true_changes: list[float] = field(default_factory=list)  # those that a demo planted
    blind: list[tuple[float, float]] = field(default_factory=list)
    kind: str = "sensor"  # or "pool", or "fleet"
    title: str = ""
    labels: dict[str, str] = field(default_factory=dict)
    watch: str = "level"
    levels: Levels = field(default_factory=Levels)
    changes: dict[str, Received] = field(default_factory=dict)  # by the id of the alarm
    silences: dict[str, Received] = field(default_factory=dict)  # by the id of the `silent` event
    is_silent: bool = False
    summarised_to: tuple[int, float] | None = None  # the last summary's last index, and its time

    @property
    def has_a_line(self) -> bool:
        return bool(self.outline or self.levels.spans)

    def add(self, entry: Received, points: int) -> None:
        event, start, end = entry.event, start_of(entry).timestamp(), entry.noticed_at.timestamp()
        if event.members is None:
            self.labels = dict(event.labels or self.labels)
        else:
            self.title = pool_named_by(event)
            self.kind = "fleet" if FLEET in (event.labels or {}).values() else "pool"
        if isinstance(event, Silence):
            self.silences[event.silent_id or event.id], self.is_silent = entry, event.type == "silent"
        elif isinstance(event, Alarm):
            self.changes.setdefault(event.id, entry)
        elif isinstance(event, ChangePoint):
            if (alarm := self.changes.get(event.alarm_id)) and self.kind == "sensor" and not self.outline:
                self.blind.append((alarm.noticed_at.timestamp(), end))
            self.changes[event.alarm_id] = entry
        elif not self.outline:
            self.watch = event.watch
            self.levels.add(Span(start, end, event.level, event.spread), points)
            self._note_gap(event, start, end)
        elif event.watch != "trend":  # a slope has no place on a chart of readings
            self.levels.add(Span(event.first_index, event.last_index, event.level, 0.0), points)

    def _note_gap(self, summary: Summary, start: float, end: float) -> None:
        """Readings that are in no summary went into a median, which raises no alarm."""
        length = summary.last_index - summary.first_index
        if self.summarised_to is not None and summary.first_index > self.summarised_to[0] + 1:
            self.blind.append((self.summarised_to[1], start))
        elif self.summarised_to is None and 0 < summary.first_index <= _BLOCKS_TO_LEARN * length:
            self.blind.append((start - (end - start) * summary.first_index / length, start))
        self.summarised_to = summary.last_index, end

    def describe(self, key: str, wording: Wording, points: int) -> dict[str, Any]:
        """Places are given as offsets from `first`, which are shorter to write."""
        self.levels.thin_to(points)
        outline, spans = self.outline, self.levels.spans
        if outline:
            outline.thin_to(points)
        place: Callable[[Any], list[float]] = outline.places_of if outline else list
        by_index = bool(outline and not outline.is_timed)
        changes, silences = (
            [_mark(entry, wording, by_index) for entry in list(entries.values())[-_MAX_MARKS:]]
            for entries in (self.changes, self.silences)
        )
        lines = {
            "times": place([(span.start + span.end) / 2 for span in spans]),
            "rawTimes": outline.places_of(outline.indices) if outline else [],
            "truths": place(self.true_changes),
        }
        blind = [place(stretch) for stretch in self.blind[-_MAX_MARKS:]]
        ends = [at for span in spans[:1] + spans[-1:] for at in place([span.start, span.end])]
        ends += [*lines["rawTimes"], *(at for stretch in blind for at in stretch)]
        ends += [at for mark, _ in changes + silences for at in mark.values()]
        first, last = min(ends, default=0), max(ends, default=0)

        def offsets(places: Any) -> list[float]:
            return [round(at - first, None if last - first > 3600 else 3) for at in places]

        def marks(found: list[tuple[dict[str, float], str]]) -> list[dict[str, Any]]:
            return [dict(zip(mark, offsets(mark.values()), strict=True), text=text) for mark, text in found]

        return {
            "key": plain(key, _LONGEST_KEY),
            "title": self.title or plain(key, _LONGEST_KEY),
            "kind": self.kind,
            "labels": [[plain(name), plain(value)] for name, value in sorted(self.labels.items())],
            "silent": self.is_silent,
            "first": first,
            "last": last,
            "byIndex": by_index,
            "blind": list(map(offsets, blind)),
            "changes": marks(changes),
            "silences": marks(silences),
            **{name: offsets(places) for name, places in lines.items()},
            **self._values(key, wording),
        }

    def _values(self, key: str, wording: Wording) -> dict[str, Any]:
        spans, outline, seconds, unit = self.levels.spans, self.outline, 1, ""
        levels = [span.level for span in spans]
        lows, highs = (outline.lows, outline.highs) if outline else ((), ())
        is_sensor = self.kind == "sensor"
        is_a_rate = self.watch != "trend" and (not outline or outline.is_timed)
        if is_sensor and is_a_rate and wording.is_counter(key) and (levels or highs):
            seconds, unit = plain_rate(max(map(abs, levels or highs)))
        # A spread on a transformed scale cannot be drawn as a band around a level in the sensor's units.
        has_band = not is_sensor or wording.transform_of(key) is None
        return {
            "watch": self.watch,
            "unit": unit,
            "shows": outline.shows if outline else "",
            "neverNegative": is_sensor and min(lows or levels or [-1]) >= 0,
            "levels": _rounded(levels, seconds),
            "spreads": _rounded([span.spread * has_band for span in spans], seconds),
            "lows": _rounded(lows, seconds),
            "highs": _rounded(highs, seconds),
        }


def _mark(entry: Received, wording: Wording, by_index: bool) -> tuple[dict[str, float], str]:
    """`from` and `to` are a change's interval, or a silence's span. A silence with no `to` goes on."""
    event = entry.event
    moments: dict[str, datetime | None] = {"at": start_of(entry)}
    if isinstance(event, ChangePoint):
        moments |= {"from": event.earliest_at, "to": event.latest_at}
    elif event.type == "resumed":
        moments["to"] = entry.noticed_at
    places: dict[str, Any] = {name: moment and moment.timestamp() for name, moment in moments.items()}
    if by_index and isinstance(event, Alarm):
        places = {"at": event.detected_index}
    elif by_index and isinstance(event, ChangePoint):
        places = {"at": event.index, "from": event.earliest_index, "to": event.latest_index}
    return {name: at for name, at in places.items() if at is not None}, wording.clause(event)


def start_of(entry: Received) -> datetime:
    """When the thing that an event tells of began, as far as the event says."""
    event = entry.event
    if isinstance(event, ChangePoint):
        return event.timestamp or entry.noticed_at
    if isinstance(event, Silence):
        return event.last_heard_at or entry.noticed_at
    return (event.first_at if isinstance(event, Summary) else None) or entry.noticed_at


def _rounded(values: Sequence[float], factor: float) -> list[float]:
    """Times the factor, and to a thousandth of their range or finer."""
    values = [value * factor for value in values]
    extent = max(values, default=0) - min(values, default=0)
    if not 0 < extent < math.inf:
        return list(values)
    decimals = max(0, 3 - math.floor(math.log10(extent)))
    return [round(value, decimals) for value in values]
