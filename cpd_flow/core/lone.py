"""What a `Detector` runs on: one key, outside any dataflow."""

from typing import Any, Protocol

import msgspec
import numpy as np
from numpy.typing import NDArray

from cpd_flow.core import identity
from cpd_flow.core.batch import ENTRY, Batch, readings_of
from cpd_flow.core.cohort import Cohort, StoredCohort
from cpd_flow.core.prepare.notices import Notices
from cpd_flow.core.prepare.step import SET_BACK, STALLED
from cpd_flow.core.settings import Settings
from cpd_flow.core.window.mechanism import mechanism_for
from cpd_flow.core.window.watch import StoredWatch, Watch

Floats = NDArray[np.float64]


class Lone(Protocol):
    @property
    def count(self) -> int: ...

    def add(self, value: float, seconds: float) -> bool:
        """Hold one reading, and tell whether `advance` must now be called."""

    def advance(self, position: Any) -> list[Any]: ...

    def extend(self, values: Floats, seconds: Floats | None, position: Any) -> list[Any]: ...

    def dump(self) -> Any: ...


def lone_for(
    settings: Settings, key: str, secret: bytes, summaries: bool, stored: bytes | None = None
) -> Lone:
    """Released settings run on a bare `Watch`, which keeps their noise and is quick for one reading."""
    scope = identity.Scope(secret)
    if not _is_released(settings):
        return _CohortOfOne(settings, scope, key, summaries, stored)
    if stored is None:
        return Watch(mechanism_for(settings), scope, key)
    return Watch.load(mechanism_for(settings), scope, key, msgspec.msgpack.decode(stored, type=StoredWatch))


def _is_released(settings: Settings) -> bool:
    return settings.method in ("tuned", "paper") and not settings.counter and settings.every is None


def _what_needs_times(settings: Settings) -> str | None:
    if settings.every is not None:
        return "every puts readings into bins"
    return f"a season of {settings.season} places readings" if isinstance(settings.season, str) else None


class _CohortOfOne:
    def __init__(
        self, settings: Settings, scope: identity.Scope, key: str, summaries: bool, stored: bytes | None
    ) -> None:
        self._cohort = Cohort(settings, scope, drop_late=False, summaries=summaries)
        self._needs_times = _what_needs_times(settings)
        self._notices = Notices()
        self._slots = np.zeros(1, np.int64)
        self._entries, self._one = np.zeros(1, ENTRY), readings_of([0.0], [0.0])
        if stored is None:
            self._cohort.add([key], 0, 0.0)
        else:
            state = msgspec.msgpack.decode(stored, type=StoredCohort)
            self._cohort.adopt(state, self._slots, same_secret=True, shift=0.0)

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

    def dump(self) -> StoredCohort:
        return self._cohort.dump()
