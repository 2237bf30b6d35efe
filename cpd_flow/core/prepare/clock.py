"""Dropping late readings, while recovering from a sensor clock that was wrong.

A reading is late if its timestamp is before the key's latest. But one timestamp from the year 2099 would then
make every later reading late. So when late readings keep coming, the key's clock is *set back* to them. The
exception is when the key's earlier timestamps kept the same pace as the late ones, since that means that the
clock was right and old readings are being sent again.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.jit import lean_kernel
from cpd_flow.core.prepare.step import BEHIND, LATE, NO_TIMESTAMP, REPEATED_TIMESTAMP, SET_BACK, Step

_LATE_IN_ORDER = 3  # late readings in a row, each later than the last, before the clock can be set back
_LATE_IN_ANY_ORDER = 64  # or this many, for a sensor that sends its readings shuffled
_SHORT_WAIT = 8  # a key that is this few readings ahead of them waits for them to catch up
_JITTER = 1 / 16  # a clock that has gained less than this share of a stretch of time has kept its pace
_DAY = 86_400.0
_MARKS = 24
_USED = -1  # in place of a reason

_ROW = np.dtype(
    [
        ("latest", np.float64),
        ("ticks", np.int64),  # how often `latest` has been set
        # Some earlier values of it: the first, and for each k, that at the last odd multiple of 2 ** k ticks.
        # So for any n, one of them is from between n and 4n ticks ago.
        ("first", np.float64),
        ("marks", np.float64, (_MARKS,)),
        ("late", np.int64),  # late readings in a row
        ("late_in_order", np.int64),  # how many of the last of those came in order
        ("late_times", np.float64, (2,)),  # the times of the last two late readings
    ]
)


class Clock(Step):
    """`width` is that of a bin in microseconds, or 0. A counter's timestamps must rise."""

    name = "clock"

    def __init__(self, width: int, *, counter: bool, drop_late: bool) -> None:
        lenient = bool(width) and not counter and not drop_late  # a bin takes its readings in any order
        # With neither bins nor a counter, nothing is spent by going back, so one reading can be enough.
        far_behind = math.inf if width or counter else _DAY
        super().__init__(_ROW, _keep_order, width, counter, lenient, far_behind)


def start_from(rows: NDArray[np.void], latest: NDArray[np.float64]) -> None:
    """Set the clocks of keys of which only the latest timestamp is known. It is -inf where there was none."""
    rows["ticks"] = np.isfinite(latest)
    rows["latest"] = rows["first"] = rows["marks"][:, 0] = latest


@lean_kernel
def _keep_order(
    rows: Any, slots: Any, entries: Any, readings: Any, tally: Any,
    width: int, counter: bool, lenient: bool, far_behind: float,
) -> int:  # fmt: skip
    stop = 0
    for number in range(len(entries)):
        row, start, stop = rows[slots[number]], stop, stop + entries[number]["count"]
        for index in range(start, stop):
            reading = readings[index]
            time, reason = reading["time"], _USED
            if math.isnan(reading["value"]):
                continue
            if math.isnan(time):
                if counter and row["ticks"]:
                    reason = NO_TIMESTAMP
            elif time > row["latest"] or not row["ticks"]:
                _tick(row, time)
            elif time == row["latest"]:
                reason = REPEATED_TIMESTAMP if counter else _USED
            elif _follows_back(row, time, width / 1e6):
                tally[number, SET_BACK] += 1
            else:
                tally[number, BEHIND] += 1
                reason = _USED if lenient and _share_a_bin(time, row["latest"], width) else LATE
                if time < row["latest"] - far_behind:
                    _set_back(row, time, 0.0)
                    tally[number, SET_BACK] += 1
            if reason != _USED:
                reading["value"] = math.nan
                tally[number, reason] += 1
    return stop


@lean_kernel
def _share_a_bin(time: float, other: float, width: int) -> bool:
    return round(time * 1e6) // width == round(other * 1e6) // width


@lean_kernel
def _tick(row: Any, time: float) -> None:
    if not row["ticks"]:
        row["first"] = time
    row["ticks"] += 1
    row["latest"], row["late"], row["late_in_order"] = time, 0, 0
    for level in range(_MARKS):
        if row["ticks"] >> level & 1:
            row["marks"][level] = time
            break


@lean_kernel
def _follows_back(row: Any, time: float, bin_seconds: float) -> bool:
    """Note a late reading, and set the clock back to it if late readings are now to be believed."""
    before_last, last = row["late_times"][0], row["late_times"][1]
    if row["late_in_order"] and time == last:
        return False
    row["late_in_order"] = row["late_in_order"] + 1 if time > last else 1
    row["late_times"][0], row["late_times"][1] = last, time
    row["late"] += 1
    if row["late_in_order"] < (_LATE_IN_ORDER if row["late"] < _LATE_IN_ANY_ORDER else 2):
        return False
    pace = (time - before_last) / 2 if row["late_in_order"] > 2 else time - last
    if row["latest"] - time <= max(_SHORT_WAIT * pace, bin_seconds):
        return False
    pace = min(pace, _recent_pace(row))  # the sensor may now report less often
    if time >= row["first"] and not _has_run_ahead(row, time, pace):
        return False
    _set_back(row, time, pace)
    return True


@lean_kernel
def _recent_pace(row: Any) -> float:
    """The seconds for each tick, since a mark that is up to 63 ticks old."""
    age, mark = _mark(row, 5 if _mark(row, 5)[0] > _mark(row, 4)[0] else 4)
    return (row["latest"] - mark) / age if age else math.inf


@lean_kernel
def _has_run_ahead(row: Any, time: float, pace: float) -> bool:
    """Whether the clock has gained on this pace, since some mark, by about as much as it would go back.

    Marks from long before `time` are passed over, so that an old outage counts for nothing.
    """
    nearest = row["ticks"]  # the age of the newest mark that is before `time`
    for level in range(_MARKS + 1):
        age, mark = _mark(row, level)
        nearest = min(nearest, age) if mark <= time else nearest
    for level in range(_MARKS + 1):
        age, mark = _mark(row, level)
        gain = row["latest"] - mark - age * pace
        if age * _JITTER <= nearest and gain >= max((row["latest"] - time) / 2, _JITTER * age * pace):
            return True
    return False


@lean_kernel
def _mark(row: Any, level: int) -> tuple[int, float]:
    """The age of a mark in ticks, and the mark. The first stands in for those that have not been made."""
    if level < _MARKS and row["ticks"] >> level:
        return _age(row["ticks"], level), row["marks"][level]
    return row["ticks"] - 1, row["first"]


@lean_kernel
def _age(ticks: int, level: int) -> int:
    return (ticks - (1 << level)) % (2 << level)


@lean_kernel
def _set_back(row: Any, time: float, pace: float) -> None:
    """Set the clock back to `time`, and move its marks to where a right clock would have put them."""
    _tick(row, time)
    row["first"] = min(row["first"], time - (row["ticks"] - 1) * pace)
    for level in range(_MARKS):
        row["marks"][level] = min(row["marks"][level], time - _age(row["ticks"], level) * pace)
