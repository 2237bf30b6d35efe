"""`Detector`, which watches one stream of readings in plain Python, with no dataflow.

It wraps a `Cohort` of one key, so its readings take the same path as those in a dataflow.

A *cohort* is a group of keys with the same settings.
"""

import os
from math import isfinite, isnan, nan
from typing import Any
from weakref import WeakSet

import msgspec
import numpy as np
from numpy.typing import NDArray

from cpd_flow.core import identity, noise
from cpd_flow.core.batch import ENTRY, READING, Batch, readings_of
from cpd_flow.core.events import Event
from cpd_flow.core.keys.cohort import Cohort, SecretMatch, StoredCohort
from cpd_flow.core.prepare.notices import Notices
from cpd_flow.core.prepare.step import SET_BACK, STALLED
from cpd_flow.core.readings import as_value, as_values
from cpd_flow.core.settings import Settings, identifying_fields, stored_settings
from cpd_flow.core.status.stages import Status
from cpd_flow.core.times import LATEST, all_to_seconds, to_seconds
from cpd_flow.migrations import FORMAT
from cpd_flow.migrations.cohorts import upgraded_pickle

_ONLY_SLOT = np.zeros(1, np.int64)
_MAX_WAITING = 128
_EMPTY_QUEUE = bytes((_MAX_WAITING + 1) * READING.itemsize)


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

    __slots__ = (
        "__weakref__", "_cohort", "_needs_times", "_notices", "_secret", "_summaries", "_memory",
        "_queue", "_values", "_times", "_positions", "_waiting", "_can_wait", "_plain", "_plain_count",
    )  # fmt: skip

    def __init__(
        self, settings: Settings, *, key: str = "", secret: bytes | str | None = None, summaries: bool = False
    ) -> None:
        if not isinstance(settings, Settings):
            raise TypeError("settings must be a Settings, such as Settings(epsilon=1.0)")
        if settings.pool_by:
            raise ValueError(
                "a Detector has one key, so it cannot watch pools: use find_changes or operators.detect"
            )
        if not isinstance(key, str):
            raise TypeError(f"key must be text, not {type(key).__name__}")
        self._set_up(
            settings, str.__str__(key), None if secret is None else noise.as_secret(secret), summaries
        )

    def _set_up(
        self, settings: Settings, key: str, secret: bytes | None, summaries: bool, stored: bytes | None = None
    ) -> None:
        self._secret, self._summaries, self._needs_times = secret, summaries, _what_needs_times(settings)
        self._cohort = Cohort(settings, identity.Scope(secret or noise.as_secret(None)), summaries=summaries)
        self._notices = Notices()
        # A call to the cohort costs as much as some tens of readings. So `update` lets readings wait in a
        # queue, for as long as the method could take them without raising an event.
        self._memory = memoryview(bytearray(_EMPTY_QUEUE))
        self._queue, self._waiting, self._can_wait = np.frombuffer(self._memory, READING), 0, 0
        self._values: Any = self._queue["value"].data  # a `memoryview` is quicker to write to than an array
        self._times: Any = self._queue["time"].data
        self._positions: dict[int, Any] = {}  # the positions of waiting readings, by place in the queue
        if stored is None:
            self._cohort.add([key], 0, 0.0)
        else:
            state = msgspec.msgpack.decode(stored, type=StoredCohort)
            self._cohort.adopt(state, _ONLY_SLOT, secret_match=SecretMatch.SAME, shift=0.0)
        # Waiting readings with no position all go in this one batch, which is quicker than making another.
        self._plain = self._one_entry(np.zeros(0, READING), None)
        self._plain_count = self._plain.entries["count"]
        if secret is None:
            _WITH_NO_SECRET.add(self)

    @property
    def settings(self) -> Settings:
        return self._cohort.settings

    @property
    def key(self) -> str:
        return self._cohort.keys[0]

    @property
    def count(self) -> int:
        """How many readings have been accepted."""
        self._take_waiting()
        return int(self._cohort.ledger.rows["count"][0])

    def __repr__(self) -> str:
        return f"Detector({self.settings!r}, key={self.key!r})"

    def update(self, value: float, timestamp: Any = None, position: Any = None) -> list[Event]:
        """Add a reading, and return the events that it raises. `Reading` describes the arguments.

        A bad value or timestamp raises `ValueError`, and leaves the detector as it was.
        """
        if type(value) is not float or not isfinite(value):
            value = as_value(value)
        if timestamp is None:
            timestamp = nan
        elif type(timestamp) is not float or not 0.0 <= timestamp < LATEST:
            timestamp = to_seconds(timestamp)
        if self._needs_times and isnan(timestamp):
            raise ValueError(self._needs_times)
        place = self._waiting
        if position is not None:
            self._positions[place] = identity.position_codes(position)
        self._values[place] = value
        self._times[place] = timestamp
        self._waiting = place + 1
        return [] if place < self._can_wait else self._take_waiting()

    def extend(self, values: Any, timestamps: Any = None, position: Any = None) -> list[Event]:
        """Add many readings, and return the events they raise, in order. If one is bad, none is added.

        Without `timestamps`, a pandas Series gives those of its `DatetimeIndex`.
        """
        floats = as_values(values)
        index: Any = getattr(values, "index", None)
        if timestamps is None and getattr(getattr(index, "dtype", None), "kind", None) == "M":
            timestamps = np.asarray(index, "datetime64[us]")  # in UTC, if the index has a zone
        seconds = nan if timestamps is None else all_to_seconds(timestamps)
        if isinstance(seconds, np.ndarray) and len(seconds) != len(floats):
            raise ValueError(f"there are {len(floats)} values but {len(seconds)} timestamps")
        if not len(floats):
            return []
        if self._needs_times and np.isnan(seconds).any():
            raise ValueError(self._needs_times)
        self._take_waiting()
        return self._take(self._one_entry(readings_of(floats, seconds), position), _ONLY_SLOT)

    def status(self) -> Status:
        """Whether it is watching yet, and what it would catch. It costs no epsilon."""
        self._take_waiting()
        return self._cohort.survey().status(0)

    def _take_waiting(self) -> list[Event]:
        if not (count := self._waiting):
            return []
        readings, self._waiting = self._queue[:count], 0
        if not self._positions:
            self._plain_count[0], self._plain.readings = count, readings
            events = self._take(self._plain, _ONLY_SLOT)
        else:
            nowhere, positions, self._positions = identity.position_codes(None), self._positions, {}
            rows = [(1, identity.NO_SOURCE, *positions.get(index, nowhere), 0) for index in range(count)]
            batch = Batch([self.key] * count, [None] * count, np.array(rows, ENTRY), readings)
            events = self._take(batch, np.zeros(count, np.int64))
        self._memory[:] = _EMPTY_QUEUE  # no reading stays longer than the method keeps it
        return events

    def _one_entry(self, readings: NDArray[np.void], position: Any) -> Batch:
        entry = (len(readings), identity.NO_SOURCE, *identity.position_codes(position), 0)
        return Batch([self.key], [None], np.array([entry], ENTRY), readings)

    def _take(self, batch: Batch, slots: NDArray[np.int64]) -> list[Any]:
        outcome = self._cohort.take_in_place(batch, slots, 0.0)
        can_wait = self._cohort.method.readings_before_an_event(0)
        self._can_wait = can_wait if can_wait < _MAX_WAITING else _MAX_WAITING
        if outcome is None:
            return []
        self._notices.tell(batch.keys, outcome.entries_with(SET_BACK), outcome.entries_with(STALLED))
        return [event for _, event in outcome.raised]

    def __getstate__(self) -> tuple[Any, ...]:
        self._take_waiting()
        return FORMAT, {
            "settings": identifying_fields(self.settings),
            "key": self.key,
            "secret": self._secret,
            "summaries": self._summaries,
            "stored": msgspec.msgpack.encode(self._cohort.dump()),
        }

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        if state[0] > FORMAT:
            raise ValueError("this Detector was pickled by a newer cpd-flow; upgrade to load it")
        parts = state[1] if state[0] == FORMAT else upgraded_pickle(state)
        self._set_up(**parts | {"settings": stored_settings(parts["settings"])})


def _what_needs_times(settings: Settings) -> str | None:
    """The error for a reading with no timestamp, if these settings cannot use one."""
    if settings.every is not None:
        return "every puts readings into bins by their timestamps, so each must have one"
    if isinstance(settings.cycle, str):
        return f"a season of {settings.cycle} places readings by their timestamps, so each must have one"
    return None


def _draw_new_noise() -> None:
    """A forked process holds a copy of each detector, and copies must not share noise."""
    for detector in list(_WITH_NO_SECRET):
        detector.__setstate__(detector.__getstate__())


_WITH_NO_SECRET: WeakSet[Detector] = WeakSet()
os.register_at_fork(after_in_child=_draw_new_noise)
