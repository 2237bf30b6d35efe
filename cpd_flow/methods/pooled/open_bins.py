"""Holding members' comparisons until their bin closes, which depends only on timestamps and arrivals."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import msgspec
import numpy as np
from numpy.typing import NDArray

from cpd_flow.methods.pooled.release import Ints
from cpd_flow.methods.pooled.roster import NOWHERE
from cpd_flow.methods.pooled.rules import LAGS, Rules

MARK = np.dtype([("seat", np.int32), ("pool", np.int32), ("comparisons", np.int8, (LAGS,))])
MAX_MARKS = 30_000_000  # in all open bins
_MARKS_FOR_A_BIN = 100  # what a bin counts as, beside its marks
_FAR_ON = 30  # bins, which is more than a clock that is a day ahead gains at one an hour


class OpenBin(msgspec.Struct):
    marks: bytearray  # of `MARK`; a seat's last one counts
    seats: int = 0  # how many had reported, when that was last counted
    opened: float = math.inf  # when those became enough for a pool, by the worker's clock

    @property
    def all_marks(self) -> NDArray[np.void]:
        return np.frombuffer(self.marks, MARK)

    def latest_marks(self) -> NDArray[np.void]:
        newest_first = self.all_marks[::-1]
        return newest_first[np.unique(newest_first["seat"], return_index=True)[1]]

    def __repr__(self) -> str:
        return "OpenBin(<hidden>)"


@dataclass(frozen=True)
class Evidence:
    """The time of each seat's last reading, as they stood at the moment `now`."""

    times: NDArray[np.float64]
    now: float


class OpenBins:
    def __init__(self, rules: Rules, stored: dict[int, OpenBin] | None = None) -> None:
        self._rules, self.by_number = rules, stored or {}

    def add(self, records: NDArray[np.void], seats: Ints, pools: Ints, now: float) -> None:
        order = np.argsort(records["bin"], kind="stable")
        marks = np.empty(len(order), MARK)
        marks["seat"], marks["pool"] = seats[order], pools[order]
        marks["comparisons"] = records["comparisons"][order]
        numbers, starts = np.unique(records["bin"][order], return_index=True)
        for number, bin_marks in zip(numbers.tolist(), np.split(marks, starts[1:]), strict=False):
            held = self.by_number.setdefault(number, OpenBin(bytearray()))
            held.marks += bin_marks.tobytes()
            if held.seats < self._rules.least or len(held.marks) > 2 * held.seats * MARK.itemsize:
                latest = held.latest_marks()
                held.marks, held.seats = bytearray(latest.tobytes()), len(latest)
            if held.seats >= self._rules.least:
                held.opened = min(held.opened, now)

    def renumber(self, slots: Ints) -> None:
        for number, held in list(self.by_number.items()):
            marks = held.latest_marks()
            marks["seat"] = slots[marks["seat"]]
            held.marks = bytearray(marks[marks["seat"] != NOWHERE].tobytes())
            if not held.marks:
                del self.by_number[number]

    def pools(self) -> set[int]:
        """The numbers of the pools that any open bin names."""
        return {
            pool for held in self.by_number.values() for pool in np.unique(held.all_marks["pool"]).tolist()
        }

    def excess(self, numbers: list[int]) -> list[int]:
        """As many of these bins, from the first, as must go to get within `MAX_MARKS`."""
        sizes = {
            number: len(open_bin.marks) // MARK.itemsize + _MARKS_FOR_A_BIN
            for number, open_bin in self.by_number.items()
        }
        before = np.cumsum([0, *map(sizes.__getitem__, numbers)])
        return numbers[: np.searchsorted(before, sum(sizes.values()) - MAX_MARKS)]

    def first_due(
        self, numbers: Iterable[int], evidence: Evidence, were_heard: NDArray[np.bool_]
    ) -> list[int]:
        """The first bin that is due, with those before it. `were_heard` marks seats that are active.

        Ask only once all that had been written at the moment of the evidence has been read. No bin closes
        before the worker's clock has passed its end. One with too few seats for a pool delays no other.
        """
        rules, passed_over = self._rules, list[int]()
        for number in numbers:
            if rules.start_of(number + 1) > evidence.now:
                break
            is_thin = self.by_number[number].seats < rules.least
            if not (is_thin and passed_over) and self._is_due(number, evidence, were_heard):
                return [*passed_over, number]
            if not is_thin:
                break
            passed_over.append(number)
        return []

    def _is_due(self, number: int, evidence: Evidence, were_heard: NDArray[np.bool_]) -> bool:
        """Only keys that report around this bin have a say, and none for later than the worker's clock."""
        rules, held, now = self._rules, self.by_number[number], evidence.now
        end, times = rules.start_of(number + 1), np.full(len(were_heard), -np.inf)
        if now >= max(end, held.opened + rules.start_of(1)) + rules.lateness:
            return True  # as when most of the fleet has fallen silent
        times[: len(evidence.times)] = np.minimum(evidence.times, now)
        is_in = np.zeros(len(times), np.bool_)
        is_in[held.all_marks["seat"]] = True
        voters = times[is_in | were_heard]
        if voters.min() >= end or np.mean(voters >= end + rules.lateness) > 0.5:
            return True
        # In a backlog in which most of the fleet stops, enough of the others go far on.
        return bool((times[is_in] >= rules.start_of(number + _FAR_ON) + rules.lateness).sum() >= rules.least)
