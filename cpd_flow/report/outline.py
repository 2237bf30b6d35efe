"""A series of raw readings, reduced as it streams past to what a chart can show."""

import math
from array import array
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

MAX_COLUMNS = 1024


class Outline:
    """The lowest and highest reading in each column of `width` readings, so that no spike is lost.

    `shows` says what the values are, if they are not the readings themselves.
    """

    def __init__(self, shows: str = "", first_index: int = 0) -> None:
        self.shows, self.first_index = shows, first_index
        self.lows, self.highs, self.times = array("d"), array("d"), array("d")  # times are of first readings
        self.width, self.count, self._last_time = 1, 0, math.nan

    def add(self, value: float, time: float) -> None:
        """`time` is NaN if the reading has none."""
        if self.count % self.width == 0:
            self.thin_to(MAX_COLUMNS - 1)
            self.lows.append(value)
            self.highs.append(value)
            self.times.append(time)
        elif value < self.lows[-1]:
            self.lows[-1] = value
        elif value > self.highs[-1]:
            self.highs[-1] = value
        self.count, self._last_time = self.count + 1, time

    def thin_to(self, columns: int) -> None:
        while len(self.lows) > columns:
            pairs = range(0, len(self.lows), 2)
            self.lows = array("d", [min(self.lows[i : i + 2]) for i in pairs])
            self.highs = array("d", [max(self.highs[i : i + 2]) for i in pairs])
            self.times, self.width = self.times[::2], self.width * 2

    @property
    def indices(self) -> NDArray[np.int64]:
        """Of each column's first reading."""
        return self.first_index + self.width * np.arange(len(self.lows))

    @property
    def is_timed(self) -> bool:
        """Whether it can be drawn against time: its times are all there, and run forwards."""
        times = np.append(self.times, self._last_time)
        return bool((np.diff(times) >= 0).all() and times[-1] > times[0])

    def places_of(self, indices: Iterable[float]) -> list[float]:
        """Where these indices lie on the chart: at their times, or else at the indices themselves."""
        if not self.is_timed:
            return list(map(float, indices))
        known = np.append(self.indices, self.first_index + self.count - 1)
        places: list[float] = np.interp(list(indices), known, np.append(self.times, self._last_time)).tolist()
        return places
