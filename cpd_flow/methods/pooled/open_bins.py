"""Holding members' scores until their bin closes, which depends only on timestamps and arrivals."""

import math
from dataclasses import dataclass

import msgspec
import numpy as np
from numpy.typing import NDArray

from cpd_flow.methods.pooled.roster import NOWHERE, Slots
from cpd_flow.methods.pooled.rules import Rules

MARK = np.dtype([("seat", np.int32), ("gaps", np.int32), ("score", np.int8)])
MAX_MARKS = 30_000_000  # in all open bins
_MARKS_FOR_A_BIN = 100  # what a bin counts as, beside its marks
_FAR_ON = 30  # bins, which is more than a clock that is a day ahead gains at one an hour


class OpenBin(msgspec.Struct):
    marks: bytearray  # of `MARK`; a seat's last one counts
    seats: int = 0  # how many had reported, when that was last counted
    opened: float = math.inf  # when those became enough for a pool, by the worker's clock

    def latest_marks(self) -> NDArray[np.void]:
        newest_first = np.frombuffer(self.marks, MARK)[::-1]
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

    def add(self, records: NDArray[np.void], seats: Slots, now: float) -> None:
        order = np.argsort(records["bin"], kind="stable")
        marks = np.empty(len(order), MARK)
        marks["seat"], marks["gaps"], marks["score"] = (
            seats[order],
            records["gaps"][order],
            records["score"][order],
        )
        numbers, starts = np.unique(records["bin"][order], return_index=True)
        for number, bin_marks in zip(numbers.tolist(), np.split(marks, starts[1:]), strict=False):
            held = self.by_number.setdefault(number, OpenBin(bytearray()))
            held.marks += bin_marks.tobytes()
            if held.seats < self._rules.least or len(held.marks) > 2 * held.seats * MARK.itemsize:
                latest = held.latest_marks()
                held.marks, held.seats = bytearray(latest.tobytes()), len(latest)
            if held.seats >= self._rules.least:
                held.opened = min(held.opened, now)

    def renumber(self, slots: Slots) -> None:
        for number, held in list(self.by_number.items()):
            marks = held.latest_marks()
            marks["seat"] = slots[marks["seat"]]
            held.marks = bytearray(marks[marks["seat"] != NOWHERE].tobytes())
            if not held.marks:
                del self.by_number[number]

    def excess(self, numbers: list[int]) -> list[int]:
        """As many of these bins, from the first, as must go to get within `MAX_MARKS`."""
        sizes = {
            number: len(open_bin.marks) // MARK.itemsize + _MARKS_FOR_A_BIN
            for number, open_bin in self.by_number.items()
        }
        before = np.cumsum([0, *map(sizes.__getitem__, numbers)])
        return numbers[: np.searchsorted(before, sum(sizes.values()) - MAX_MARKS)]

    def due(self, closed: int | None, evidence: Evidence) -> list[int]:
        """In order. Ask only once all that had been written at the moment of the evidence has been read."""
        numbers = sorted(self.by_number)
        overdue = max((one for one in numbers if self._has_waited(one, evidence.now)), default=-math.inf)
        found, times = [], np.sort(evidence.times)
        for number in numbers:
            is_due = number <= overdue or self._has_been_passed(number, closed, times, evidence.now)
            if not is_due and not self._was_left_behind(number, evidence):
                break
            found.append(closed := number)
        return found

    def _was_left_behind(self, number: int, evidence: Evidence) -> bool:
        """In a backlog in which most of the fleet stops, enough of those who were in this bin go far on."""
        rules, seats = self._rules, self.by_number[number].latest_marks()["seat"]
        far_on = rules.start_of(number + _FAR_ON) + rules.lateness
        gone_on = np.count_nonzero(evidence.times[seats[seats < len(evidence.times)]] >= far_on)
        return far_on <= evidence.now and int(gone_on) >= rules.least

    def _has_waited(self, number: int, now: float) -> bool:
        """By the worker's clock. It is what closes a bin when most of the fleet has fallen silent."""
        rules = self._rules
        end = max(rules.start_of(number + 1), self.by_number[number].opened + rules.start_of(1))
        return now >= end + rules.lateness

    def _has_been_passed(
        self, number: int, closed: int | None, times: NDArray[np.float64], now: float
    ) -> bool:
        """By all who are still reporting, or by most of them for `lateness`.

        A bin that closes too soon makes every right clock late. So one that lies in the future needs most of
        all the keys, and is never leapt to.
        """
        rules, end = self._rules, self._rules.start_of(number + 1)
        if closed is not None and end <= now:
            times = times[np.searchsorted(times, rules.start_of(closed) - rules.lateness) :]
        elif (
            closed is not None
            and rules.start_of(closed) <= now < rules.start_of(number - 1)
            or end > now
            and len(times) < rules.least
        ):
            return False
        return bool(len(times) and (times[0] >= end or times[(len(times) - 1) // 2] >= end + rules.lateness))
