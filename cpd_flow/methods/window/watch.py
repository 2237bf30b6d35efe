"""`Watch` follows one key under a window method, and `progress_of` says how far stored watches have come.

A key's stream is cut into *runs*. A run checks its window until an alarm fires, waits, locates the change,
and ends. Runs share no reading, and where one ends follows from published events alone. A changed reading
therefore affects one run, and a key's whole output costs epsilon once.
"""

import hashlib
import math
from array import array
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from cpd_flow.core import identity, noise
from cpd_flow.core.events import Alarm, ChangePoint, Event
from cpd_flow.core.status.stages import LEARNING, LOCATING, PROGRESS, RESTING, WATCHING, Progress
from cpd_flow.core.times import to_datetime
from cpd_flow.core.transforms import to_points
from cpd_flow.methods.window.alarm import AboveThreshold
from cpd_flow.methods.window.mechanism import Mechanism

Floats = NDArray[np.float64]
Provenances = NDArray[np.uint64]

_CHUNK = 1 << 16
_FLOAT = np.dtype(np.float64)


class StoredRun(msgspec.Struct, gc=False):
    identity: bytes
    seed: bytes
    checks: int
    pending: tuple[str, str] | None


class StoredWatch(msgspec.Struct, gc=False):
    generation: int
    count: int
    due: int
    run: StoredRun | None
    values: memoryview
    times: memoryview | None
    located_at: float | None = None


