"""The public face of every method, for one stream of readings."""

import json
import math
import os
from typing import Any
from weakref import WeakSet

import msgspec
import numpy as np
from numpy.typing import NDArray

from cpd_flow.core import identity, noise
from cpd_flow.core.batch import ENTRY, Batch, readings_of
from cpd_flow.core.events import Event
from cpd_flow.core.keys.cohort import Cohort, Kinship, StoredCohort
from cpd_flow.core.prepare.notices import Notices
from cpd_flow.core.prepare.step import SET_BACK, STALLED
from cpd_flow.core.readings import as_value, as_values
from cpd_flow.core.settings import Settings, identifying_fields
from cpd_flow.core.status.record import Status
from cpd_flow.core.status.survey import Survey
from cpd_flow.core.times import LATEST, all_to_seconds, to_seconds
from cpd_flow.methods.window import format1
from cpd_flow.methods.window.mechanism import mechanism_for
from cpd_flow.methods.window.standing import last_time, standing_of
from cpd_flow.methods.window.watch import StoredWatch, Watch

Floats = NDArray[np.float64]

_PICKLE_FORMAT = 4


class Detector:
    """Watches one stream of readings. Events do not depend on how the readings are batched.

    `secret` keys the noise: the same secret, key, settings and readings give the same events, so a replay
    spends no privacy. Never use one secret and key for two different series, because they would share
    noise. With no secret, each detector and each copy of one has noise of its own, so each pass over the
    same readings spends epsilon again. A pickle holds the secret and raw readings.

    With `summaries`, the `adaptive` method also gives a `Summary` of each block, among its other events.

    >>> detector = Detector(Settings(epsilon=float("inf"), window=100))
    >>> alarm, change = detector.extend([20.0] * 300 + [25.0] * 100)
    >>> change.direction, change.index
    ('up', 300)
    """

    __slots__ = ("__weakref__", "_key", "_secret", "_settings", "_summaries", "_watched")

    def __init__(
        self, settings: Settings, *, key: str = "", secret: bytes | str | None = None, summaries: bool = False
    ) -> None:
        if not isinstance(settings, Settings):
            raise TypeError("settings must be a Settings, such as Settings(epsilon=1.0)")
        if settings.pool_by:
            raise ValueError(
                "a Detector has one key, so it cannot watch pools: use cpd_flow.operators.detect"
            )
        if not isinstance(key, str):
            raise TypeError(f"key must be text, not {type(key).__name__}")
        self._set_up(
            settings, str.__str__(key), None if secret is None else noise.as_secret(secret), summaries
        )

    def _set_up(
        self, settings: Settings, key: str, secret: bytes | None, summaries: bool, stored: bytes | None = None
    ) -> None:
        self._settings, self._key, self._secret, self._summaries = settings, key, secret, summaries
        self._watched = _one_key(settings, key, secret or noise.as_secret(None), summaries, stored)
        if secret is None:
            _WITH_NO_SECRET.add(self)

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def key(self) -> str:
        return self._key

    @property
    def count(self) -> int:
        """How many readings have been accepted."""
        return self._watched.count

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
        return self._watched.advance(position) if self._watched.add(value, timestamp) else []

    def extend(self, values: Any, timestamps: Any = None, position: Any = None) -> list[Event]:
        """Add many readings, and return the events they raise, in order. If one is bad, none is added."""
        floats = as_values(values)
        seconds = None if timestamps is None else all_to_seconds(timestamps)
        if seconds is not None and len(seconds) != len(floats):
            raise ValueError(f"there are {len(floats)} values but {len(seconds)} timestamps")
        return self._watched.extend(floats, seconds, position)

    def status(self) -> Status:
        """Whether it is watching yet, and what it would catch. It costs no epsilon."""
        if not isinstance(self._watched, Watch):
            return self._watched.status()
        watch = self._watched.dump()
        ledger = {"count": np.array([watch.count]), "latest": np.array([last_time(watch)])}
        return Survey.of(
            self._settings, [self._key], standing_of([watch], self._settings.window), ledger
        ).status(0)

    def __getstate__(self) -> tuple[Any, ...]:
        return _PICKLE_FORMAT, {
            "settings": identifying_fields(self._settings),
            "key": self._key,
            "secret": self._secret,
            "summaries": self._summaries,
            "stored": msgspec.msgpack.encode(self._watched.dump()),
        }

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        if state[0] > _PICKLE_FORMAT:
            raise ValueError("this Detector was pickled by a newer cpd-flow; upgrade to load it")
        parts = _from_format_1(*state[1:]) if state[0] == 1 else state[1]
        self._set_up(**parts | {"settings": Settings(**parts["settings"])})


