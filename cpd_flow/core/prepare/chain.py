"""Turning raw readings into the *points* that a detector watches.

`Chain` picks the steps that some settings need, and runs them in order. First the *screens* drop readings,
going by timestamps alone. Then a counter's running totals become rates, and then readings are averaged into
bins of time.

Each step has a table with a row for each key. A key's *slot* is the number of its row, in every table alike.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from cpd_flow.core import checks, durations
from cpd_flow.core.batch import ENTRY, Batch, copy_of, readings_of
from cpd_flow.core.keys.table import StoredTable
from cpd_flow.core.prepare import clock, spent
from cpd_flow.core.prepare.bins import Bins
from cpd_flow.core.prepare.counter import Counter
from cpd_flow.core.prepare.repeats import REMEMBERED, Repeats
from cpd_flow.core.prepare.stalls import Stalls
from cpd_flow.core.prepare.step import REASONS, KeyRows, NeedsTime, Step, empty_tally
from cpd_flow.core.settings import Settings, traits_of


class Dropped(NamedTuple):
    entry: int
    reason: str
    readings: int


class Dropping(NamedTuple):
    """Which readings the user wants left out. Timestamps alone decide."""

    late: str = "keep"
    duplicates: str = "keep"

    @classmethod
    def of(cls, late: str, duplicates: str) -> "Dropping":
        checks.choice("late", late, ("keep", "drop"))
        checks.choice("duplicates", duplicates, ("auto", "keep", "drop"))
        return cls(late, duplicates)


KEEP_ALL = Dropping()


class Chain:
    """The steps for a group of keys that share their settings.

    Some tables hold raw values, so they must be kept as secret as the readings.
    """

    def __init__(
        self, settings: Settings, dropping: Dropping = KEEP_ALL, extra_tables: Sequence[KeyRows] = ()
    ) -> None:
        """The rows of `extra_tables` are added, dropped and stored along with those of the steps."""
        every, counter = settings.every, settings.counter
        bin_microseconds = 0 if every is None else 1000 * durations.milliseconds(every)
        drops_late, drops_every_repeat = dropping.late == "drop", dropping.duplicates == "drop"
        needs_times = every is not None or isinstance(settings.cycle, str)
        needs_order = every is not None or counter or drops_late
        # The method `pooled` makes its own bins and uses each once, so it needs neither `Bins` nor `Spent`.
        for_pools = not traits_of(settings).watches_keys

        # Drops readings that have no timestamp.
        needs_time = NeedsTime() if needs_times else None
        # Drops readings that were sent twice.
        repeats = None if dropping.duplicates == "keep" else Repeats(strict=drops_every_repeat)
        # Drops late readings.
        self.clock = None
        if needs_order:
            self.clock = clock.Clock(bin_microseconds, counter=counter, drop_late=drops_late)
        # Where epsilon covers a span of time, drops readings from times on which it has already been spent.
        self.spent = None
        if isinstance(settings.protect, str) and not for_pools:
            self.spent = spent.Spent(every, settings.protect, counter)
        # Notices a key that loses all its readings to the screens above, and so is not being watched.
        self.stalls = None
        if needs_times or needs_order or drops_every_repeat:
            self.stalls = Stalls(bin_microseconds, REMEMBERED if repeats else 0)
        screens = needs_time, repeats, self.clock, self.spent, self.stalls
        self._screens: list[Step] = [step for step in screens if step]

        self._counter = None
        if counter:  # in a pool, an interval may not be much longer than a bin
            is_net = settings.counter_kind == "net"
            self._counter = Counter(net=is_net, width=bin_microseconds if for_pools else 0)
        self._makers: list[Step] = [self._counter] if self._counter else []
        if every is not None and not for_pools:
            self._makers.append(Bins(bin_microseconds, of_rates=counter))
        self._makes_points = bool(self._makers)
        self.steps: list[KeyRows] = [*self._screens, *self._makers, *extra_tables]

    def add(self, indices: list[int]) -> list[int]:
        """Add keys, given the index of each one's next reading.

        Return the index of each one's first point.
        """
        for step in self.steps:
            step.add(len(indices))
        return self.first_indices(indices)

    def first_indices(self, indices: list[int]) -> list[int]:
        for step in self._makers:
            indices = list(map(step.first_index, indices))
        return indices

    def screen(self, batch: Batch, slots: NDArray[np.int64]) -> NDArray[np.int64] | None:
        """Run the screens, which set the value of each dropped reading to NaN, and return the *tally*.

        The tally has a row for each entry of the batch. Its first columns count the dropped readings, one for
        each of `REASONS`, and the rest count mishaps of the clock. The result is None if the batch can be
        watched as it is, with no call to `make_points`.
        """
        if not self._screens:
            return None
        tally = empty_tally(len(slots))
        for step in self._screens:
            step.run(batch, slots, tally)
        return tally if self._makes_points or np.count_nonzero(tally) else None

    def make_points(self, batch: Batch, slots: NDArray[np.int64], tally: NDArray[np.int64]) -> Batch:
        """Remove the dropped readings and turn the rest into points. This overwrites the batch's readings."""
        if np.count_nonzero(tally[:, : len(REASONS)]):
            batch = batch.keep(~np.isnan(batch.readings["value"]))
        elif self._makers:
            batch = msgspec.structs.replace(batch, entries=copy_of(batch.entries))
        for step in self._makers:
            points = batch.readings[: step.run(batch, slots, tally)]
            batch = Batch(batch.keys, batch.positions, batch.entries, points, (), batch.labels)
        return batch

    def take(self, batch: Batch, slots: NDArray[np.int64]) -> tuple[Batch, list[Dropped]]:
        """Run all the steps. Return the points, and what was dropped."""
        tally = self.screen(batch, slots)
        return (batch, []) if tally is None else (self.make_points(batch, slots, tally), dropped_in(tally))

    def keep(self, kept: NDArray[np.bool_]) -> None:
        for step in self.steps:
            step.table.keep(kept)

    def dump(self) -> dict[str, StoredTable]:
        return {step.name: step.table.dump() for step in self.steps}

    def adopt(
        self, stored: Mapping[str, StoredTable], chosen: NDArray[np.intp], latest: NDArray[np.float64],
        *, afresh: bool,
    ) -> None:  # fmt: skip
        """Restore the keys in the `chosen` rows of `stored`. `latest` is each one's latest timestamp.

        Keys that start `afresh` lose their values. They keep their timestamps, and the record of the times on
        which epsilon has been spent.
        """
        for step in self.steps:
            if step.name in stored and (not afresh or isinstance(step, clock.Clock | Repeats)):
                step.table.adopt(stored[step.name], chosen)
                continue
            rows = step.add(len(chosen))
            if step is self.clock:
                clock.start_from(rows, latest)
            elif step is self.spent and step.name in stored:
                spent.inherit(rows, stored[step.name].array()[chosen], spent.now())

    def forget_readings(self, first_slot: int) -> NDArray[np.int64] | int:
        """Drop the open bin and the counter's last reading, for the keys from `first_slot` on.

        Return 1 for each key that held such a reading, and 0 for each other. With no counter, return just 0.
        """
        totals = self._counter.table.used["started"][first_slot:].copy() if self._counter else 0
        for step in self._makers:
            step.table.used[first_slot:] = 0
        return totals


