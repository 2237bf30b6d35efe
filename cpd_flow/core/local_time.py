"""The time on the wall in a zone, for cycles that follow the working day through daylight saving."""

from datetime import UTC, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

_QUARTER = 900  # seconds; every zone changes its clocks on a quarter of an hour
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EARLIEST, _LATEST = -62_135_400_000, 253_402_100_000  # a day or two inside the years 1 to 9999


def local_seconds(times: NDArray[np.float64], zone: str | None) -> NDArray[np.float64]:
    """Seconds since 1970 as the zone's clocks show them. None is UTC."""
    if zone is None:
        return np.ascontiguousarray(times) + 0.0
    quarters, places = np.unique(np.clip(times, _EARLIEST, _LATEST) // _QUARTER, return_inverse=True)
    offsets = np.array([_offset(zone, quarter) for quarter in quarters.tolist()], np.float64)
    return times + offsets[places]


@lru_cache(maxsize=4096)
def _offset(zone: str, quarter: float) -> float:
    moment = (_EPOCH + timedelta(seconds=quarter * _QUARTER)).astimezone(ZoneInfo(zone))
    return (moment.utcoffset() or timedelta(0)).total_seconds()
