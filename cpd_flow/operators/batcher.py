"""Checking the (key, value) pairs that `detect` is given, and turning them into a `Batch`.

A value may be a number, an array or a `Reading`. The detectors take only NumPy columns, so every form is
converted here. A bad value or timestamp becomes a `Rejected` in the batch, and raises no error.
"""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core import identity
from cpd_flow.core.batch import ENTRY, Batch, readings_of
from cpd_flow.core.readings import ArrivalTime, BadValue, Reading, Rejected, as_floats, as_value
from cpd_flow.core.times import LATEST, BadTimestamp, all_to_seconds, to_seconds

log = logging.getLogger("cpd_flow")

NOT_PAIRS = "detect needs (key, value) pairs whose key is text; see bytewax's key_on"
_ARRAYS = (list, tuple, np.ndarray)


class Batcher:
    """Makes batches from pairs. `pick` is the argument `value` of `detect`."""

    def __init__(self, pick: Callable[[Any], Any] | None) -> None:
        if pick is not None and not callable(pick):
            raise TypeError("value must be a function that picks the reading out of an item, or None")
        self._pick = pick
        self._warned = pick is not None
        self.takes_items_whole = pick is None

    def batch_of(self, pairs: Sequence[Any]) -> Batch:
        try:
            keys, items = [key for key, _ in pairs], list(map(itemgetter(1), pairs))
        except (TypeError, ValueError):
            raise TypeError(NOT_PAIRS) from None
        if self._pick is not None:
            items = list(map(self._pick, items))
        if set(map(type, items)) <= {float, np.float64} and (batch := _of_floats(keys, items)):
            return batch
        if not self._warned and tuple in map(type, items) and any(map(_looks_like_a_window, items)):
            self._warned = True
            log.warning(
                "a value that is an (integer, number) tuple is taken as two readings. If it is a window's "
                "(window_id, value), give detect value=lambda item: item[1]"
            )
        columns = _Columns()
        for key, item in zip(keys, items, strict=True):
            columns.add(key, item if type(item) is Reading else Reading(item))
        return columns.batch()


def of_bare_numbers(items: list[Any]) -> Batch | None:
    """A fast path for the commonest input. Return None unless every item is a key and a finite float."""
    try:
        values = [value for _, value in items if type(value) is float]
    except (TypeError, ValueError):
        return None
    return _of_floats([key for key, _ in items], values) if len(values) == len(items) else None


def _looks_like_a_window(item: Any) -> bool:
    return type(item) is tuple and len(item) == 2 and type(item[0]) is int and isinstance(item[1], Real)


def _of_floats(keys: list[str], floats: list[float]) -> Batch | None:
    values = np.fromiter(floats, np.float64, len(floats))
    if not np.isfinite(values).all():
        return None
    entries = np.zeros(len(keys), ENTRY)
    entries["count"] = 1
    entries["partition"], entries["offset"] = identity.position_codes(None)
    return Batch(keys, [None] * len(keys), entries, readings_of(values, math.nan))


class _Columns:
    """Collects readings one at a time, and then turns them into a `Batch`."""

    def __init__(self) -> None:
        self._keys: list[str] = []
        self._positions: list[Any] = []
        self._labels: list[Mapping[str, str] | None] = []
        self._entries: list[tuple[int, ...]] = []
        self._values: list[float] = []
        self._seconds: list[float] = []
        # finished arrays of readings, which come before those in `_values`
        self._pieces: list[NDArray[np.void]] = []
        self._rejected: list[tuple[str, Rejected]] = []

    def add(self, key: str, reading: Reading) -> None:
        value, time = reading.value, reading.timestamp
        if type(value) is not float and isinstance(value, _ARRAYS) and getattr(value, "ndim", 1) == 1:
            count = self._add_array(key, reading)
        else:
            count = self._add_number(key, value, time, reading.position)
        if count:
            partition, offset = identity.position_codes(reading.position)
            has_arrival_time = type(time) is ArrivalTime
            self._entries.append(
                (count, identity.source_code(reading.source), partition, offset, has_arrival_time)
            )
            self._keys.append(key)
            self._positions.append(reading.position)
            self._labels.append(reading.labels)

    def _add_number(self, key: str, value: Any, time: Any, position: Any) -> int:
        try:
            if type(value) is not float or not math.isfinite(value):
                value = as_value(value)
            if not isinstance(time, float) or not 0.0 <= time < LATEST:
                time = to_seconds(time)
        except BadValue as error:
            return self._reject(key, error.reason, position, 1)
        except BadTimestamp:
            return self._reject(key, "bad_timestamp", position, 1)
        self._values.append(value)
        self._seconds.append(time)
        return 1

    def _add_array(self, key: str, reading: Reading) -> int:
        size = len(reading.value)
        try:
            readings = readings_of(as_floats(reading.value), _times_of(reading.timestamp, size))
        except BadTimestamp:
            return self._reject(key, "bad_timestamp", reading.position, size)
        finite = np.isfinite(readings["value"])
        if not finite.all():
            readings = readings[finite]
            self._reject(key, "not_finite", reading.position, size - len(readings))
        self._close_piece()
        self._pieces.append(readings)
        return len(readings)

    def _reject(self, key: str, reason: str, position: Any, count: int) -> int:
        """Record `count` rejected readings. Return 0, which the caller passes on as the number accepted."""
        if count:
            self._rejected.append((key, Rejected(reason, position, count)))
        return 0

    def _close_piece(self) -> None:
        if self._values:
            self._pieces.append(readings_of(self._values, self._seconds))
            self._values, self._seconds = [], []

    def batch(self) -> Batch:
        self._close_piece()
        readings = np.concatenate(self._pieces) if self._pieces else readings_of([], [])
        labels = self._labels if any(self._labels) else None
        return Batch(
            self._keys, self._positions, np.array(self._entries, ENTRY), readings, self._rejected, labels
        )


def _times_of(time: Any, size: int) -> Any:
    """Seconds for an array's readings, from one timestamp for all of them or one for each."""
    if not isinstance(time, _ARRAYS):
        return to_seconds(time)
    seconds = all_to_seconds(time)
    if len(seconds) != size:
        raise BadTimestamp
    return seconds
