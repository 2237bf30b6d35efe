"""Making the `silent` and `resumed` events of a shard's keys. No reading's value is used, so no epsilon is.

A key must not be called silent just because we were not listening. So only some time counts as quiet:

- If the source reports progress, the seconds count in which it had read the key's partition to its end. No
  time passes while the reader is stopped, is behind, or has lost its broker.
- For other keys, the time counts in which the dataflow is running.

A silence's id is derived from the readings before it, so a replay gives the same id whenever it notices.

A *shard* is one of 64 shares of the keys. A *cohort* is a group of keys with the same settings. A key's
*slot* is the number of its row in the tables that hold it.
"""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core import durations, identity
from cpd_flow.core.batch import Batch
from cpd_flow.core.events import Silence
from cpd_flow.core.keys.cohort import Cohort
from cpd_flow.core.readings import CaughtUp
from cpd_flow.core.times import to_datetime
from cpd_flow.operators.labels import KeyLabels, Labels
from cpd_flow.operators.silence.timers import (
    HEARD,
    MAYBE_SILENT,
    SILENT,
    Departed,
    Gone,
    StoredTimers,
    Timers,
)

Duration = timedelta | str | float
Told = tuple[Silence, Labels | None]  # with the labels of the reading that it follows

_LONGEST_PERIOD = 10.0
# The most keys of a cohort that are reported in one go. The rest follow later, so that a whole fleet's events
# are never in memory at once.
_MAX_AT_ONCE = 1000


class SilenceRules:
    """The settings for silence that all the shards of one step share.

    `after` is `silent_after`. `unanswered` has, by key, the `silent` events that an earlier run published and
    that no `resumed` event has followed.
    """

    def __init__(
        self, after: Duration | Callable[[str], Duration | None], unanswered: dict[str, Silence] | None = None
    ) -> None:
        self._after = after if callable(after) else _seconds(after)
        self.unanswered = {} if unanswered is None else unanswered
        self.source_reports = False

    def limits_of(self, keys: Sequence[str]) -> Any:
        return list(map(_seconds, map(self._after, keys))) if callable(self._after) else self._after


def _seconds(duration: Duration | None) -> float:
    if duration is None or (type(duration) is float and duration > 0):
        return duration or math.inf
    try:
        return durations.seconds(duration)
    except ValueError as error:
        raise ValueError(f"silent_after is not valid: {error}") from None


