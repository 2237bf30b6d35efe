"""The `Method` for `tuned` and `paper`, which compare the ranks of a sliding window's two halves.

Each key has a `Watch`, which does the detection in Python. To save a Python call for every reading, readings
first wait in the key's inbox until a check is due.

The proofs are in docs/proofs.md, under "The proofs for `tuned` and `paper`".

A key is *blind* while it cannot raise an alarm, as when it is still learning or rests after a change.

A key's *slot* is the number of its row in the tables that hold it.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from itertools import compress
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.batch import ENTRY, READING, Batch
from cpd_flow.core.identity import Scope
from cpd_flow.core.jit import entry_point, lean_kernel
from cpd_flow.core.keys.table import Table
from cpd_flow.core.settings import Settings
from cpd_flow.core.status.sentences import blind_in_words, length_of
from cpd_flow.core.status.stages import OnBlind, Progress, blank_rows
from cpd_flow.methods.interface import Needs, Raised
from cpd_flow.methods.window.mechanism import mechanism_for
from cpd_flow.methods.window.watch import StoredWatch, Watch, progress_of, stage_of

_decode = msgspec.msgpack.Decoder(list[StoredWatch]).decode


class WindowMethod:
    def __init__(self, settings: Settings, scope: Scope) -> None:
        self._mechanism, self._scope = mechanism_for(settings), scope
        self.fingerprint = self._mechanism.fingerprint
        self.on_blind: OnBlind | None = None
        self.watches: list[Watch] = []
        self._inboxes, self._collect = Table(INBOX), collector()
        self._grow(0)

    def add(self, keys: Sequence[str], generations: Sequence[int], counts: Sequence[int]) -> None:
        for key, generation, count in zip(keys, generations, counts, strict=True):
            self.watches.append(Watch(self._mechanism, self._scope, key, generation, count))
            if self.on_blind:
                self.on_blind(key, count, count + self._mechanism.settings.window)
        self._grow(len(keys))

    def _grow(self, count: int) -> None:
        self._inboxes.grow(count)
        rows = self._inboxes.rows
        self._can_wait, self._values, self._times = rows["can_wait"], rows["values"], rows["times"]
        self._held = rows["held"]

    def take(self, batch: Batch, slots: NDArray[np.int64]) -> Raised:
        raised: Raised = []
        rows, entries, readings = self._inboxes.rows, batch.entries, batch.readings
        slot, held, timed, number, start, stop = self._collect(rows, slots, entries, readings, 0, 0)
        while slot != NO_SLOT:
            watch = self._hand_over(slot, held, timed)
            if start == stop:
                events = watch.advance(readings["provenance"][:stop])
            else:
                rest = readings[start:stop]
                events = watch.extend(rest["value"], rest["time"], rest["provenance"])
            for event in events:
                raised.append((number, event))
                if self.on_blind and event.type == "alarm":
                    self.on_blind(
                        event.key, event.detected_index, event.detected_index + self._mechanism.rest
                    )
            self._can_wait[slot] = watch.room
            slot, held, timed, number, start, stop = self._collect(
                rows, slots, entries, readings, number + 1, stop
            )
        return raised

    def _hand_over(self, slot: int, held: int, timed: int) -> Watch:
        """Give a key's watch the readings in its inbox."""
        watch = self.watches[slot]
        watch.hold(self._values[slot, :held], self._times[slot, :held] if timed else None)
        return watch

    def progress(self, *, in_full: bool = True) -> NDArray[np.void]:
        window = self._mechanism.settings.window
        if in_full:
            return progress_of(self.dump(), window)
        found, waiting = blank_rows(len(self.watches)), self._inboxes.used["held"].tolist()
        found["stage"] = [
            stage_of(watch.pending is not None, watch.held + more >= window, watch.located_at)
            for watch, more in zip(self.watches, waiting, strict=True)
        ]
        return found

    def progress_of_stored(self, stored: msgspec.Raw, keys: Sequence[str]) -> NDArray[np.void]:
        return progress_of(_decode(stored), self._mechanism.settings.window)

    def filter_stored(self, stored: msgspec.Raw, kept: NDArray[np.bool_]) -> list[StoredWatch]:
        return list(compress(_decode(stored), kept))

    def readings_before_an_event(self, slot: int) -> int:
        return int(self._can_wait[slot] - self._held[slot])

    def has_pending_alarm(self, slot: int) -> bool:
        return self.watches[slot].pending is not None

    def keep(self, kept: NDArray[np.bool_]) -> None:
        self.watches = list(compress(self.watches, kept))
        self._inboxes.keep(kept)
        self._grow(0)

    def dump(self) -> list[StoredWatch]:
        rows = self._inboxes.used
        for slot in np.flatnonzero(rows["held"]).tolist():
            self._hand_over(slot, rows["held"].item(slot), rows["timed"].item(slot))
        rows["can_wait"] -= rows["held"]
        rows["held"] = rows["timed"] = 0
        return [watch.dump() for watch in self.watches]

    def adopt(self, stored: msgspec.Raw, chosen: NDArray[np.intp], keys: Sequence[str]) -> None:
        states = _decode(stored)
        for key, slot in zip(keys, chosen.tolist(), strict=True):
            self.watches.append(Watch.load(self._mechanism, self._scope, key, states[slot]))
        self._grow(len(keys))

    def can_take_over(self, fingerprint: str) -> bool:
        """A window holds readings, which new noise would pay for again."""
        return False

    def take_over(
        self, stored: msgspec.Raw, chosen: NDArray[np.intp], keys: Sequence[str], fingerprint: str
    ) -> None:
        raise NotImplementedError("a window is never taken over")