def dropped_in(tally: NDArray[np.int64]) -> list[Dropped]:
    indices = np.argwhere(tally[:, : len(REASONS)]).tolist()
    return [Dropped(entry, REASONS[reason], tally.item(entry, reason)) for entry, reason in indices]


class Prepared(NamedTuple):
    values: NDArray[np.float64]
    times: NDArray[np.float64]
    first_index: int  # what a detector would call the first point
    dropped: list[Dropped]
    rows: NDArray[np.int64]  # for each point, the index of the reading whose arrival made it

    def __repr__(self) -> str:
        return f"Prepared(<{len(self.values)} points, hidden>)"


def prepare_series(values: Any, seconds: Any, settings: Settings) -> Prepared:
    """The points that a detector would get. The last bin is left out, because nothing closes it."""
    chain, whole = Chain(settings), Batch.of_series("", values, seconds)
    (first_index,) = chain.add([0])
    # A point copies this field from the reading that completed it, so here it carries that reading's number.
    whole.readings["provenance"] = np.arange(len(values))
    points, dropped = chain.take(whole, np.zeros(1, np.int64))
    made = points.readings
    return Prepared(
        made["value"].copy(), made["time"].copy(), first_index, dropped, made["provenance"].astype(np.int64)
    )


def rows_kept(
    seconds: NDArray[np.float64], messages: NDArray[np.int64], dropping: Dropping
) -> NDArray[np.intp]:
    """Return the indices of the readings that are not dropped as late or repeated.

    `messages[i]` identifies the message that held reading i. No value is used, so any epsilon will do.
    """
    chain, entries = Chain(Settings(epsilon=1), dropping), np.zeros(len(seconds), ENTRY)
    chain.add([0])
    entries["count"], entries["offset"] = 1, messages
    batch = Batch([], [], entries, readings_of(np.zeros(len(seconds)), seconds))
    chain.screen(batch, np.zeros(len(seconds), np.int64))
    return np.flatnonzero(~np.isnan(batch.readings["value"]))
