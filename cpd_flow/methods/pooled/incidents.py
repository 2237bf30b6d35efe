"""Turning steps, curves and absences into the events of pools.

An *incident* begins with a step in a pool's curve, and ends with the step that brings its level back.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, cast

import msgspec

from cpd_flow.core import identity
from cpd_flow.core.events import Alarm, ChangePoint, Event, Silence, Summary, event_from
from cpd_flow.core.times import to_datetime
from cpd_flow.methods.pooled.band import MOST_TOLD, Band, least_size
from cpd_flow.methods.pooled.curves import STEPS, WINDOW, Step
from cpd_flow.methods.pooled.release import Floats
from cpd_flow.methods.pooled.rules import Rules

_NEARLY_ALL = 0.6  # of an incident's depth must be made good to end it, and of a silent pool must be heard
_WEEK = 7 * 86_400
_SURE, _TO_MEASURE = 0.05, 8  # a size is told once its error is this small, or so many bins have shown it


class Incident(msgspec.Struct):
    id: str  # of its first alarm
    direction: str
    began: int
    last: int  # the bin of its latest step
    steps: int = 1


class Waiting(msgspec.Struct):
    event: dict[str, Any]  # a change-point that has no ratio yet
    place: int
    variance: float  # of its size, if that were measured from one bin


class Incidents(msgspec.Struct):
    """What is going on in each pool, by its name."""

    changed: dict[str, Incident] = {}
    waiting: dict[str, Waiting] = {}
    silent: dict[str, dict[str, Any]] = {}  # each `silent` event


class Teller:
    """Makes the events of the bin `now`. Their indices count from the bin `first`."""

    def __init__(self, rules: Rules, incidents: Incidents, first: int, now: int) -> None:
        self._rules, self.incidents, self._first, self._now = rules, incidents, first, now
        self._epsilon = rules.settings.epsilon if math.isfinite(rules.settings.epsilon) else None
        self._watch = "trend" if rules.settings.watch == "trend" else "level"
        # Once a step has long faded from the members' history, its level is the normal one.
        oldest = now - max(rules.reach + WINDOW, _WEEK / rules.start_of(1))
        incidents.changed = {name: one for name, one in incidents.changed.items() if one.last > oldest}

    def of_step(self, name: str, members: int, step: Step, sizes: Floats) -> list[Event]:
        """`sizes` are those of the pool's announced steps, from this one back."""
        direction, changed = "up" if step.size > 0 else "down", self.incidents.changed
        alarm_id, incident = self._id(name, "alarm"), changed.get(name)
        wanted = self._rules.settings.direction
        is_told, is_back, ends_id = wanted in ("both", direction), False, None
        if incident:
            incident.steps, incident.last = min(incident.steps + 1, STEPS), self._now
            levels = sizes[: incident.steps][::-1].cumsum() * (1 if incident.direction == "up" else -1)
            depth, left = max(levels[:-1].max(), 0), levels[-1]
            was_told = wanted in ("both", incident.direction)
            if direction != incident.direction and left < max((1 - _NEARLY_ALL) * depth, step.error):
                ends_id = incident.id if was_told else None
                is_back = left > -max(_NEARLY_ALL * depth, 2.5 * step.error)  # or else it has gone well past
                del changed[name]
            is_told &= was_told or not (is_back or name in changed)
        if not is_back:
            changed.setdefault(name, Incident(alarm_id, direction, step.place, self._now))
        if not (is_told or ends_id):
            return []
        shared: dict[str, Any] = {"watch": self._watch, "direction": direction, "epsilon": self._epsilon}
        shared |= self._about(name, members) | self._bin("detected_", self._now)
        shared |= {"ends_id": ends_id, "is_back": bool(is_back or not is_told)} if ends_id else {}
        change = ChangePoint(
            **shared, id=self._id(name, "change_point"), alarm_id=alarm_id, index=step.place - self._first,
            timestamp=self._time(step.place), **self._bin("earliest_", step.earliest),
            **self._bin("latest_", step.latest),
        )  # fmt: skip
        variance = step.error**2 * (self._now + 1 - step.place)
        self.incidents.waiting[name] = Waiting(change.to_dict(), step.place, variance)
        return [Alarm(**shared, id=alarm_id)]

    def of_waiting(self, name: str, size: float, band: Band, *, at_once: bool) -> list[Event]:
        """An alarm's change-point, once its `size` is known well enough. A quick alarm overstates that."""
        waiting = self.incidents.waiting[name]
        length = max(1, self._now + 1 - waiting.place)
        error = math.sqrt(waiting.variance / length)
        is_sure = error < _SURE or least_size(size, error) == MOST_TOLD or length >= _TO_MEASURE
        if not (at_once or is_sure or waiting.event.get("is_back")):
            return []
        change = cast(ChangePoint, event_from(self.incidents.waiting.pop(name).event))
        has_a_size = change.watch == "level" and size * (1 if change.direction == "up" else -1) > 0
        measured = band.ratio_for(size, error) if has_a_size else {}
        return [replace(change, **measured, **self._bin("detected_", self._now))]

    def of_curve(self, name: str, members: int, score: float, noise: float) -> Summary:
        return Summary(
            **self._about(name, members), id=self._id(name, "summary"), watch=self._watch, level=score,
            spread=noise, epsilon=self._epsilon, **self._bin("first_", self._now),
            **self._bin("last_", self._now),
        )  # fmt: skip

    def of_returns(self, present: Mapping[str, int], known: Mapping[str, int]) -> Iterator[Silence]:
        """Each pool has so many members that report, and so many that have not been evicted."""
        for name, record in list(self.incidents.silent.items()):
            members = min(record["members"], known.get(name, 0))
            if not members or present.get(name, 0) > _NEARLY_ALL * members:
                was = cast(Silence, event_from(self.incidents.silent.pop(name)))
                yield replace(
                    was, type="resumed", id=self._id(name, "resumed"), silent_id=was.id,
                    resumed_at=self._time(self._now), members=present.get(name, 0),
                )  # fmt: skip

    def of_absences(
        self, present: Mapping[str, int], lost: Mapping[str, int], since: int
    ) -> Iterator[Silence]:
        """Each pool has so many members that report, and so many that did until the bin `since`."""
        for name, count in sorted(lost.items()):
            members = count + present.get(name, 0)
            if name not in self.incidents.silent and count > members / 2 and members >= self._rules.least:
                about, own_id = self._about(name, members), self._id(name, "silent")
                event = Silence(**about, id=own_id, type="silent", last_heard_at=self._time(since))
                self.incidents.silent[name] = event.to_dict()
                yield event

    def _about(self, name: str, members: int) -> dict[str, Any]:
        labels = {self._rules.settings.pool_by: name}
        return {"key": self._rules.key_of(name), "labels": labels, "members": members}

    def _bin(self, prefix: str, number: int) -> dict[str, Any]:
        return {f"{prefix}index": number - self._first, f"{prefix}at": self._time(number)}

    def _time(self, number: int) -> Any:
        return to_datetime(self._rules.start_of(number))

    def _id(self, name: str, kind: str) -> str:
        return identity.digest([self._rules.fingerprint, name, self._now, kind])[:16].hex()
