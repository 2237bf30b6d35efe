"""Keeping a stretch of time from being used twice, when `protect` is a duration.

Epsilon is divided among the bins that such a duration can touch, which holds only if each bin is used once.
So the time of a closed bin is *spent*, and later readings in it are dropped. That holds whatever the key's
clock does, and outlives a change of settings or an eviction.

A key remembers a few stretches of spent time. To make room it joins two, and counts the gap between them as
spent, so the past is never forgotten. Only a wrong clock spends the future, and joining stretches there would
drop good readings that are still to come. So the smallest future stretch is forgotten instead.

A key's *slot* is the number of its row in the tables that hold it.
"""

import math
import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core import durations
from cpd_flow.core.batch import Batch
from cpd_flow.core.jit import lean_kernel
from cpd_flow.core.keys.table import StoredTable, Table
from cpd_flow.core.prepare.step import LATE, Step

_STRETCHES = 8
_POOLED = -1  # in place of `counter`, since pools have a charge like no other method's
_LONG_AGO = -(2**60)

# What decides how many bins a span is charged for. All lengths and times here are in microseconds.
_CHARGE = [("width", np.int64), ("span", np.int64), ("counter", np.int64)]
ROW = np.dtype(
    [
        *_CHARGE,
        ("has_open", np.int64),
        ("open", np.int64),  # the start of the bin that is filling
        ("until", np.int64),  # the end of the last bin that was released, if there is any stretch
        ("starts", np.int64, (_STRETCHES,)),  # of the stretches, in no order
        ("ends", np.int64, (_STRETCHES,)),
        ("filled", np.int64, (_STRETCHES,)),  # how much of each was released; 0 where there is no stretch
    ]
)


class Spent(Step):
    name = "spent"

    def __init__(self, every: Any, protect: Any, counter: bool) -> None:
        super().__init__(ROW, _skip_spent, 0)
        self._charge = charge_of(every, protect, counter)

    def add(self, count: int) -> NDArray[np.void]:
        rows = self.table.grow(count)
        rows["width"], rows["span"], rows["counter"] = self._charge
        return rows

    def run(self, batch: Batch, slots: NDArray[np.int64], tally: NDArray[np.int64]) -> int:
        return self._kernel(self.table.rows, slots, batch.entries, batch.readings, tally, now())


def now() -> int:
    return time.time_ns() // 1000


def spent_in_pools(every: Any, protect: Any, latest: NDArray[np.float64]) -> StoredTable:
    """What the members of pools have spent, given their latest timestamps: all time up to those."""
    table, has_read = Table(ROW), np.isfinite(latest)
    rows = table.grow(len(latest))
    width, span, _ = charge_of(every, protect, False)
    rows["width"], rows["span"], rows["counter"] = width, span, _POOLED
    rows["until"] = rows["ends"][:, 0] = (np.where(has_read, latest, 0) * 1e6 // width + 1) * width
    rows["starts"][:, 0], rows["filled"][:, 0] = _LONG_AGO, width * has_read
    return table.dump()


def charge_of(every: Any, protect: Any, counter: bool) -> tuple[int, int, bool]:
    return 1000 * durations.milliseconds(every), 1000 * durations.milliseconds(protect), counter


def forget_after(rows: NDArray[np.void], moments: Any) -> None:
    """Forget the time past a moment for each row, which only a wrong clock can have spent."""
    rows["until"] = np.minimum(rows["until"], moments)
    rows["ends"] = np.minimum(rows["ends"], np.reshape(moments, (-1, 1)))
    rows["filled"] = np.minimum(rows["filled"], rows["ends"] - rows["starts"]).clip(0)


@lean_kernel
def inherit(heirs: Any, rows: Any, now: int) -> None:
    """Add the spent time in each of the stored `rows` to the same key's new row in `heirs`.

    If `every`, `protect` or `counter` has changed, epsilon is now divided differently. Each stretch is then
    widened by a whole span of `protect`, so that no span has readings under both the old and new settings.
    """
    for number in range(len(rows)):
        heir, row = heirs[number], rows[number]
        same = (heir["width"], heir["span"], heir["counter"]) == (row["width"], row["span"], row["counter"])
        margin = 0 if same else max(heir["span"], row["span"])
        until = row["until"] + margin
        heir["until"] = max(heir["until"], until) if heir["filled"].any() else until
        for index in range(_STRETCHES):
            start, end, filled = row["starts"][index], row["ends"][index], row["filled"][index]
            if filled:
                _add(heir, start - margin, end + margin, filled + 2 * margin, now)


@lean_kernel
def _skip_spent(rows: Any, slots: Any, entries: Any, readings: Any, tally: Any, now: int) -> int:
    stop = 0
    for number in range(len(entries)):
        row, start, stop = rows[slots[number]], stop, stop + entries[number]["count"]
        for index in range(start, stop):
            reading = readings[index]
            if not math.isnan(reading["value"]) and not _take(row, round(reading["time"] * 1e6), now):
                reading["value"] = math.nan
                tally[number, LATE] += 1
    return stop


@lean_kernel
def _take(row: Any, time: int, now: int) -> bool:
    """Tell whether a reading may be used. If so, and it is of a later bin, it releases the open one."""
    for index in range(_STRETCHES):
        if row["filled"][index] and row["starts"][index] <= time < row["ends"][index]:
            return False
    bin_start = time - time % row["width"]
    if row["has_open"] and bin_start > row["open"]:
        row["until"] = row["open"] + row["width"]
        _add(row, row["open"], row["until"], row["width"], now)
    row["has_open"], row["open"] = True, bin_start
    return True


@lean_kernel
def _add(row: Any, start: int, end: int, filled: int, now: int) -> None:
    for index in range(_STRETCHES):
        if row["filled"][index] and start <= row["ends"][index] and row["starts"][index] <= end:
            _widen(row, index, start, end, filled)
            return
    index = _make_room(row, now)
    row["starts"][index], row["ends"][index], row["filled"][index] = start, end, filled


@lean_kernel
def _widen(row: Any, index: int, start: int, end: int, filled: int) -> None:
    start, end = min(start, row["starts"][index]), max(end, row["ends"][index])
    row["starts"][index], row["ends"][index] = start, end
    row["filled"][index] = min(row["filled"][index] + filled, end - start)


@lean_kernel
def _make_room(row: Any, now: int) -> int:
    """Return a free place for a new stretch, joining two stretches or forgetting one if all are in use.

    The shortest gap is closed, among gaps that are in the past or are no longer than the spent time on either
    side. If there is no such gap, all stretches but one are in the future, and the smallest is forgotten.
    """
    starts, ends, filled = row["starts"], row["ends"], row["filled"]
    smallest, kept, freed, shortest = -1, -1, -1, math.inf
    for one in range(_STRETCHES):
        if not filled[one]:
            return one
    for one in range(_STRETCHES):
        if starts[one] > now and (smallest < 0 or filled[one] < filled[smallest]):
            smallest = one
        for other in range(one):
            gap_ends = max(starts[one], starts[other])
            gap = gap_ends - min(ends[one], ends[other])
            if (gap_ends <= now or gap <= min(filled[one], filled[other])) and gap < shortest:
                kept, freed, shortest = other, one, gap
    if freed < 0:
        return smallest
    _widen(row, kept, starts[freed], ends[freed], filled[freed])
    return freed