def _draw_new_noise() -> None:
    """A forked process holds a copy of each detector, and copies must not share noise."""
    for detector in list(_WITH_NO_SECRET):
        detector.__setstate__(detector.__getstate__())


_WITH_NO_SECRET: WeakSet[Detector] = WeakSet()
os.register_at_fork(after_in_child=_draw_new_noise)


def _from_format_1(fingerprint: str, key: str, secret: bytes, state: list[Any]) -> dict[str, Any]:
    settings = json.loads(fingerprint)
    del settings["recipe"]
    stored = msgspec.msgpack.encode(format1.read_watch(state, generation=0))
    return {"settings": settings, "key": key, "secret": secret, "summaries": False, "stored": stored}


def _one_key(
    settings: Settings, key: str, secret: bytes, summaries: bool, stored: bytes | None
) -> "Watch | _CohortOfOne":
    """Released settings run on a bare `Watch`, which keeps their noise and is quick for one reading."""
    scope = identity.Scope(secret)
    if not _runs_on_a_bare_watch(settings):
        return _CohortOfOne(settings, scope, key, summaries, stored)
    if stored is None:
        return Watch(mechanism_for(settings), scope, key)
    return Watch.load(mechanism_for(settings), scope, key, msgspec.msgpack.decode(stored, type=StoredWatch))


def _runs_on_a_bare_watch(settings: Settings) -> bool:
    return settings.method in ("tuned", "paper") and not settings.counter and settings.every is None


def _what_needs_times(settings: Settings) -> str | None:
    if settings.every is not None:
        return "every puts readings into bins"
    return f"a season of {settings.season} places readings" if isinstance(settings.season, str) else None


class _CohortOfOne:
    """One key outside any dataflow, with the methods of a `Watch`."""

    def __init__(
        self, settings: Settings, scope: identity.Scope, key: str, summaries: bool, stored: bytes | None
    ) -> None:
        self._cohort = Cohort(settings, scope, summaries=summaries)
        self._needs_times = _what_needs_times(settings)
        self._notices = Notices()
        self._slots = np.zeros(1, np.int64)
        self._entries, self._one = np.zeros(1, ENTRY), readings_of([0.0], [0.0])
        if stored is None:
            self._cohort.add([key], 0, 0.0)
        else:
            state = msgspec.msgpack.decode(stored, type=StoredCohort)
            self._cohort.adopt(state, self._slots, kinship=Kinship.SAME_SECRET, shift=0.0)

    @property
    def count(self) -> int:
        return int(self._cohort.ledger.rows["count"][0])

    def add(self, value: float, seconds: float) -> bool:
        self._one[0] = (value, seconds, 0)
        return True

    def advance(self, position: Any) -> list[Any]:
        return self._take(self._one, position)

    def extend(self, values: Floats, seconds: Floats | None, position: Any) -> list[Any]:
        if not len(values):
            return []
        return self._take(readings_of(values, np.nan if seconds is None else seconds), position)

    def _take(self, readings: NDArray[np.void], position: Any) -> list[Any]:
        if self._needs_times and np.isnan(readings["time"]).any():
            raise ValueError(f"{self._needs_times} by their timestamps, so each must have one")
        self._entries[0] = (len(readings), identity.NO_SOURCE, *identity.position_codes(position), 0, 0)
        outcome = self._cohort.take(
            Batch(self._cohort.keys, [position], self._entries, readings), self._slots, 0.0
        )
        if outcome is None:
            return []
        self._notices.tell(self._cohort.keys, outcome.entries_with(SET_BACK), outcome.entries_with(STALLED))
        return [event for _, event in outcome.raised]

    def status(self) -> Status:
        return self._cohort.survey().status(0)

    def dump(self) -> StoredCohort:
        return self._cohort.dump()
