"""Turning a running total, such as a meter's, into a rate: one point for each interval between readings.

Timestamps alone decide whether an interval makes a point. So a reset of the meter still gives one,
because the number of points is public and would reveal the reset. Its rate is unknown, so it is a *blank*:
the largest or the smallest of all numbers, by a public toss. Every method clips or ranks its points, so
blanks push the level neither way.
"""

import math
import sys
from typing import Any

import numpy as np

from cpd_flow.core.jit import lean_kernel
from cpd_flow.core.prepare.step import LATE, LONG_INTERVAL, NO_TIMESTAMP, Step

_ROW = np.dtype(
    [
        ("total", np.float64),  # the reading that the next interval starts from
        ("time", np.float64),
        ("started", np.int64),
        ("shortest", np.float64),  # of the intervals so far, or 0
        ("counted_to", np.float64),  # the time that intervals had reached when the clock was set back
        ("longest", np.float64),  # the longest interval allowed until `counted_to`; 0 after that
    ]
)
BLANK = sys.float_info.max
_LARGEST = BLANK / 2  # of a true rate
_WRAP = 2.0**32
_LEAST_FALL = _WRAP / 5  # of a wrap; a smaller fall would mean a rise of nearly all that the counter holds
_ROUNDING = 2.0**-51  # the most that binary rounding moves a difference, as a share of the larger total
_LAST_EXACT_SCALE = 1e22  # the largest power of ten that a float holds exactly
_DIGITS = 6  # significant digits kept in an increment
_LEAP = 4.0  # an interval this many times as long as was allowed for is a leap
_LONGEST = 1.5  # the longest interval for pools, in bins; the extra half allows for a meter's jitter


class Counter(Step):
    """A `net` meter may run backwards. In any other, a fall is a reset.

    Given a `width` of bins, in microseconds, an interval that is much longer than a bin gives no rate.
    """

    name = "counter"

    def __init__(self, *, net: bool, width: int = 0) -> None:
        super().__init__(_ROW, _rates, net, width)

    def first_index(self, index: int) -> int:
        """A point has the index of the reading that ends its interval, and the first reading ends none."""
        return index + 1


@lean_kernel
def _rates(rows: Any, slots: Any, entries: Any, readings: Any, tally: Any, net: bool, width: int) -> int:
    start = made = 0
    for number in range(len(entries)):
        entry, row = entries[number], rows[slots[number]]
        stop, made_before = start + entry["count"], made
        for index in range(start, stop):
            reading = readings[index]
            total, time, provenance = reading["value"], reading["time"], reading["provenance"]
            if not row["started"]:
                row["started"] = True
            elif math.isnan(time) != math.isnan(row["time"]):
                tally[number, NO_TIMESTAMP] += 1
            elif width and time - row["time"] > _LONGEST * width / 1e6:
                tally[number, LONG_INTERVAL] += 1
            elif math.isnan(time) or _ends_an_interval(row, time):
                point = readings[made]
                point["value"], point["time"], point["provenance"] = (
                    _rate(row, total, time, net, provenance),
                    time,
                    provenance,
                )
                made += 1
            else:
                tally[number, LATE] += 1
            row["total"], row["time"] = total, time
        entry["count"], start = made - made_before, stop
    return made


@lean_kernel
def _ends_an_interval(row: Any, time: float) -> bool:
    """Tell whether the interval that ends at `time` gives a rate.

    After its clock is set back, a key may go through time that it has already counted in ordinary steps, but
    not in one leap. Otherwise each return from a backlog to the present would count that time once more.
    """
    length = time - row["time"]
    if length <= 0:
        row["counted_to"] = max(row["counted_to"], row["time"]) if row["longest"] else row["time"]
        row["longest"] = _LEAP * row["shortest"]
        return False
    if row["longest"]:
        leaps = length > row["longest"] or time > row["counted_to"]
        if time >= row["counted_to"]:
            row["longest"] = 0.0
        elif leaps:
            row["longest"] *= _LEAP  # the meter may only have slowed down
        if leaps:
            return False
    row["shortest"] = min(length, row["shortest"] or length)
    return True


@lean_kernel
def _rate(row: Any, total: float, time: float, net: bool, provenance: Any) -> float:
    """Return the increment per second, or per reading if there are no timestamps.

    After a reset, the new total is not taken as the increment, because the meter may only have run
    backwards, and then that total would reveal earlier use.
    """
    if total < row["total"] and not net:
        if not _has_wrapped(total, row["total"]):
            return BLANK if provenance & np.uint64(1) else -BLANK
        total += _WRAP
    increment = _difference(total, row["total"])
    rate: float = increment if math.isnan(time) else increment / (time - row["time"])
    return max(-_LARGEST, min(rate, _LARGEST))


@lean_kernel
def _has_wrapped(later: float, earlier: float) -> bool:
    """Whether a fall looks like a 32-bit counter that has passed its top. The two totals alone decide."""
    is_far = earlier - later > _LEAST_FALL and earlier < _WRAP and later >= 0
    return is_far and later % 1 == 0 and earlier % 1 == 0


@lean_kernel
def _difference(later: float, earlier: float) -> float:
    """Subtract two totals, and remove the rounding error, which grows with them and so reveals earlier use.

    For totals with fixed decimals, the shortest decimal near their difference is the exact increment.
    Totals that are written in full have none, and so every increment is also cut to a few digits.
    """
    increment, error = later - earlier, _ROUNDING * max(abs(later), abs(earlier))
    scale = 1.0
    while scale <= _LAST_EXACT_SCALE:
        if abs(np.rint(increment * scale) / scale - increment) <= error:
            increment = np.rint(increment * scale) / scale
            break
        scale *= 10
    if not 1e-290 < abs(increment) < math.inf:
        return increment
    scale = 10.0 ** (_DIGITS - 1 - math.floor(math.log10(abs(increment))))
    return float(np.rint(increment * scale) / scale)
