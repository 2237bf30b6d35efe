"""What a source hands to detection: `Reading`, `Rejected` and `CaughtUp`, and the checks on values.

Values are private, so no `repr` or error here shows one.
"""

import math
from array import array
from collections.abc import Mapping
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray


class ArrivalTime(float):
    """The seconds at which Kafka got a reading that has no time of its own. Many readings can share one."""

    __slots__ = ()


class Reading(msgspec.Struct, frozen=True, gc=False, eq=False):
    """A value, or a list or array of values, with where and when it was read.

    `timestamp` is a datetime, ISO 8601 text or an epoch number; an array of values may have one each.
    `position` is a public name for the reading that no other reading of its key has, such as
    (topic, partition, offset). It is made of text and integers, and keys the noise.
    `source` is a public name for what was read there, such as the field of a message. It also keys the
    noise, and is left out when readings are compared. `labels` are public tags for the key's events.
    """

    value: Any
    timestamp: Any = None
    position: Any = None
    source: str = ""
    labels: Mapping[str, str] | None = None

    def __eq__(self, other: object) -> bool:
        return self._compared() == other._compared() if isinstance(other, Reading) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._compared())

    def _compared(self) -> tuple[Any, Any, Any]:
        return self.value, self.timestamp, self.position

    def __repr__(self) -> str:
        return f"Reading(<hidden>, position={self.position!r})"

    def __rich_repr__(self) -> Any:
        yield "position", self.position


class Rejected(msgspec.Struct, frozen=True):
    """`count` readings at `position` that no detector saw, and why. It never holds their values."""

    reason: str
    position: Any = None
    count: int = 1


class Sweep(msgspec.Struct, frozen=True):
    """A marker that these partitions have been read up to where they ended after their previous sweep.

    Pools use it to decide when a bin may close. `everyone` is the total number of partitions.
    """

    partitions: tuple[tuple[str, int], ...]
    everyone: int
    serial: int = 0
    is_last: bool = False  # nothing more will be read from them


class CaughtUp(msgspec.Struct, frozen=True):
    """A marker that a source has read these partitions to the end, as just confirmed by their broker.

    It travels among the readings, so that `detect` can tell a silent sensor from a reader that is behind.
    `seconds` says, for each partition, how long since the previous marker the source was able to read from
    it. `behind` lists the reader's other partitions. A marker with a `sweep` is for pools, and says nothing
    else.
    """

    partitions: tuple[tuple[str, int], ...]
    seconds: tuple[float, ...] = ()
    behind: tuple[tuple[str, int], ...] = ()
    sweep: Sweep | None = None


class BadValue(ValueError):
    def __init__(self, reason: str, location: str = "the value") -> None:
        super().__init__(f"{location} is not a finite number ({reason})")
        self.reason = reason


def as_value(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, (float, int, Real, Decimal)):
        raise BadValue("no_value" if value is None else "not_a_number")
    number = _as_float(value)
    if not math.isfinite(number):
        raise BadValue("not_finite")
    return number


def as_floats(values: Any) -> NDArray[np.float64]:
    """A flat array of floats, in which whatever was not a number is NaN."""
    if np.ma.isMaskedArray(values):
        return np.where(np.ma.getmaskarray(values), np.nan, as_floats(values.data))
    if not hasattr(values, "__array__") and not isinstance(values, array):
        if isinstance(values, str | bytes) or not hasattr(values, "__iter__"):
            raise ValueError("values must be a sequence of numbers")
        values = list(values)
        if set(map(type, values)) <= {float, int}:
            with suppress(OverflowError):
                return np.array(values, np.float64)
    else:
        values = np.asarray(values)
        if values.ndim != 1:
            raise ValueError(f"values must have one dimension, not {values.ndim}")
        if values.dtype.kind in "iuf":
            with np.errstate(over="ignore"):
                return np.ascontiguousarray(values, np.float64)
    return np.array([_number_or_nan(value) for value in values], np.float64)


def as_values(values: Any) -> NDArray[np.float64]:
    floats = as_floats(values)
    finite = np.isfinite(floats)
    if not finite.all():
        raise BadValue("NaN, infinite, missing or text", f"the value at index {int(np.argmin(finite))}")
    return floats


def _as_float(value: Any) -> float:
    try:
        return float(value)
    except (OverflowError, ValueError):
        return math.nan


def _number_or_nan(value: Any) -> float:
    try:
        return as_value(value)
    except BadValue:
        return math.nan
