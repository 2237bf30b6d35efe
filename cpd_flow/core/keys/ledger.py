"""The *ledger* is a table of public facts about each key: how many readings came, from where, and when.

It also keeps each key's provenance (see `identity.py`), and writes it on every reading for the method to key
its noise with. It looks at a value only to see whether a screen has dropped the reading.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from cpd_flow.core.batch import ENTRY, READING
from cpd_flow.core.identity import NO_PARTITION, extend_provenance, time_bits
from cpd_flow.core.jit import entry_point, lean_kernel

ROW = np.dtype(
    [
        ("count", np.int64),  # readings accepted
        ("generation", np.int64),  # this and the next three are described in `identity`
        ("provenance", np.uint64),
        ("source", np.int64),
        ("partition", np.int64),
        ("offset", np.int64),
        ("seen", np.float64),  # the step's clock at the last reading
        ("latest", np.float64),  # readings from before this time are late
        ("earlier", np.float64),  # what `latest` would be, had its last advance been a mistake
        ("contradictions", np.int32),  # how many readings in a row have said that it was
        ("offsets_vary", np.int32),
    ]
)
UNKNOWN = -2  # a source, partition or offset, before the first reading

# `latest` was wrong if a timestamp is this far behind it, or if this many go on from where it was before.
_RESET_SECONDS = 86_400.0
_MAX_CONTRADICTIONS = 3


def start_rows(rows: Any, generation: int, clock: float) -> None:
    rows[:] = (0, generation, 0, UNKNOWN, UNKNOWN, UNKNOWN, clock, -math.inf, -math.inf, 0, 0)


@cache
def recorder() -> Callable[..., tuple[int, int]]:
    rows, entries, readings = (np.zeros(1, dtype) for dtype in (ROW, ENTRY, READING))
    return entry_point(_record, rows, np.zeros(1, np.int64), entries, readings, 0.0, np.zeros(1, np.bool_))


@lean_kernel
def _record(rows: Any, slots: Any, entries: Any, readings: Any, clock: float, moved: Any) -> Any:
    """Record a batch, and write each reading's provenance. Return the counts of late readings and of moves.

    `moved` is set for each entry whose key has changed partition. A reading that a screen dropped has the
    value NaN and is left out of the provenance, so two passes that drop different readings get different
    noise.
    """
    late = moves = start = 0
    for number in range(len(entries)):
        entry, row = entries[number], rows[slots[number]]
        row["seen"] = clock
        moved[number] = _follow(row, entry)
        moves += moved[number]
        provenance = row["provenance"]
        for index in range(start, start + entry["count"]):
            reading = readings[index]
            is_kept = not math.isnan(reading["value"])
            late += _is_late(row, reading["time"]) and is_kept
            if is_kept:
                provenance = extend_provenance(provenance, entry["offset"])
                provenance = reading["provenance"] = extend_provenance(provenance, time_bits(reading["time"]))
        row["count"], row["provenance"] = row["count"] + entry["count"], provenance
        start += entry["count"]
    return late, moves


@lean_kernel
def _follow(row: Any, entry: Any) -> bool:
    """Note where an entry came from, and tell whether its key has moved from one partition to another."""
    if row["offset"] != UNKNOWN and row["offset"] != entry["offset"]:
        row["offsets_vary"] = True
    row["offset"] = entry["offset"]
    before, now = row["partition"], entry["partition"]
    if now != before or entry["source"] != row["source"]:
        row["partition"], row["source"] = now, entry["source"]
        row["provenance"] = extend_provenance(extend_provenance(row["provenance"], now), entry["source"])
    both_are_known = before != UNKNOWN and before != NO_PARTITION and now != NO_PARTITION
    # A position such as (file, line, 0) only looks like Kafka's, and is told by its offset never varying.
    return bool(now != before and both_are_known and row["offsets_vary"])


@lean_kernel
def _is_late(row: Any, time: float) -> bool:
    """Tell whether a reading is late. This is only for a count, and drops nothing.

    `latest` can go back, so that one timestamp far in the future does not make all later readings late.
    """
    if not time < row["latest"]:
        if time > row["latest"]:
            row["earlier"], row["latest"], row["contradictions"] = row["latest"], time, 0
        return False
    if time > row["earlier"]:
        row["earlier"] = time
        row["contradictions"] += 1
    if row["contradictions"] >= _MAX_CONTRADICTIONS or time < row["latest"] - _RESET_SECONDS:
        row["earlier"], row["latest"], row["contradictions"] = time, time, 0
    return True