def build(settings: Settings, scope: Scope, summaries: bool) -> WindowMethod:
    """A window method has no summaries."""
    return WindowMethod(settings, scope)


def needs(settings: Settings, interval: float | None) -> Needs:
    window = settings.window
    return Needs(blind=window, warm_up=window, patience=window, bytes_per_key=24 * window + 2048)


def in_words(progress: Progress, settings: Settings) -> str:
    half_a_window = length_of(settings.window // 2, progress.interval, settings)
    return blind_in_words(progress, settings) or (
        f"It is watching. A change must last for {half_a_window} "
        f"to be caught, and `cpd-flow plan` says how large it must be."
    )


# An inbox holds a key's readings until its next check is due. The kernel below fills the inboxes.
CAPACITY = 25
INBOX = np.dtype(
    [
        ("held", np.int16),
        ("timed", np.int16),  # whether any of them has a time
        ("can_wait", np.int32),  # how many can wait before a check, a change-point or a new run falls due
        ("values", np.float64, CAPACITY),
        ("times", np.float64, CAPACITY),
    ]
)
NO_SLOT = -1


@cache
def collector() -> Callable[..., tuple[int, ...]]:
    rows, entries, readings = (np.zeros(1, dtype) for dtype in (INBOX, ENTRY, READING))
    return entry_point(_collect, rows, np.zeros(1, np.int64), entries, readings, 0, 0)


@lean_kernel
def _collect(rows: Any, slots: Any, entries: Any, readings: Any, first: int, start: int) -> Any:
    """Go on from entry `first`, whose readings begin at `start`, until a key needs Python.

    That key's inbox is marked as empty. The result is its slot, what its `held` and `timed` were, the entry's
    number, and the start and stop of those of the entry's readings that did not go into the inbox.
    """
    for number in range(first, len(entries)):
        row, entry = rows[slots[number]], entries[number]
        stop = start + entry["count"]
        if row["held"] + entry["count"] <= CAPACITY:
            for index in range(start, stop):
                _hold(row, readings[index]["value"], readings[index]["time"])
            start = stop
            if row["held"] <= row["can_wait"] and row["held"] < CAPACITY:
                continue
        held, timed = row["held"], row["timed"]
        row["held"] = row["timed"] = 0
        return slots[number], held, timed, number, start, stop
    return NO_SLOT, 0, 0, 0, 0, 0


@lean_kernel
def _hold(row: Any, value: float, time: float) -> None:
    """Times are left untouched until there is one, which spares the processor's cache."""
    held = row["held"]
    if not row["timed"] and not math.isnan(time):
        for index in range(held):
            row["times"][index] = math.nan
        row["timed"] = True
    if row["timed"]:
        row["times"][held] = time
    row["values"][held], row["held"] = value, held + 1
