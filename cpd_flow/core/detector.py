"""The online detector: runs of an alarm, a wait and a locator, one after another for ever.

Runs share no reading, and where one ends follows from published events alone. A changed reading
therefore affects one run, and a key's whole output costs epsilon once.
"""

import hashlib
import json
from collections.abc import Sequence
from math import isfinite
from typing import Any, Self

import numpy as np

from cpd_flow.core import noise
from cpd_flow.core.events import Alarm, ChangePoint, Event
from cpd_flow.core.history import History
from cpd_flow.core.prepare.points import to_points
from cpd_flow.core.readings import as_value, as_values
from cpd_flow.core.settings import Settings
from cpd_flow.core.times import LATEST, all_to_seconds, to_datetime, to_seconds
from cpd_flow.core.window.alarm import AboveThreshold
from cpd_flow.core.window.mechanism import Mechanism, mechanism_for

_CHUNK = 1 << 16
_PICKLE_FORMAT = 1


class Detector(History):
    """Watches one stream of readings. Events do not depend on how the readings are batched.

    `secret` keys the noise: the same secret, key, settings and readings give the same events, so a replay
    spends no privacy. Never use one secret and key for two different series, or feed two copies of a
    detector different readings, because they would share noise. With no secret, one is drawn from the
    operating system, and each pass over the same readings spends epsilon again. A pickle holds the secret
    and raw readings.

    >>> detector = Detector(Settings(epsilon=float("inf"), window=100))
    >>> alarm, change = detector.extend([20.0] * 300 + [25.0] * 100)
    >>> change.direction, change.index
    ('up', 300)
    """

    __slots__ = ("_alarm", "_due", "_key", "_mechanism", "_pending", "_run", "_secret")

    def __init__(self, settings: Settings, *, key: str = "", secret: bytes | str | None = None) -> None:
        if not isinstance(settings, Settings):
            raise TypeError("settings must be a Settings, such as Settings(epsilon=1.0)")
        if not isinstance(key, str):
            raise TypeError(f"key must be text, not {type(key).__name__}")
        self._set_up(mechanism_for(settings), key, noise.as_secret(secret))

    def _set_up(self, mechanism: Mechanism, key: str, secret: bytes) -> None:
        self._mechanism, self._key, self._secret = mechanism, key, secret
        self._clear()
        self._due = 1  # the size of the history at which there is next something to do
        self._run = b""  # the run's public identity
        self._alarm: AboveThreshold | None = None  # None between runs
        self._pending: tuple[str, str] | None = None  # the direction and id of an alarm that has fired

    @property
    def settings(self) -> Settings:
        return self._mechanism.settings

    @property
    def key(self) -> str:
        return self._key

    def __repr__(self) -> str:
        return f"Detector({self.settings!r}, key={self._key!r})"

    def update(self, value: float, timestamp: Any = None, position: Any = None) -> list[Event]:
        """Add a reading, and return the events that it raises. `Reading` describes the arguments.

        A bad value or timestamp raises `ValueError`, and leaves the detector as it was.
        """
        if type(value) is not float or not (value < 1e999 and value > -1e999):  # quicker than `isfinite`
            value = as_value(value)
        if timestamp is None:
            for place in self._reserved_untimed:
                self._values[place] = value
                return []
            if self._times is None:
                return self._add(value, None, position)
        if type(timestamp) is not float or not (timestamp >= 0.0 and timestamp < LATEST):
            timestamp = to_seconds(timestamp)
        if self._times is None:
            self._keep_times()
        for place in self._reserved:
            self._times[place], self._values[place] = timestamp, value
            return []
        return self._add(value, timestamp, position)

    def _add(self, value: float, seconds: float | None, position: Any) -> list[Event]:
        """Take a reading that has no reserved place. Then reserve the places at which nothing falls due."""
        m, place, values = self._mechanism, self._size, self._values
        if place == len(values):
            self._make_room(1, m.span)
            values = self._values
        values[place] = value
        if seconds is not None:
            self._times[place] = seconds
        events: list[Event] = []
        if place == m.end_of_stride and self._pending is None:
            # Nearly every check comes this way, which does for one check what `_advance` does for any.
            direction = self._alarm.check_and_slide(values.obj)  # type: ignore[union-attr]
            if direction is None:
                self._base += m.hop
                self._reserved = iter(m.within_stride)
                if seconds is None:
                    self._reserved_untimed = self._reserved
                else:
                    self._times[: -m.hop] = self._times[m.hop :]
                return events
            events.append(self._raise_alarm(direction))
        self._size = place + 1
        events += self._advance(position)
        self._reserve(self._due - 1)
        return events

    def extend(self, values: Any, timestamps: Any = None, position: Any = None) -> list[Event]:
        """Add many readings, and return the events they raise, in order. If one is bad, none is added."""
        floats = as_values(values)
        seconds = None if timestamps is None else all_to_seconds(timestamps)
        if seconds is not None and len(seconds) != len(floats):
            raise ValueError(f"there are {len(floats)} values but {len(seconds)} timestamps")
        return self._extend(floats, seconds, position)

    def _extend(self, floats: np.ndarray, seconds: np.ndarray | None, position: Any) -> list[Event]:
        self._release()
        events, span = [], self._mechanism.span
        for start in range(0, len(floats), _CHUNK):
            part = slice(start, start + _CHUNK)
            self._append(floats[part], None if seconds is None else seconds[part], span)
            events += self._advance(position)
        if len(self._values) > span:
            self._resize(span)
        return events

    def _advance(self, position: Any) -> list[Event]:
        """Do whatever has fallen due, and forget the readings that are no longer needed."""
        m = self._mechanism
        events: list[Event] = []
        while (ahead := self._size - self._due) >= 0:
            alarm = self._alarm
            if alarm is None:
                self._begin_run(position)
            elif self._pending is not None:
                events.append(self._locate(alarm.branch, *self._pending))
            else:
                made, hop = alarm.checks, m.hop
                # Noise drawn for checks after an alarm is wasted, so look ahead by doubling.
                count = 1 if ahead < hop else min(ahead // hop + 1, max(64, made), 8192)
                if m.ranks_readings:
                    direction = alarm.check(self._values.obj, self._due, count)
                else:
                    start = max(0, self._due - m.span)
                    points = self._points(start, self._due + (count - 1) * hop)
                    direction = alarm.check(points, (self._due - start) // m.step, count)
                if direction is None:
                    self._due += count * hop
                else:
                    self._due += (alarm.checks - made - 1) * hop
                    events.append(self._raise_alarm(direction))
        if self._due > m.span:
            self._forget(self._due - m.span)
            self._due = m.span
        return events

    def _begin_run(self, position: Any) -> None:
        m = self._mechanism
        first = [m.fingerprint, self._key, position, repr(self._time(0)), self._base]
        self._run = hashlib.blake2b(json.dumps(first, default=str).encode(), digest_size=32).digest()
        self._alarm = AboveThreshold(m, noise.seed_for(self._secret, self._run))
        self._due = m.settings.window

    def _fork(self, position: Any) -> None:
        """The next reading comes from another partition, and a replay might have put a different one here."""
        if self._alarm is not None:
            self._alarm.fork(json.dumps([position, self.count], default=str).encode())

    def _raise_alarm(self, direction: str) -> Alarm:
        event = Alarm(**self._fields(direction, None))
        self._pending = direction, event.id
        self._due += self._mechanism.wait * self._mechanism.step
        return event

    def _locate(self, seed: bytes, direction: str, alarm_id: str) -> ChangePoint:
        m = self._mechanism
        start = self._due - m.settings.window
        before, _ = m.locator.choose(self._points(start, self._due), (direction,), seed)
        place = start + before * m.step
        index = self._base + place
        event = ChangePoint(
            **self._fields(direction, index),
            alarm_id=alarm_id,
            index=index,
            timestamp=to_datetime(self._time(place)),
        )
        self._forget(self._due)
        self._alarm, self._pending, self._run, self._due = None, None, b"", 1
        return event

    def _fields(self, direction: str, index: int | None) -> dict[str, Any]:
        """What both events have. The id is a hash of public facts: no reading or secret enters it."""
        settings, detected = self.settings, self._base + self._due - 1
        facts = self._run + f"{direction} {detected} {index}".encode()
        return {
            "id": hashlib.blake2b(facts, digest_size=16).hexdigest(),
            "key": self._key,
            "watch": settings.watch,
            "direction": direction,
            "detected_index": detected,
            "detected_at": to_datetime(self._time(self._due - 1)),
            "epsilon": settings.epsilon if isfinite(settings.epsilon) else None,
        }

    def _points(self, start: int, stop: int) -> np.ndarray:
        return to_points(self._values.obj[start:stop], self.settings.watch, self.settings.transform)

    # Stored state. The layout is part of the state format, and of the pickle format.

    def _dump(self) -> list[Any]:
        """Plain data and views of the history. With raw readings and a seed, it is as secret as they are."""
        alarm = self._alarm
        run = alarm and [self._run, alarm.seed, alarm.branch, alarm.checks, self._pending]
        count = self.count
        times = None if self._times is None else self._times[: count - self._base]
        return [count, self._due, run, self._values[: count - self._base], times]

    def _load(self, stored: Sequence[Any], fingerprint: str | None) -> bool:
        """Take up a stored run. If it had other settings, keep only the count, and return False."""
        count, due, run, values, times = stored
        self._base = count
        if fingerprint != self._mechanism.fingerprint:
            return False
        self._append(np.frombuffer(values, "<f8"), np.frombuffer(times, "<f8") if times else None, 0)
        self._base, self._due = count - self._size, due
        if run is not None:
            self._run, seed, branch, checks, pending = run
            self._alarm = AboveThreshold(self._mechanism, seed, branch, checks)
            self._pending = pending and tuple(pending)
        return True

    @classmethod
    def _using(cls, mechanism: Mechanism, key: str, secret: bytes) -> Self:
        """A detector on a ready mechanism and a ready 32-byte key, which many detectors can share."""
        detector = cls.__new__(cls)
        detector._set_up(mechanism, key, secret)
        return detector

    def __getstate__(self) -> tuple[Any, ...]:
        stored = [part.tobytes() if type(part) is memoryview else part for part in self._dump()]
        return _PICKLE_FORMAT, self._mechanism.fingerprint, self._key, self._secret, stored

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        if state[0] != _PICKLE_FORMAT:
            raise ValueError("this Detector was pickled by a newer cpd-flow; upgrade to load it")
        _, fingerprint, key, secret, stored = state
        fields = json.loads(fingerprint)
        del fields["recipe"]
        self._set_up(mechanism_for(Settings(**fields)), key, secret)
        self._load(stored, fingerprint)
