"""Dropping a reading whose timestamp its key has already had, as when a gateway resends. No value is read.

A key remembers its last 64 timestamps. While they are evenly spaced it remembers up to 1,024, since that
takes only three numbers.

Not every repeated timestamp is a resend. A sensor may report ten times a second by a clock of whole seconds,
or its clock may be stuck. Such readings are kept, unless the step is `strict`.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.jit import lean_kernel
from cpd_flow.core.prepare.step import REPEATED_TIMESTAMP, Step

REMEMBERED = 64  # timestamps
LONGEST_RESEND = 1024  # messages in a row; after more, the key's clock must have been set back
_LONGEST_RETRY = 100  # messages in a row that repeat one timestamp; after more, the clock must be stuck
_MIN_FOR_A_HABIT, _SHARE_FOR_A_HABIT = 4, 1 / 3  # of the remembered timestamps, that came twice in a row
_TICKS = (1_000, 10_000, 100_000, 1_000_000, 60_000_000)  # of usual clocks, in microseconds
PRIME = 4_294_967_291  # a timestamp is remembered in 32 bits, as its microseconds modulo this
_NOWHERE = -1  # the offset of a reading that has no position
NEVER = np.iinfo(np.int64).min

# Times are in microseconds.
_ROW = np.dtype(
    [
        ("codes", np.uint32, (REMEMBERED,)),  # a ring
        ("count", np.int64),  # of the timestamps that have been put in it
        ("repeated", np.uint64),  # a bit for each of them, newest lowest: whether it came twice in a row
        ("marks", np.int64, (2,)),  # what `highest` was at the last two half turns of the ring
        # The even stretch goes back `steps` steps from the highest timestamp.
        ("highest", np.int64),
        ("step", np.int64),
        ("steps", np.int32),
        ("too_old", np.int16),  # timestamps in a row that were not worth remembering
        ("known", np.int16),  # messages in a row whose timestamp it had already had
        # Of the last reading. Those of an array may share one timestamp, and are kept or dropped together.
        ("time", np.int64),
        ("place", np.int64, (2,)),
        ("same", np.int16),  # messages in a row that have repeated that timestamp
        ("went_back", np.int16),  # whether it is a known timestamp, and not the highest
        ("dropped", np.int16),
        ("has_times", np.int16),  # whether its message has shown two, and so gives each reading its own
    ]
)


class Repeats(Step):
    name = "resends"

    def __init__(self, *, strict: bool) -> None:
        super().__init__(_ROW, _drop_repeats, strict)

    def add(self, count: int) -> NDArray[np.void]:
        rows = self.table.grow(count)
        rows["marks"] = rows["highest"] = rows["time"] = NEVER
        rows["place"], rows["codes"] = _NOWHERE, PRIME  # which is no timestamp's code
        return rows


@lean_kernel
def _drop_repeats(rows: Any, slots: Any, entries: Any, readings: Any, tally: Any, strict: bool) -> int:
    stop = 0
    for number in range(len(entries)):
        entry, row, start = entries[number], rows[slots[number]], stop
        stop += entry["count"]
        if entry["arrival_time"] or (entry["count"] == 1 and math.isnan(readings[start]["time"])):
            continue
        goes_on = entry["offset"] != _NOWHERE and row["place"][0] == entry["partition"]
        goes_on &= row["place"][1] == entry["offset"]
        row["has_times"] &= goes_on
        for index in range(start, stop):
            if math.isnan(readings[index]["time"]):
                continue
            time = round(readings[index]["time"] * 1e6)
            if time != row["time"]:
                row["has_times"] = goes_on or index > start
                row["time"], row["same"] = time, 0
                if _has_had(row, time):
                    row["went_back"] = time != row["highest"]
                    row["dropped"] = _is_resent(row) or strict
                else:
                    row["known"] = row["went_back"] = row["dropped"] = 0
            elif index == start and (row["has_times"] or not goes_on):
                row["same"] = min(row["same"] + 1, _LONGEST_RETRY + 1)
                row["repeated"] |= np.uint64(not row["went_back"])
                row["dropped"] = _is_resent(row) or strict
            if row["dropped"]:
                readings[index]["value"] = math.nan
                tally[number, REPEATED_TIMESTAMP] += 1
        row["place"][0], row["place"][1] = entry["partition"], entry["offset"]
    return stop


@lean_kernel
def _is_resent(row: Any) -> bool:
    """Note a message whose timestamp its key has had. It was resent, unless the key's clock explains it."""
    row["known"] = min(row["known"] + 1, LONGEST_RESEND + 1)
    remembered = min(row["count"], REMEMBERED)
    is_quick = not row["went_back"] and _outruns_its_clock(row, remembered)
    # A clock that has hardly been seen to move is sooner taken to be stuck.
    is_stuck = row["same"] > min(_MIN_FOR_A_HABIT * remembered, _LONGEST_RETRY)
    return not (is_quick or is_stuck or row["known"] > LONGEST_RESEND)


@lean_kernel
def _outruns_its_clock(row: Any, remembered: int) -> bool:
    """Tell whether the sensor reports more often than its clock ticks, judging by its recent repeats.

    A much quicker sensor repeats many of its timestamps. A slightly quicker one repeats a few, evenly spaced.
    """
    repeated, last, shortest, longest = 0, 0, REMEMBERED, 0
    for age in range(remembered):
        if row["repeated"] >> np.uint64(age) & np.uint64(1):
            if repeated:
                shortest, longest = min(shortest, age - last), max(longest, age - last)
            repeated, last = repeated + 1, age
    skips_no_tick = row["step"] in _TICKS and row["steps"] >= last
    is_even = skips_no_tick and longest - shortest <= 2 and remembered - last <= longest + 2
    return bool(repeated >= _MIN_FOR_A_HABIT and (is_even or repeated >= _SHARE_FOR_A_HABIT * remembered))


@lean_kernel
def _has_had(row: Any, time: int) -> bool:
    """Tell whether the key has already had this timestamp, and remember it if not.

    Very old timestamps are not remembered. Otherwise a long backlog would push out the recent ones, which the
    end of that backlog is about to repeat.
    """
    code = time % PRIME
    if time > row["highest"]:
        step = time - row["highest"] if row["highest"] != NEVER else 0
        row["steps"] = min(row["steps"] + 1, LONGEST_RESEND) if step == row["step"] else 1
        row["highest"], row["step"] = time, step
    else:
        for earlier in row["codes"]:
            if earlier == code:
                row["too_old"] = 0
                return True
        back = row["highest"] - time
        if row["step"] and back <= row["steps"] * row["step"] and back % row["step"] == 0:
            return True
        if time < row["marks"][0]:
            row["too_old"] += 1
            if row["too_old"] <= LONGEST_RESEND:
                return False
            row["highest"], row["step"], row["marks"][0], row["marks"][1] = time, 0, NEVER, NEVER
    row["codes"][row["count"] % REMEMBERED], row["too_old"] = code, 0
    row["count"] += 1
    row["repeated"] <<= np.uint64(1)
    if row["count"] % (REMEMBERED // 2) == 0:
        row["marks"][0], row["marks"][1] = row["marks"][1], row["highest"]
    return False
