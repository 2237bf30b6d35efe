"""Dropping readings that have no timestamp, for bins and for a season that goes by the clock."""

import math
from typing import Any

import numpy as np

from cpd_flow.core.jit import lean_kernel
from cpd_flow.core.prepare.step import NO_TIMESTAMP, Step


class NeedsTime(Step):
    name = "timed"

    def __init__(self) -> None:
        super().__init__(np.dtype([("unused", np.uint8)]), _drop_untimed)


@lean_kernel
def _drop_untimed(rows: Any, slots: Any, entries: Any, readings: Any, tally: Any) -> int:
    stop = 0
    for number in range(len(entries)):
        start, stop = stop, stop + entries[number]["count"]
        for place in range(start, stop):
            reading = readings[place]
            if math.isnan(reading["time"]):
                reading["value"] = math.nan
                tally[number, NO_TIMESTAMP] += 1
    return stop
