"""Converting timestamps to and from the one form used inside: seconds since 1970 in UTC, or NaN for none."""

import math
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from numbers import Real
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# The years 1 to 9999. An epoch number is taken in the coarsest unit that puts it before LATEST.
_EARLIEST, LATEST = -62135596800.0, 253402300799.999
_UNITS = (1.0, 1e3, 1e6, 1e9)


class BadTimestamp(ValueError):
    def __init__(self) -> None:
        super().__init__(
            "a timestamp must be a datetime, ISO 8601 text or an epoch number, in years 1 to 9999"
        )


def to_seconds(timestamp: Any) -> float:
    """Seconds for a datetime (UTC if naive), ISO 8601 text, or epoch seconds, ms, µs or ns."""
    if timestamp is None:
        return math.nan
    kind = type(timestamp)
    if kind is datetime:
        seconds = _from_datetime(timestamp)
    elif kind is int or kind is float or (isinstance(timestamp, Real) and kind is not bool):
        seconds = _from_epoch(timestamp)
    else:
        seconds = _from_calendar(timestamp)
    if seconds < _EARLIEST or seconds >= LATEST:
        raise BadTimestamp
    return seconds


def all_to_seconds(timestamps: Any) -> NDArray[np.float64]:
    """Apply `to_seconds` to each timestamp. Arrays of numbers or of datetime64 need no Python loop."""
    try:
        given = np.asarray(timestamps)
    except ValueError:
        given = np.empty((0, 0))
    if given.ndim != 1:
        raise BadTimestamp
    if given.dtype.kind == "M":
        micros = given.astype("datetime64[us]")
        seconds = np.where(np.isnat(micros), np.nan, micros.view(np.int64) / 1e6)
    elif given.dtype.kind in "iuf":
        numbers = given.astype(np.float64)
        if len(numbers) and (unit := _one_unit(numbers.min(), numbers.max())):
            return numbers / unit
        index = np.searchsorted(LATEST * np.array(_UNITS[:-1]), np.abs(numbers), side="right")
        seconds = numbers / np.array(_UNITS)[index]
    else:
        return np.array([to_seconds(timestamp) for timestamp in timestamps], np.float64)
    if ((seconds < _EARLIEST) | (seconds >= LATEST)).any():
        raise BadTimestamp
    return seconds


def to_datetime(seconds: float) -> datetime | None:
    return None if math.isnan(seconds) else _EPOCH + timedelta(seconds=seconds)


def to_text(moment: datetime | None) -> str | None:
    """RFC 3339, for a time in UTC."""
    return None if moment is None else moment.isoformat().replace("+00:00", "Z")


def _from_epoch(number: Any) -> float:
    size = abs(number)
    for unit in _UNITS:
        if not size >= LATEST * unit:  # so written that NaN stays NaN
            return float(number) / unit
    return math.inf


def _one_unit(minimum: float, maximum: float) -> float | None:
    """The unit of every epoch number from `minimum` to `maximum`, if they share one and are all valid."""
    floor = 0.0
    for unit in _UNITS:
        if minimum >= floor and maximum < LATEST * unit and maximum / unit < LATEST:
            return unit
        floor = LATEST * unit
    return None


def _from_datetime(moment: datetime) -> float:
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _from_calendar(timestamp: Any) -> float:
    if isinstance(timestamp, date | np.datetime64) and timestamp != timestamp:  # NaT
        return math.nan
    if isinstance(timestamp, np.datetime64):
        return int(timestamp.astype("datetime64[us]").astype(np.int64)) / 1e6
    if isinstance(timestamp, str):
        try:
            timestamp = datetime.fromisoformat(timestamp)
        except ValueError:
            timestamp = None  # raised below, so that the text is not kept as the error's context
    if isinstance(timestamp, datetime):
        return _from_datetime(timestamp)
    if isinstance(timestamp, date):
        return (timestamp - _EPOCH.date()).total_seconds()
    raise BadTimestamp


_QUARTER = 900  # seconds; every zone changes its clocks on a quarter of an hour
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EARLIEST, _LATEST = -62_135_400_000, 253_402_100_000  # a day or two inside the years 1 to 9999


def local_seconds(times: NDArray[np.float64], zone: str | None) -> NDArray[np.float64]:
    """Shift times from UTC to what the zone's clocks show, so that a daily cycle follows summer time."""
    if zone is None:
        return np.ascontiguousarray(times) + 0.0
    quarters, indices = np.unique(
        np.clip(np.nan_to_num(times), _EARLIEST, _LATEST) // _QUARTER, return_inverse=True
    )
    offsets = np.array([_offset(zone, quarter) for quarter in quarters.tolist()], np.float64)
    return times + offsets[indices]


@lru_cache(maxsize=4096)
def _offset(zone: str, quarter: float) -> float:
    moment = (_EPOCH + timedelta(seconds=quarter * _QUARTER)).astimezone(ZoneInfo(zone))
    return (moment.utcoffset() or timedelta(0)).total_seconds()
