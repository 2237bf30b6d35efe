"""The online detector: runs of an alarm, a wait and a locator, one after another for ever.

Runs share no reading, and where one ends follows from published events alone. A changed reading
therefore affects one run, and a key's whole output costs epsilon once.
"""

import hashlib
import json
from array import array
from math import isfinite, nan
from typing import Any, Self

import numpy as np

from cpd_flow.core import noise
from cpd_flow.core.alarm import AboveThreshold
from cpd_flow.core.events import Alarm, ChangePoint, Event
from cpd_flow.core.mechanism import Mechanism, mechanism_for
from cpd_flow.core.points import to_points
from cpd_flow.core.readings import as_value, as_values
from cpd_flow.core.settings import Settings
from cpd_flow.core.times import LATEST, all_to_seconds, to_datetime, to_seconds

_CHUNK = 1 << 16
_PICKLE_FORMAT = 1
_NO_TIME = array("d", [nan])


class Detector:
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

    __slots__ = (
        "_alarm", "_base", "_due", "_key", "_mechanism", "_pending", "_run", "_secret", "_times", "_values",
    )  # fmt: skip

    def __init__(self, settings: Settings, *, key: str = "", secret: bytes | str | None = None) -> None:
        if not isinstance(settings, Settings):
            raise TypeError("settings must be a Settings, such as Settings(epsilon=1.0)")
        if not isinstance(key, str):
            raise TypeError(f"key must be text, not {type(key).__name__}")
        self._set_up(mechanism_for(settings), key, noise.as_secret(secret))

    def _set_up(self, mechanism: Mechanism, key: str, secret: bytes) -> None:
        self._mechanism, self._key, self._secret = mechanism, key, secret
        self._values = array("d")  # the run's latest readings
        self._times: array[float] | None = None  # their times, once any reading has had one
        self._base = 0  # the index in the stream of _values[0]
        self._due = 1  # the length of _values at which there is next something to do
        self._run = b""  # the run's public identity
        self._alarm: AboveThreshold | None = None  # None between runs
        self._pending: tuple[str, str] | None = None  # the direction and id of an alarm that has fired

    @property
    def settings(self) -> Settings:
        return self._mechanism.settings

    @property
    def key(self) -> str:
        return self._key

    @property
    def count(self) -> int:
        """How many readings have been accepted."""
        return self._base + len(self._values)

    def __repr__(self) -> str:
        return f"Detector({self.settings!r}, key={self._key!r})"

    def update(self, value: float, timestamp: Any = None, position: Any = None) -> list[Event]:
        """Add a reading, and return the events that it raises. `Reading` describes the arguments.

        A bad value or timestamp raises `ValueError`, and leaves the detector as it was.
        """
        if type(value) is not float or not isfinite(value):
            value = as_value(value)
        values = self._values
        if timestamp is not None or self._times is not None:
            if type(timestamp) is not float or not 0.0 <= timestamp < LATEST:
                timestamp = to_seconds(timestamp)
            (self._times or self._keep_times()).append(timestamp)
        values.append(value)
        if len(values) < self._due:
            return []
        return self._advance(position)

    def extend(self, values: Any, timestamps: Any = None, position: Any = None) -> list[Event]:
        """Add many readings, and return the events they raise, in order. If one is bad, none is added."""
        floats = as_values(values)
        seconds = None if timestamps is None else all_to_seconds(timestamps)
        if seconds is not None and len(seconds) != len(floats):
            raise ValueError(f"there are {len(floats)} values but {len(seconds)} timestamps")
        return self._extend(floats, seconds, position)

    def _extend(self, floats: np.ndarray, seconds: np.ndarray | None, position: Any) -> list[Event]:
        events = []
        for start in range(0, len(floats), _CHUNK):
            chunk = floats[start : start + _CHUNK]
            if seconds is not None:
                self._keep_times().frombytes(seconds[start : start + _CHUNK].tobytes())
            elif self._times is not None:
                self._times += _NO_TIME * len(chunk)
            self._values.frombytes(chunk.data.cast("B"))
            events += self._advance(position)
        return events

    def _keep_times(self) -> "array[float]":
        if self._times is None:
            self._times = _NO_TIME * len(self._values)
        return self._times

    def _advance(self, position: Any) -> list[Event]:
        """Do whatever has fallen due, and forget the readings that are no longer needed."""
        m, values = self._mechanism, self._values
        events: list[Event] = []
        while len(values) >= self._due:
            alarm = self._alarm
            if alarm is None:
                self._begin_run(position)
            elif self._pending is not None:
                events.append(self._locate(alarm.branch, *self._pending))
            else:
                stride, made = m.stride * m.step, alarm.checks
                count = (len(values) - self._due) // stride + 1
                if count > 64:  # Noise drawn for checks after an alarm is wasted: look ahead by doubling.
                    count = min(count, max(64, made), 8192)
                if m.ranks_readings:
                    direction = alarm.check(values, self._due, count)
                else:
                    start = max(0, self._due - m.settings.window - stride)
                    points = array("d", self._points(start, self._due + (count - 1) * stride).tobytes())
                    direction = alarm.check(points, (self._due - start) // m.step, count)
                self._due += (alarm.checks - made) * stride
                if direction is not None:
                    self._due -= stride
                    events.append(self._raise_alarm(direction))
        spent = self._due - m.span
        if spent > 0:
            self._forget(spent)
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
        return to_points(
            np.frombuffer(self._values[start:stop]), self.settings.watch, self.settings.transform
        )

    def _time(self, place: int) -> float:
        return nan if self._times is None else self._times[place]

    def _forget(self, count: int) -> None:
        del self._values[:count]
        if self._times is not None:
            del self._times[:count]
        self._base += count
        self._due -= count

    # Stored state. The layout is part of the state format, and of the pickle format.

    def _dump(self) -> list[Any]:
        """Plain data. It holds raw readings and the run's seed, and so is as secret as the input."""
        alarm = self._alarm
        run = alarm and [self._run, alarm.seed, alarm.branch, alarm.checks, self._pending]
        times = None if self._times is None else self._times.tobytes()
        return [self.count, self._due, run, self._values.tobytes(), times]

    def _load(self, stored: list[Any], fingerprint: str | None) -> bool:
        """Take up a stored run. If it had other settings, keep only the count, and return False."""
        count, due, run, values, times = stored
        self._base = count
        if fingerprint != self._mechanism.fingerprint:
            return False
        self._values.frombytes(values)
        self._times = None if times is None else array("d", times)
        self._base, self._due = count - len(self._values), due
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
        return _PICKLE_FORMAT, self._mechanism.fingerprint, self._key, self._secret, self._dump()

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        if state[0] != _PICKLE_FORMAT:
            raise ValueError("this Detector was pickled by a newer cpd-flow; upgrade to load it")
        _, fingerprint, key, secret, stored = state
        fields = json.loads(fingerprint)
        del fields["recipe"]
        self._set_up(mechanism_for(Settings(**fields)), key, secret)
        self._load(stored, fingerprint)