class Watch:
    __slots__ = (
        "_due", "_generation", "_history", "_key", "_mechanism", "_run", "_scope",
        "alarm", "located_at", "pending",
    )  # fmt: skip

    def __init__(
        self, mechanism: Mechanism, scope: identity.Scope, key: str, generation: int = 0, count: int = 0
    ) -> None:
        self._mechanism, self._scope, self._key, self._generation = mechanism, scope, key, generation
        self._history = History(count)
        self._due = 1  # the size of the history at which there is next something to do
        self._run = b""  # the run's public identity
        self.located_at: float | None = None  # the time, or NaN, of the reading that ended the last run
        self.alarm: AboveThreshold | None = None  # None between runs
        self.pending: tuple[str, str] | None = None  # the direction and id of an alarm that has fired

    @property
    def count(self) -> int:
        return self._history.base + len(self._history.values)

    @property
    def held(self) -> int:
        return len(self._history.values)

    @property
    def room(self) -> int:
        """How many readings can be held with nothing falling due."""
        return self._due - len(self._history.values) - 1

    def hold(self, values: Floats, seconds: Floats | None) -> None:
        """Take readings. If there was no `room` for them, `advance` must now be called."""
        self._history.extend(values, seconds)

    def extend(self, values: Floats, seconds: Floats, provenances: Provenances) -> list[Event]:
        events = []
        for start in range(0, len(values), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            self._history.extend(values[chunk], seconds[chunk])
            events += self.advance(provenances[chunk])
        return events

    def advance(self, provenances: Provenances) -> list[Event]:
        """Do whatever has fallen due, and forget the readings that are no longer needed.

        The last items of `provenances` must belong to the readings that were just added.
        """
        events: list[Event] = []
        history, span = self._history, self._mechanism.span
        while (ahead := len(history.values) - self._due) >= 0:
            from_the_due_one = provenances[-1 - ahead :]
            if self.alarm is None:
                self._begin_run(int(from_the_due_one[0]))
            elif self.pending is not None:
                seed = noise.seed_for(self.alarm.later_seed, int(from_the_due_one[0]).to_bytes(8, "little"))
                events.append(self._locate(seed, *self.pending))
            elif direction := self._check(self.alarm, from_the_due_one):
                events.append(self._raise_alarm(direction))
        if self._due > span:
            history.forget(self._due - span)
            self._due = span
        return events

    def _begin_run(self, provenance: int) -> None:
        stream = identity.of_stream(self._scope, self._mechanism.fingerprint, self._key, self._generation)
        self._run = identity.of_run(stream, self._history.base, provenance)
        seed = noise.seed_for(self._scope.secret, self._run)
        self.alarm, self._due = AboveThreshold(self._mechanism, seed, seed), self._mechanism.settings.window

    def _check(self, alarm: AboveThreshold, provenances: Provenances) -> str | None:
        """Make the checks that are due, up to one that fires, and return its direction."""
        m, made = self._mechanism, alarm.checks
        # Noise that is drawn for checks after an alarm is wasted, so take at most as many again each time.
        at_checks = provenances[: m.hop * min(max(64, made), 8192) : m.hop]
        if m.ranks_readings:
            direction = alarm.check(np.frombuffer(self._history.values, _FLOAT), self._due, at_checks)
        else:
            start = max(0, self._due - m.span)
            points = self._points(start, self._due + (len(at_checks) - 1) * m.hop)
            direction = alarm.check(points, (self._due - start) // m.step, at_checks)
        self._due += (alarm.checks - made - (direction is not None)) * m.hop
        return direction

    def _raise_alarm(self, direction: str) -> Alarm:
        event = Alarm(**self._fields(direction, None))
        self.pending = direction, event.id
        self._due += self._mechanism.wait * self._mechanism.step
        return event

    def _locate(self, seed: bytes, direction: str, alarm_id: str) -> ChangePoint:
        m, history = self._mechanism, self._history
        start = self._due - m.settings.window
        before, _ = m.locator.choose(self._points(start, self._due), (direction,), seed)
        held_index = start + before * m.step
        index = history.base + held_index
        event = ChangePoint(
            **self._fields(direction, index),
            alarm_id=alarm_id,
            index=index,
            timestamp=to_datetime(history.time(held_index)),
        )
        self.located_at = history.time(self._due - 1)
        history.forget(self._due)
        self.alarm = self.pending = None
        self._due = 1
        return event

    def _fields(self, direction: str, index: int | None) -> dict[str, Any]:
        """What both events have. The id is a hash of public facts: no reading or secret enters it."""
        settings, detected = self._mechanism.settings, self._history.base + self._due - 1
        facts = self._run + f"{direction} {detected} {index}".encode()
        return {
            "id": hashlib.blake2b(facts, digest_size=16).hexdigest(),
            "key": self._key,
            "watch": settings.watch,
            "direction": direction,
            "detected_index": detected,
            "detected_at": to_datetime(self._history.time(self._due - 1)),
            "epsilon": settings.epsilon if math.isfinite(settings.epsilon) else None,
        }

    def _points(self, start: int, stop: int) -> Floats:
        settings = self._mechanism.settings
        return to_points(np.frombuffer(self._history.values[start:stop]), settings.watch, settings.transform)

    def dump(self) -> StoredWatch:
        """Return the state to store. It holds views of the history, so drop it before adding a reading."""
        alarm, history, run = self.alarm, self._history, None
        if alarm is not None:
            run = StoredRun(self._run, alarm.seed, alarm.checks, self.pending)
        times = None if history.times is None else memoryview(history.times)
        values = memoryview(history.values)
        return StoredWatch(self._generation, self.count, self._due, run, values, times, self.located_at)

    @classmethod
    def load(cls, mechanism: Mechanism, scope: identity.Scope, key: str, stored: StoredWatch) -> "Watch":
        watch = cls(mechanism, scope, key, stored.generation, stored.count - stored.values.nbytes // 8)
        if stored.times:
            watch._history.keep_times().frombytes(stored.times)
        watch._history.values.frombytes(stored.values)
        watch._due, watch.located_at = stored.due, stored.located_at
        if (run := stored.run) is not None:
            watch._run, watch.pending = run.identity, run.pending
            later_seed = noise.seed_for(scope.secret, run.identity)
            watch.alarm = AboveThreshold(mechanism, run.seed, later_seed, run.checks)
        return watch


_NO_TIME = array("d", [math.nan]).tobytes()


class History:
    __slots__ = ("base", "times", "values")

    def __init__(self, base: int) -> None:
        self.base = base  # the index in the stream of the first reading held
        self.values = array("d")
        self.times: array[float] | None = None  # until a reading has had a time

    def extend(self, values: NDArray[np.float64], seconds: NDArray[np.float64] | None) -> None:
        if seconds is not None or self.times is not None:
            stamps = _NO_TIME * len(values) if seconds is None else seconds.tobytes()
            if self.times is not None or stamps != _NO_TIME * len(values):
                self.keep_times().frombytes(stamps)
        self.values.frombytes(values.tobytes())

    def keep_times(self) -> "array[float]":
        if self.times is None:
            self.times = array("d", [math.nan]) * len(self.values)
        return self.times

    def forget(self, count: int) -> None:
        self.base += count
        del self.values[:count]
        if self.times is not None:
            del self.times[:count]

    def time(self, held_index: int) -> float:
        return math.nan if self.times is None else self.times[held_index]


_STRETCHES = 5


def progress_of(watches: Sequence[StoredWatch], window: int) -> NDArray[np.void]:
    """Return a row of `PROGRESS` for each key, from its counts, timestamps and events, and from no value."""
    return np.array([_progress(watch, window) for watch in watches], PROGRESS)


def stage_of(is_pending: bool, is_full: bool, located_at: float | None) -> int:
    if is_pending:
        return LOCATING
    return WATCHING if is_full else LEARNING if located_at is None else RESTING


def _progress(watch: StoredWatch, window: int) -> Progress:
    held = watch.values.nbytes // 8
    stage = stage_of(bool(watch.run and watch.run.pending), held >= window, watch.located_at)
    wait = watch.due - held + window if stage == LOCATING else max(0, window - held)
    interval = _interval(watch.times) if watch.times and held > 1 else math.nan
    return Progress(stage, watch.count, interval, wait, wait)


def _interval(times: memoryview) -> float:
    """Estimate the seconds between readings, by a median that outages and repeated times do not mislead."""
    seconds = times.cast("B").cast("d")
    stride = max(1, (len(seconds) - 1) // _STRETCHES)
    spans = sorted(later - earlier for earlier, later in pairwise(seconds[::stride]))
    return spans[(len(spans) - 1) // 2] / stride
