"""Watching many keys with `adaptive`. See `interface.Method` for what each method of the class must do.

A *point* is a reading, or the mean of a bin of them. A key's points are cut into groups, and each group gives
one *release*: a sum or a median with privacy noise added. Changes are sought in the releases alone. A key is
*blind* while it cannot raise an alarm, as when it is still learning its level.

Each key is one row in each of these tables. Only the first is secret, since the rest follow from releases and
public facts.

- `held`: the key's seed, and the points of its unfinished release.
- `known`: what the analysis has learned, and its request for the next release.
- `levels` and `sizes`: the recent releases, of the level and of the spread.
- `cycles`: the shape of the season, if one was given.
- `calendars`: the shapes of the day and the week, if none was.
- `timelines`: the count of points, and the times of recent ones.

This module owns the tables, passes each batch to the compiled kernel in `stream.py`, and turns what the
kernel writes into events. The proof is in docs/proofs.md, under "The proof for `adaptive`".
"""

import json
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from cpd_flow.core import budget, identity, noise
from cpd_flow.core.batch import Batch
from cpd_flow.core.coins import COINS
from cpd_flow.core.keys.table import StoredTable, Table
from cpd_flow.core.settings import Settings, identifying_fields
from cpd_flow.core.status.sentences import blind_in_words, on_what_was_worked_out
from cpd_flow.core.status.stages import OnBlind, Progress
from cpd_flow.core.times import local_seconds
from cpd_flow.core.transforms import to_points
from cpd_flow.methods.adaptive import events, request, retuning, stream
from cpd_flow.methods.adaptive.analysis.history import SCRATCH
from cpd_flow.methods.adaptive.analysis.outbox import BLIND, EVENT_ROW, OUTBOX
from cpd_flow.methods.adaptive.analysis.sensor import LONG_AGO
from cpd_flow.methods.adaptive.parameters import (
    block_size_at,
    buffer_size,
    learning_lengths,
    patience,
    plan_for,
)
from cpd_flow.methods.adaptive.releases.buffers import Buffers
from cpd_flow.methods.adaptive.status import progress_of, what_it_catches
from cpd_flow.methods.interface import Needs, Raised

# Part of every key's seed. Raise it if a release with the same request and points would get other noise.
_VERSION = 1
_BUFFERS_ALWAYS_KEPT = 16
_OTHER_BYTES = 1536  # allowed for a key outside these tables: its name, its ledger row, spare rows and so on
_NO_LOCAL_TIMES = np.zeros(0)


class StoredKeys(msgspec.Struct):
    tables: dict[str, StoredTable]
    cells: memoryview  # the points of unfinished medians, each as its cell on the median's grid

    def cells_of(self, is_chosen: NDArray[np.bool_]) -> NDArray[np.int32]:
        return np.frombuffer(self.cells, "<i4")[np.repeat(is_chosen, self.tables["held"].array()["filled"])]


_decode = msgspec.msgpack.Decoder(StoredKeys).decode


