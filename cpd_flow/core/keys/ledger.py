"""The public facts about each key: how many readings came, from where, and when. No value is read here."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from cpd_flow.core.batch import ENTRY, READING
from cpd_flow.core.identity import NO_LANE, extend_trail, time_bits
from cpd_flow.core.jit import entry_point, lean_kernel

ROW = np.dtype(
    [
        ("count", np.int64),  # readings accepted
        ("generation", np.int64),  # this and the next three are described in `identity`
        ("trail", np.uint64),
        ("source", np.int64),
        ("lane", np.int64),
        ("offset", np.int64),
        ("seen", np.float64),  # the step's clock at the last reading
        ("latest", np.float64),  # readings from before this time are late
        ("earlier", np.float64),  # what `latest` would be, had its last advance been a mistake
        ("doubts", np.int32),  # how many readings in a row have said that it was
        ("offsets_vary", np.int32),
    ]
)
UNKNOWN = -2  # a source, lane or offset, before the first reading

# `latest` was wrong if a timestamp is this far behind it, or if this many go on from where it was before.
_RESET_SECONDS = 86_400.0
_MOST_DOUBTS = 3


def start_rows(rows: Any, generation: int, clock: float) -> None:
    rows[:] = (0, generation, 0, UNKNOWN, UNKNOWN, UNKNOWN, clock, -math.inf, -math.inf, 0, 0)


@cache
def recorder() -> Callable[..., tuple[int, int]]:
    rows, entries, readings = (np.zeros(1, dtype) for dtype in (ROW, ENTRY, READING))
    return entry_point(_record, rows, np.zeros(1, np.int64), entries, readings, 0.0)


@lean_kernel
def _record(rows: Any, slots: Any, entries: Any, readings: Any, clock: float) -> Any:
    """Fill in the batch's trails and moves, and count the late readings and the moves.

    A reading that was screened out has the value NaN. The trail passes over it, so that two passes which
    drop different readings have different trails.
    """
    late = moves = start = 0
    for number in range(len(entries)):
        entry, row = entries[number], rows[slots[number]]
        row["seen"] = clock
        _follow(row, entry)
        moves += entry["moved"]
        for place in range(start, start + entry["count"]):
            reading = readings[place]
            is_kept = not math.isnan(reading["value"])
            late += _is_late(row, reading["time"]) and is_kept
            row["count"] += 1
            if is_kept:
                row["trail"] = extend_trail(
                    extend_trail(row["trail"], entry["offset"]), time_bits(reading["time"])
                )
                reading["trail"] = row["trail"]
        start += entry["count"]
    return late, moves


@lean_kernel
def _follow(row: Any, entry: Any) -> None:
    """Note where an entry came from. A new lane or source enters the trail."""
    if row["offset"] != UNKNOWN and row["offset"] != entry["offset"]:
        row["offsets_vary"] = True
    row["offset"] = entry["offset"]
    new_lane = entry["lane"] != row["lane"]
    # In a position such as (file, line, 0), the second part is no partition, and the third never varies.
    between_lanes = (
        new_lane and row["lane"] != UNKNOWN and row["lane"] != NO_LANE and entry["lane"] != NO_LANE
    )
    entry["moved"] = between_lanes and row["offsets_vary"]
    if new_lane or entry["source"] != row["source"]:
        row["lane"], row["source"] = entry["lane"], entry["source"]
        row["trail"] = extend_trail(extend_trail(row["trail"], entry["lane"]), entry["source"])


@lean_kernel
def _is_late(row: Any, time: float) -> bool:
    """It only counts. One timestamp far ahead must not make all that follow late, so `latest` can go back."""
    if not time < row["latest"]:
        if time > row["latest"]:
            row["earlier"], row["latest"], row["doubts"] = row["latest"], time, 0
        return False
    if time > row["earlier"]:
        row["earlier"] = time
        row["doubts"] += 1
    if row["doubts"] >= _MOST_DOUBTS or time < row["latest"] - _RESET_SECONDS:
        row["earlier"], row["latest"], row["doubts"] = time, time, 0
    return True
