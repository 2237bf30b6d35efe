"""A stream's latest readings and their times, in one piece of memory that grows as the window fills."""

from collections.abc import Iterator
from math import nan
from operator import length_hint
from typing import Any

import numpy as np

_EMPTY: Any = np.empty(0).data
_NO_PLACES: Iterator[int] = iter(())


class History:
    """A base class rather than a member, because `Detector.update` cannot afford a second call or object.

    The stores are memoryviews of NumPy arrays (`.obj`), which are the quickest to set one item of.
    Places can be reserved ahead, so that storing a reading takes no counting: fill the next of `_reserved`.
    `_size` includes them, so call `_release` before any other change, unless all are filled.
    """

    __slots__ = ("_base", "_reserved", "_reserved_untimed", "_size", "_times", "_values")

    def _clear(self) -> None:
        self._values: Any = _EMPTY
        self._times: Any = None  # until a reading has had a time
        self._size = 0  # how much of the stores is in use
        self._reserved = _NO_PLACES
        self._reserved_untimed = _NO_PLACES  # the very same iterator, while no times are kept
        self._base = 0  # the index in the stream of the first reading held

    @property
    def count(self) -> int:
        """How many readings have been accepted."""
        return self._base + self._size - length_hint(self._reserved)

    def _reserve(self, stop: int) -> None:
        if stop > self._size:
            stop = min(stop, len(self._values))
            self._reserved, self._size = iter(range(self._size, stop)), stop
            if self._times is None:
                self._reserved_untimed = self._reserved

    def _release(self) -> None:
        self._size -= length_hint(self._reserved)
        self._reserved = self._reserved_untimed = _NO_PLACES

    def _resize(self, capacity: int) -> None:
        self._values = _copy(self._values, self._size, capacity)
        if self._times is not None:
            self._times = _copy(self._times, self._size, capacity)

    def _make_room(self, count: int, usual_limit: int) -> None:
        if self._size + count > len(self._values):
            self._resize(max(self._size + count, min(usual_limit, 3 * self._size // 2 + 4)))

    def _keep_times(self) -> Any:
        if self._times is None:
            self._times = np.full(len(self._values), nan).data
            self._reserved_untimed = _NO_PLACES
        return self._times

    def _append(self, values: np.ndarray, seconds: np.ndarray | None, usual_limit: int) -> None:
        self._make_room(len(values), usual_limit)
        start, self._size = self._size, self._size + len(values)
        self._values.obj[start : self._size] = values
        if seconds is not None or self._times is not None:
            self._keep_times().obj[start : self._size] = nan if seconds is None else seconds

    def _forget(self, count: int) -> None:
        size, values, times = self._size, self._values, self._times
        self._size = kept = size - count
        self._base += count
        values[:kept] = values[count:size]
        if times is not None:
            times[:kept] = times[count:size]

    def _time(self, place: int) -> float:
        return nan if self._times is None else self._times[place]


def _copy(store: Any, size: int, capacity: int) -> Any:
    larger: Any = np.empty(capacity).data
    larger[:size] = store[:size]
    return larger
