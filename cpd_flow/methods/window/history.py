"""A key's latest readings and their times."""

import math
from array import array

import numpy as np
from numpy.typing import NDArray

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

    def time(self, place: int) -> float:
        return math.nan if self.times is None else self.times[place]
