"""The public face of every method, for one stream of readings."""

import json
import math
from typing import Any

import msgspec

from cpd_flow.core import noise
from cpd_flow.core.events import Event
from cpd_flow.core.lone import lone_for
from cpd_flow.core.readings import as_value, as_values
from cpd_flow.core.settings import Settings, identifying_fields
from cpd_flow.core.times import LATEST, all_to_seconds, to_seconds
from cpd_flow.core.window import format1

_PICKLE_FORMAT = 3


class Detector:
    """Watches one stream of readings. Events do not depend on how the readings are batched.

    `secret` keys the noise: the same secret, key, settings and readings give the same events, so a replay
    spends no privacy. Never use one secret and key for two different series, or feed two copies of a
    detector different readings, because they would share noise. With no secret, one is drawn from the
    operating system, and each pass over the same readings spends epsilon again. A pickle holds the secret
    and raw readings.

    With `summaries`, the `adaptive` method also gives a `Summary` of each block, among its other events.

    >>> detector = Detector(Settings(epsilon=float("inf"), window=100))
    >>> alarm, change = detector.extend([20.0] * 300 + [25.0] * 100)
    >>> change.direction, change.index
    ('up', 300)
    """

    __slots__ = ("_key", "_lone", "_secret", "_settings", "_summaries")

    def __init__(
        self, settings: Settings, *, key: str = "", secret: bytes | str | None = None, summaries: bool = False
    ) -> None:
        if not isinstance(settings, Settings):
            raise TypeError("settings must be a Settings, such as Settings(epsilon=1.0)")
        if not isinstance(key, str):
            raise TypeError(f"key must be text, not {type(key).__name__}")
        self._set_up(settings, str.__str__(key), noise.as_secret(secret), summaries, None)

    def _set_up(
        self, settings: Settings, key: str, secret: bytes, summaries: bool, stored: bytes | None
    ) -> None:
        self._settings, self._key, self._secret, self._summaries = settings, key, secret, summaries
        self._lone = lone_for(settings, key, secret, summaries, stored)

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def key(self) -> str:
        return self._key

    @property
    def count(self) -> int:
        """How many readings have been accepted."""
        return self._lone.count

    def __repr__(self) -> str:
        return f"Detector({self._settings!r}, key={self._key!r})"

    def update(self, value: float, timestamp: Any = None, position: Any = None) -> list[Event]:
        """Add a reading, and return the events that it raises. `Reading` describes the arguments.

        A bad value or timestamp raises `ValueError`, and leaves the detector as it was.
        """
        if type(value) is not float or not math.isfinite(value):
            value = as_value(value)
        if timestamp is None:
            timestamp = math.nan
        elif type(timestamp) is not float or not 0.0 <= timestamp < LATEST:
            timestamp = to_seconds(timestamp)
        return self._lone.advance(position) if self._lone.add(value, timestamp) else []

    def extend(self, values: Any, timestamps: Any = None, position: Any = None) -> list[Event]:
        """Add many readings, and return the events they raise, in order. If one is bad, none is added."""
        floats = as_values(values)
        seconds = None if timestamps is None else all_to_seconds(timestamps)
        if seconds is not None and len(seconds) != len(floats):
            raise ValueError(f"there are {len(floats)} values but {len(seconds)} timestamps")
        return self._lone.extend(floats, seconds, position)

    def __getstate__(self) -> tuple[Any, ...]:
        return _PICKLE_FORMAT, {
            "settings": identifying_fields(self._settings),
            "key": self._key,
            "secret": self._secret,
            "summaries": self._summaries,
            "stored": msgspec.msgpack.encode(self._lone.dump()),
        }

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        if state[0] > _PICKLE_FORMAT:
            raise ValueError("this Detector was pickled by a newer cpd-flow; upgrade to load it")
        parts = _from_format_1(*state[1:]) if state[0] == 1 else state[1]
        self._set_up(**parts | {"settings": Settings(**parts["settings"])})


def _from_format_1(fingerprint: str, key: str, secret: bytes, state: list[Any]) -> dict[str, Any]:
    settings = json.loads(fingerprint)
    del settings["recipe"]
    stored = msgspec.msgpack.encode(format1.read_watch(state, generation=0))
    return {"settings": settings, "key": key, "secret": secret, "summaries": False, "stored": stored}