class Silences:
    """Follows the keys of one shard. Its methods yield the events to publish."""

    def __init__(self, rules: SilenceRules, step: str, labels: Mapping[Cohort, KeyLabels]) -> None:
        self._rules, self._step, self._labels = rules, step, labels
        self._timers: dict[Cohort, Timers] = {}
        self._behind: set[tuple[str, int]] = set()
        self._timed_at = time.monotonic()
        self.period = math.inf  # the seconds between calls of `time_passes`
        self.departed = Departed()

    def add(self, cohort: Cohort, keys: Sequence[str], stored: StoredTimers | None, chosen: Any) -> None:
        """Start timers for the keys that the cohort has just added, or load the `chosen` rows of `stored`."""
        if cohort not in self._timers:
            self._timers[cohort] = Timers()
        timers, unanswered = self._timers[cohort], self._rules.unanswered
        rows = (
            timers.add(cohort.ledger.used[-len(keys) :]) if stored is None else timers.adopt(stored, chosen)
        )
        rows["limit"] = self._rules.limits_of(keys)
        self.period = min(self.period, rows["limit"].min() / 10, _LONGEST_PERIOD)
        for index, key in enumerate(keys) if self.departed.by_code or unanswered else ():
            if gone := self.departed.take(key):
                rows["mark"][index], rows["time"][index] = gone
                rows["state"][index] = SILENT
            if key in unanswered and rows["state"][index] == HEARD:
                rows["state"][index] = MAYBE_SILENT

    def note_readings(
        self, cohort: Cohort, batch: Batch, slots: NDArray[np.int64], idle: list[int]
    ) -> Iterator[Told]:
        """Reset the timers of a batch's keys, and yield `resumed` for those that were silent.

        `idle` lists the entries whose readings were of no use to the detector. They do not reset a timer.
        """
        timers = self._timers[cohort]
        if idle:
            timers.table.rows["partition"][slots[idle]] = batch.entries["partition"][idle]
            heard = np.delete(np.arange(len(slots)), idle)
            batch, slots = batch.select(heard), slots[heard]
        for entry, seconds in timers.note_readings(batch, slots):
            key, row = cohort.keys[slots[entry]], timers.table.rows[slots[entry]]
            silent = self._silent(key, row)
            if row["state"] == SILENT or silent.id == self._rules.unanswered[key].id:
                self._answer(silent, row)
                yield _resumed(silent, seconds), batch.labels[entry] if batch.labels else None

    def caught_up(self, progress: CaughtUp) -> Iterator[Told]:
        """Count the seconds for which the source had read each partition to its end."""
        self._rules.source_reports = True
        self._behind = self._behind.difference(progress.partitions).union(progress.behind)
        partitions = (identity.code_of_partition(*partition) for partition in progress.partitions)
        return self._wait(dict(zip(partitions, progress.seconds, strict=True)), 0.0)

    def time_passes(self) -> Iterator[Told]:
        """Count the time since the last call, for keys whose source reports no progress.

        A process that was frozen or busy could not have heard anything, so a long gap counts as two periods.
        """
        now = time.monotonic()
        seconds, self._timed_at = min(now - self._timed_at, 2 * self.period), now
        return self._wait({identity.NO_PARTITION: seconds}, 0.0 if self._rules.source_reports else seconds)

    def _wait(self, seconds: Mapping[int, float], elsewhere: float) -> Iterator[Told]:
        for cohort, timers in self._timers.items():
            for slot in timers.wait(seconds, elsewhere, all_read=not self._behind)[:_MAX_AT_ONCE]:
                key, row = cohort.keys[slot], timers.table.rows[slot]
                silent, labels = self._silent(key, row), self._labels[cohort].of_last_reading(slot)
                if row["state"] == HEARD:
                    row["state"] = SILENT
                    yield silent, labels
                elif silent.id == (published := self._rules.unanswered[key]).id:
                    row["state"] = SILENT
                else:  # the replay shows readings after the published silence began, so end that silence
                    self._answer(published, row)
                    yield _resumed(published, row["time"]), labels

    def _answer(self, silent: Silence, row: Any) -> None:
        """Mark a silence as ended. If a later one was also published, the key stays `MAYBE_SILENT`."""
        unanswered = self._rules.unanswered
        if silent.key in unanswered and unanswered[silent.key].id == silent.id:
            del unanswered[silent.key]
        row["state"] = MAYBE_SILENT if silent.key in unanswered else HEARD

    def _silent(self, key: str, row: Any) -> Silence:
        silent_id = _id_of([self._step, key, int(row["mark"])])
        return Silence(type="silent", id=silent_id, key=key, last_heard_at=to_datetime(row["time"]))

    def awaited(self, cohort: Cohort) -> NDArray[np.bool_]:
        """Return a mask of the keys that have a `silent_after` and have not yet been reported silent."""
        rows = self._timers[cohort].table.used
        awaited: NDArray[np.bool_] = (rows["state"] != SILENT) & np.isfinite(rows["limit"])
        return awaited

    def keep(self, cohort: Cohort, kept: NDArray[np.bool_]) -> None:
        """Drop the timers of evicted keys, remembering the silent ones.

        Call it before the cohort's `keep`.
        """
        table = self._timers[cohort].table
        slots = np.flatnonzero(~kept & (table.used["state"] == SILENT)).tolist()
        gone = {cohort.keys[slot]: Gone(*table.rows[["mark", "time"]].item(slot)) for slot in slots}
        self.departed.add(gone, held=sum(len(timers.table) for timers in self._timers.values()))
        table.keep(kept)

    def dump(self, cohort: Cohort) -> StoredTimers:
        return self._timers[cohort].dump()


def _resumed(silent: Silence, seconds: float) -> Silence:
    return Silence(
        type="resumed",
        id=_id_of(["resumed", silent.id]),
        key=silent.key,
        last_heard_at=silent.last_heard_at,
        silent_id=silent.id,
        resumed_at=to_datetime(seconds),
    )


def _id_of(facts: list[Any]) -> str:
    return identity.digest(facts)[:16].hex()