class AdaptiveMethod:
    def __init__(self, settings: Settings, scope: identity.Scope, summaries: bool) -> None:
        self._settings, self._scope = settings, scope
        self.fingerprint = json.dumps(identifying_fields(settings) | {"version": _VERSION}, sort_keys=True)
        self._plans = plan_for(settings, summaries)  # one row of constants, in an array for the kernel
        self._needs_preparing = bool(settings.transform or self._plans[0]["reads_local_time"])
        self._tables = {name: Table(row) for name, row in stream.TABLES.items()}
        self._used = {name: self._tables[name] for name in tables_for(settings)}
        for name in self._tables.keys() - self._used.keys():
            self._tables[name].grow(1)  # the kernel is handed every table, and needs one row of each
        self._buffers = Buffers(buffer_size(self._plans[0]))
        self._coins, self._scratch = np.zeros(1, COINS), np.zeros(1, SCRATCH)
        self._outbox, self._cursor = np.zeros(1, OUTBOX), np.zeros(1, stream.CURSOR)
        self.on_blind: OnBlind | None = None

    @cached_property
    def _kernel(self) -> Callable[..., int]:
        rows = [table.rows for table in self._tables.values()]
        work = self._coins, self._scratch, self._outbox, self._cursor
        buffers = self._buffers.cells, self._buffers.free
        return partial(stream.compiled(), self._plans, *rows, *buffers, *work)

    def _unbind_kernel(self) -> None:
        """Forget the kernel's bound arguments. Call this whenever one of those arrays has been replaced."""
        vars(self).pop("_kernel", None)
        vars(self).pop("_open_releases", None)

    def add(self, keys: Sequence[str], generations: Sequence[int], counts: Sequence[int]) -> None:
        rows = {name: table.grow(len(keys)) for name, table in self._used.items()}
        rows["held"]["seed"] = self._seeds(keys, generations)
        rows["timelines"]["count"] = counts
        rows["known"]["progress"]["start"] = rows["known"]["progress"]["watched_to"] = counts
        rows["known"]["progress"]["generation"] = generations
        rows["known"]["progress"]["is_learning"], rows["known"]["lens"]["rest"] = True, 1.0
        rows["known"]["change"]["quiet"], rows["known"]["progress"]["step"] = LONG_AGO, self._plans[0]["step"]
        # The first request is for a median, with no centre (0) or band (1) to go by yet.
        rows["known"]["request"] = 0.0, 1.0, self._plans[0]["centre_size"], request.CENTRE
        self._unbind_kernel()

    def _seeds(self, keys: Sequence[str], generations: Sequence[int]) -> NDArray[np.uint64]:
        streams = map(self._stream_id, keys, generations)
        seeds = b"".join([noise.seed_for(self._scope.secret, one) for one in streams])
        return np.frombuffer(seeds, "<u8").reshape(-1, 4)

    def _stream_id(self, key: str, generation: int) -> bytes:
        return identity.of_stream(self._scope, self.fingerprint, key, generation)

    def take(self, batch: Batch, slots: NDArray[np.int64]) -> Raised:
        local_times = self._prepare(batch.readings) if self._needs_preparing else _NO_LOCAL_TIMES
        raised: Raised = []
        try:
            while status := self._kernel(slots, batch.entries, batch.readings, local_times):
                if status == stream.HAS_EVENTS:
                    raised += self._publish(batch.keys)
                else:  # it needs another buffer to gather a median in
                    self._buffers.grow(min(len(self._buffers.cells), len(self._used["held"])))
                    self._unbind_kernel()
        except BaseException:  # such as Ctrl-C; the next batch must not start from this one's place
            self._cursor[0] = self._outbox["count"] = 0
            raise
        if len(self._buffers.cells) > _BUFFERS_ALWAYS_KEPT:
            self._free_spare_buffers()
        return raised

    def _free_spare_buffers(self) -> None:
        """Give back memory. A key needs a buffer mostly while it learns, so a new fleet soon has spares."""
        if self._buffers.is_mostly_free():
            self._buffers.fit(self._used["held"].used)
            self._unbind_kernel()

    def _prepare(self, readings: NDArray[np.void]) -> NDArray[np.float64]:
        """Transform the readings in place, and give their local times if the season goes by those."""
        settings = self._settings
        readings["value"] = to_points(readings["value"], "level", settings.transform)
        by_the_clock = self._plans[0]["reads_local_time"]
        return local_seconds(readings["time"], settings.timezone) if by_the_clock else _NO_LOCAL_TIMES

    def _publish(self, keys: Sequence[str]) -> Raised:
        raised: Raised = []
        for values in self._outbox["rows"][0, : self._outbox["count"][0]].tolist():
            item = dict(zip(EVENT_ROW.names or (), values, strict=True))
            key = keys[item["entry"]]
            if item["type"] != BLIND:
                stream_id = self._stream_id(key, item["generation"])
                raised.append((item["entry"], events.to_event(item, key, stream_id, self._settings)))
            elif self.on_blind:
                self.on_blind(key, item["place"], item["index"])
        self._outbox["count"] = 0
        return raised

    def readings_before_an_event(self, slot: int) -> int:
        """How many more points the key can take with no event, which is all but the last of its release.

        It is 0 while the shape of a season is being gathered, since that may be released at any point.
        """
        size, taken, gathering = self._open_releases
        if self._settings.cycle and gathering.item(slot):
            return 0
        points: int = size.item(slot) - taken.item(slot)
        return points - 1

    @cached_property
    def _open_releases(self) -> list[NDArray[Any]]:
        """Views of three columns, kept because looking one up by name takes longer than reading it."""
        known, held, cycles = (self._tables[name].rows for name in ("known", "held", "cycles"))
        return [known["request"]["size"], held["taken"], cycles["gathering"]]

    def has_pending_alarm(self, slot: int) -> bool:
        return bool(self._used["known"].rows["change"]["alarmed"][slot])

    def progress(self, *, in_full: bool = True) -> NDArray[np.void]:
        public = {name: table for name, table in self._tables.items() if name != "held"}
        return progress_of(public, self._plans, self._settings, in_full)

    def progress_of_stored(self, stored: msgspec.Raw, keys: Sequence[str]) -> NDArray[np.void]:
        self._adopt_rows(_decode(stored), np.arange(len(keys)))
        return self.progress()

    def filter_stored(self, stored: msgspec.Raw, kept: NDArray[np.bool_]) -> StoredKeys:
        state = _decode(stored)
        tables = {name: table.only(kept) for name, table in state.tables.items()}
        return StoredKeys(tables, state.cells_of(kept).view(np.uint8).data)

    def keep(self, kept: NDArray[np.bool_]) -> None:
        for table in self._used.values():
            table.keep(kept)
        self._buffers.fit(self._used["held"].used)
        self._unbind_kernel()

    def dump(self) -> StoredKeys:
        tables = {name: table.dump() for name, table in self._used.items()}
        return StoredKeys(tables, self._buffers.dump(self._used["held"].used).view(np.uint8).data)

    def adopt(self, stored: msgspec.Raw, chosen: NDArray[np.intp], keys: Sequence[str]) -> None:
        state = _decode(stored)
        rows = self._adopt_rows(state, chosen)
        # A mask loses the order of `chosen`, which is safe because `chosen` is ascending.
        is_chosen = np.isin(np.arange(len(state.tables["held"].array())), chosen)
        self._buffers.adopt(rows["held"], state.cells_of(is_chosen))
        generations = rows["known"]["progress"]["generation"].tolist()
        if not np.array_equal(rows["held"]["seed"][:1], self._seeds(keys[:1], generations[:1])):
            rows["held"]["seed"] = self._seeds(keys, generations)  # they were stored under another secret
        self._unbind_kernel()

    def can_take_over(self, fingerprint: str) -> bool:
        return retuning.is_retuning(fingerprint, self.fingerprint)

    def take_over(
        self, stored: msgspec.Raw, chosen: NDArray[np.intp], keys: Sequence[str], fingerprint: str
    ) -> None:
        rows = self._adopt_rows(_decode(stored), chosen)
        changes, generations = rows["known"]["change"], rows["known"]["progress"]["generation"].tolist()
        for slot in np.flatnonzero(changes["alarmed"]).tolist():
            old_stream = identity.of_stream(self._scope, fingerprint, keys[slot], generations[slot])
            alarm_id = events.id_of_alarm(changes[slot], rows["known"]["progress"]["step"][slot], old_stream)
            changes["alarm_id"][slot] = np.frombuffer(bytes.fromhex(alarm_id), "<u8")
        per_point = json.loads(fingerprint)["epsilon"] / budget.points_reached(self._settings)
        retuning.retune(rows, self._plans[0], block_size_at(per_point))
        rows["held"]["seed"] = self._seeds(keys, generations)
        self._unbind_kernel()

    def _adopt_rows(self, state: StoredKeys, chosen: NDArray[np.intp]) -> dict[str, NDArray[np.void]]:
        if "progress.step" not in (state.tables["known"].array().dtype.names or ()):
            raise ValueError("these keys were stored by an unreleased version: start with new state")
        return {name: table.adopt(state.tables[name], chosen) for name, table in self._used.items()}


def tables_for(settings: Settings) -> list[str]:
    """The names of the tables in which keys with these settings have a row."""
    plan = plan_for(settings)[0]
    needed = {
        "sizes": plan["watches_spread"],
        "cycles": plan["has_season"],
        "calendars": plan["has_calendar"],
    }
    return [name for name in stream.TABLES if needed.get(name, True)]


def build(settings: Settings, scope: identity.Scope, summaries: bool) -> AdaptiveMethod:
    return AdaptiveMethod(settings, scope, summaries)


def needs(settings: Settings, interval: float | None) -> Needs:
    tables = [stream.TABLES[name] for name in tables_for(settings)]
    buffer_bytes = np.dtype(np.int32).itemsize * buffer_size(plan_for(settings)[0])
    total = sum(row.itemsize for row in tables) + buffer_bytes + _OTHER_BYTES
    return Needs(*learning_lengths(settings, interval), patience(settings), total)


def in_words(progress: Progress, settings: Settings) -> str:
    now, found = blind_in_words(progress, settings), on_what_was_worked_out(progress)
    return (now or what_it_catches(progress, settings)) + (f" It {found}." if found else "")
