"""Dropping readings that have no timestamp, for a season that goes by the clock."""

import math
from typing import Any

import numpy as np

from cpd_flow.core.jit import lean_kernel
from cpd_flow.core.prepare.step import NO_TIMESTAMP, Step


class Timed(Step):
    name, reach = "timed", 1

    def __init__(self) -> None:
        super().__init__(np.dtype([("unused", np.uint8)]), _drop_untimed)

    def first_index(self, index: int) -> int:
        return index


@lean_kernel
def _drop_untimed(rows: Any, slots: Any, entries: Any, readings: Any, drops: Any) -> int:
    start = kept = 0
    for number in range(len(entries)):
        stop = start + entries[number]["count"]
        for place in range(start, stop):
            if math.isnan(readings[place]["time"]):
                drops[number, NO_TIMESTAMP] += 1
                entries[number]["count"] -= 1
            else:
                readings[kept] = readings[place]
                kept += 1
        start = stop
    return kept
