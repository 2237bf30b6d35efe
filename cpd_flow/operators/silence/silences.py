"""Private. Telling when a shard's keys stop, and when they come back. It goes by public facts alone.

A key's silence is measured only in time that someone vouches for:

- A source that reports progress vouches for the seconds in which it had read the key's partition to its end.
  So no time passes while the reader is stopped, is behind, or has lost its broker.
- For other keys a timer vouches for the time in which the dataflow runs.

A silence is named after the readings before it, so its id does not depend on when it was noticed.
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
from cpd_flow.operators.silence.departed import Departed, Gone
from cpd_flow.operators.silence.timers import HEARD, IN_DOUBT, SILENT, StoredTimers, Timers

Duration = timedelta | str | float
Told = tuple[Silence, Labels | None]  # with the labels of the reading that it follows

_LONGEST_PERIOD = 10.0
_MOST_AT_ONCE = 1000  # of a cohort's keys. The rest follow, so a whole fleet's events are never in memory


class SilenceRules:
    """What the shards of one step share.

    `unanswered` has, by key, the `silent` events that are known to be published with no `resumed`.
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
    def __init__(self, rules: SilenceRules, step: str, labels: Mapping[Cohort, KeyLabels]) -> None:
        self._rules, self._step, self._labels = rules, step, labels
        self._timers: dict[Cohort, Timers] = {}
        self._behind: set[tuple[str, int]] = set()
        self._timed_at = time.monotonic()
        self.period = math.inf  # at which `time_passes` should be called
        self.departed = Departed()

    def add(self, cohort: Cohort, keys: Sequence[str], stored: StoredTimers | None, chosen: Any) -> None:
        """Follow the keys that the cohort has just added. If stored, they had the `chosen` slots."""
        if cohort not in self._timers:
            self._timers[cohort] = Timers()
        timers, unanswered = self._timers[cohort], self._rules.unanswered
        rows = (
            timers.add(cohort.ledger.used[-len(keys) :]) if stored is None else timers.adopt(stored, chosen)
        )
        rows["limit"] = self._rules.limits_of(keys)
        self.period = min(self.period, rows["limit"].min() / 10, _LONGEST_PERIOD)
        for place, key in enumerate(keys) if self.departed.by_code or unanswered else ():
            if gone := self.departed.take(key):
                rows["mark"][place], rows["time"][place] = gone
                rows["state"][place] = SILENT
            if key in unanswered and rows["state"][place] == HEARD:
                rows["state"][place] = IN_DOUBT

    def hear(self, cohort: Cohort, batch: Batch, slots: NDArray[np.int64], idle: list[int]) -> Iterator[Told]:
        """The `idle` entries brought no point nearer, so their keys are as good as silent."""
        timers = self._timers[cohort]
        if idle:
            timers.table.rows["partition"][slots[idle]] = batch.entries["partition"][idle]
            heard = np.delete(np.arange(len(slots)), idle)
            batch, slots = batch.select(heard), slots[heard]
        for entry, seconds in timers.hear(batch, slots):
            key, row = cohort.keys[slots[entry]], timers.table.rows[slots[entry]]
            silent = self._silent(key, row)
            if row["state"] == SILENT or silent.id == self._rules.unanswered[key].id:
                self._answer(silent, row)
                yield _resumed(silent, seconds), batch.labels[entry] if batch.labels else None

    def caught_up(self, progress: CaughtUp) -> Iterator[Told]:
        self._rules.source_reports = True
        self._behind = self._behind.difference(progress.partitions).union(progress.behind)
        partitions = (identity.code_of_partition(*partition) for partition in progress.partitions)
        return self._wait(dict(zip(partitions, progress.seconds, strict=True)), 0.0)

    def time_passes(self) -> Iterator[Told]:
        """A process that was frozen or busy could not have heard anything, so a long gap counts short."""
        now = time.monotonic()
        seconds, self._timed_at = min(now - self._timed_at, 2 * self.period), now
        return self._wait({identity.NO_PARTITION: seconds}, 0.0 if self._rules.source_reports else seconds)

    def _wait(self, seconds: Mapping[int, float], elsewhere: float) -> Iterator[Told]:
        for cohort, timers in self._timers.items():
            for slot in timers.wait(seconds, elsewhere, all_read=not self._behind)[:_MOST_AT_ONCE]:
                key, row = cohort.keys[slot], timers.table.rows[slot]
                silent, labels = self._silent(key, row), self._labels[cohort].of_last_reading(slot)
                if row["state"] == HEARD:
                    row["state"] = SILENT
                    yield silent, labels
                elif silent.id == (published := self._rules.unanswered[key]).id:
                    row["state"] = SILENT
                else:  # the replay is over, and has left the key elsewhere than where it fell silent
                    self._answer(published, row)
                    yield _resumed(published, row["time"]), labels

    def _answer(self, silent: Silence, row: Any) -> None:
        """A later silence of the key may be published too, and then the key is still in doubt."""
        unanswered = self._rules.unanswered
        if silent.key in unanswered and unanswered[silent.key].id == silent.id:
            del unanswered[silent.key]
        row["state"] = IN_DOUBT if silent.key in unanswered else HEARD

    def _silent(self, key: str, row: Any) -> Silence:
        silent_id = _id_of([self._step, key, int(row["mark"])])
        return Silence(type="silent", id=silent_id, key=key, last_heard_at=to_datetime(row["time"]))

    def awaited(self, cohort: Cohort) -> NDArray[np.bool_]:
        """The keys whose silence would be told, and has not been yet."""
        rows = self._timers[cohort].table.used
        awaited: NDArray[np.bool_] = (rows["state"] != SILENT) & np.isfinite(rows["limit"])
        return awaited

    def keep(self, cohort: Cohort, kept: NDArray[np.bool_]) -> None:
        """Call before the cohort's own `keep`."""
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
