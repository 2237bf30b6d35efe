"""The `Method` for `adaptive`, which makes each point private once and finds changes in the noisy results.

Each key is a row in a few tables. The table `held` has its seed and the points of its unfinished release, and
is secret. The others follow from releases and public facts. This module owns the tables, passes each batch to
the kernel in `stream.py`, and turns what the kernel writes into events.

The proof is in docs/proofs.md, under "The proof for `adaptive`".
"""

import json
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import msgspec
import numpy as np
from numpy.typing import NDArray

from cpd_flow.core import budget, identity, noise
from cpd_flow.core.batch import Batch
from cpd_flow.core.keys.table import StoredTable, Table
from cpd_flow.core.settings import Settings, identifying_fields
from cpd_flow.core.status.sentences import blind_in_words
from cpd_flow.core.status.stages import Progress, SeeBlind
from cpd_flow.core.times import local_seconds
from cpd_flow.core.transforms import to_points
from cpd_flow.methods.adaptive import event_buffer, retuning, stream
from cpd_flow.methods.adaptive import request as asked
from cpd_flow.methods.adaptive.analysis.history import SCRATCH
from cpd_flow.methods.adaptive.analysis.sensor import BLIND
from cpd_flow.methods.adaptive.parameters import (
    block_size_at,
    buffer_size,
    learning_lengths,
    patience,
    plan_for,
)
from cpd_flow.methods.adaptive.releases.buffers import Buffers
from cpd_flow.methods.adaptive.releases.coins import COINS
from cpd_flow.methods.adaptive.status import progress_of, what_it_catches
from cpd_flow.methods.interface import Needs, Raised

# It changes only if the sizes, grids or noise of releases do. State stored under another must be migrated.
_VERSION = 1
_NEWS_AT_ONCE = 32
_FEW_BUFFERS = 16
_NO_CLOCKS = np.zeros(0)


class StoredKeys(msgspec.Struct):
    tables: dict[str, StoredTable]
    cells: memoryview  # of the medians that are filling

    def cells_of(self, marks: NDArray[np.bool_]) -> NDArray[np.int32]:
        return np.frombuffer(self.cells, "<i4")[np.repeat(marks, self.tables["held"].array()["filled"])]


_decode = msgspec.msgpack.Decoder(StoredKeys).decode


class AdaptiveMethod:
    def __init__(self, settings: Settings, scope: identity.Scope, summaries: bool) -> None:
        self._settings, self._scope = settings, scope
        self.fingerprint = json.dumps(identifying_fields(settings) | {"version": _VERSION}, sort_keys=True)
        self._plans = plan_for(settings, summaries)
        self._prepares = settings.transform is not None or isinstance(settings.season, str)
        self._tables = {name: Table(row) for name, row in stream.TABLES.items()}
        unused = {"sizes": not self._plans[0]["watches_spread"], "cycles": settings.season is None}
        self._used = {name: table for name, table in self._tables.items() if not unused.get(name)}
        for name in self._tables.keys() - self._used.keys():
            self._tables[name].grow(1)
        self._buffers = Buffers(buffer_size(self._plans[0]))
        self._coins, self._scratch = np.zeros(1, COINS), np.zeros(1, SCRATCH)
        self._news, self._cursor = np.zeros(_NEWS_AT_ONCE, event_buffer.NEWS), np.zeros(1, stream.CURSOR)
        self.see_blind: SeeBlind | None = None

    @cached_property
    def _kernel(self) -> Callable[..., int]:
        rows = [table.rows for table in self._tables.values()]
        work = self._coins, self._scratch, self._news, self._cursor
        room = self._buffers.cells, self._buffers.free
        return partial(stream.compiled(), self._plans, *rows, *room, *work)

    def _unbind_kernel(self) -> None:
        """Forget the kernel's bound arguments. Call this whenever one of those arrays has been replaced."""
        vars(self).pop("_kernel", None)

    def add(self, keys: Sequence[str], generations: Sequence[int], counts: Sequence[int]) -> None:
        rows = {name: table.grow(len(keys)) for name, table in self._used.items()}
        rows["held"]["seed"] = self._seeds(keys, generations)
        rows["timelines"]["count"] = counts
        rows["known"]["progress"]["start"] = rows["known"]["progress"]["watched_to"] = counts
        rows["known"]["progress"]["generation"] = generations
        rows["known"]["request"] = 0.0, 1.0, self._plans[0]["centre_size"], asked.CENTRE
        self._unbind_kernel()

    def _seeds(self, keys: Sequence[str], generations: Sequence[int]) -> NDArray[np.uint64]:
        streams = map(self._stream, keys, generations)
        seeds = b"".join([noise.seed_for(self._scope.secret, public) for public in streams])
        return np.frombuffer(seeds, "<u8").reshape(-1, 4)

    def _stream(self, key: str, generation: int) -> bytes:
        return identity.of_stream(self._scope, self.fingerprint, key, generation)

    def take(self, batch: Batch, slots: NDArray[np.int64]) -> Raised:
        clocks = self._prepare(batch.readings) if self._prepares else _NO_CLOCKS
        raised: Raised = []
        try:
            while status := self._kernel(slots, batch.entries, batch.readings, clocks):
                if status == stream.HAS_NEWS:
                    raised += self._publish(batch.keys)
                else:
                    self._buffers.grow(min(len(self._buffers.cells), len(self._used["held"])))
                    self._unbind_kernel()
        except BaseException:  # such as Ctrl-C; the next batch must not start from this one's place
            self._cursor[0] = 0
            raise
        if len(self._buffers.cells) > _FEW_BUFFERS:
            self._free_spare_buffers()
        return raised

    def _free_spare_buffers(self) -> None:
        """A fleet that starts together needs a buffer for each key, and hardly any once it has learned."""
        if self._buffers.is_mostly_free():
            self._buffers.fit(self._used["held"].used)
            self._unbind_kernel()

    def _prepare(self, readings: NDArray[np.void]) -> NDArray[np.float64]:
        """Transform the readings in place, and give their local times if the season goes by those."""
        settings = self._settings
        readings["value"] = to_points(readings["value"], "level", settings.transform)
        by_the_clock = isinstance(settings.season, str)
        return local_seconds(readings["time"], settings.timezone) if by_the_clock else _NO_CLOCKS

    def _publish(self, keys: Sequence[str]) -> Raised:
        raised: Raised = []
        for values in self._news[: self._cursor["news"][0]].tolist():
            item = dict(zip(event_buffer.NEWS.names or (), values, strict=True))
            key = keys[item["entry"]]
            if item["type"] != BLIND:
                public = self._stream(key, item["generation"])
                raised.append((item["entry"], event_buffer.to_event(item, key, public, self._settings)))
            elif self.see_blind:
                self.see_blind(key, item["place"], item["index"])
        self._cursor["news"] = 0
        return raised

    def room(self, slot: int) -> int:
        """Events come only from releases. A season's profile may be released at any reading."""
        if "cycles" in self._used and self._used["cycles"].rows["gathering"][slot]:
            return 0
        size, taken = self._used["known"].rows["request"]["size"], self._used["held"].rows["taken"]
        return int(size[slot] - taken[slot]) - 1

    def has_pending_alarm(self, slot: int) -> bool:
        return bool(self._used["known"].rows["change"]["alarmed"][slot])

    def progress(self, *, in_full: bool = True) -> NDArray[np.void]:
        public = {name: table for name, table in self._tables.items() if name != "held"}
        return progress_of(public, self._plans, self._settings, in_full)

    def progress_of_stored(self, stored: msgspec.Raw, keys: Sequence[str]) -> NDArray[np.void]:
        self._adopt_rows(_decode(stored), np.arange(len(keys)))
        return self.progress()

    def without(self, stored: msgspec.Raw, kept: NDArray[np.bool_]) -> StoredKeys:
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
            alarm_id = event_buffer.id_of_alarm(changes[slot], old_stream, self._settings)
            changes["alarm_id"][slot] = np.frombuffer(bytes.fromhex(alarm_id), "<u8")
        per_point = json.loads(fingerprint)["epsilon"] / budget.points_reached(self._settings)
        retuning.retune(rows, self._plans[0], block_size_at(per_point))
        rows["held"]["seed"] = self._seeds(keys, generations)
        self._unbind_kernel()

    def _adopt_rows(self, state: StoredKeys, chosen: NDArray[np.intp]) -> dict[str, NDArray[np.void]]:
        return {name: table.adopt(state.tables[name], chosen) for name, table in self._used.items()}


def build(settings: Settings, scope: identity.Scope, summaries: bool) -> AdaptiveMethod:
    return AdaptiveMethod(settings, scope, summaries)


def needs(settings: Settings, interval: float | None) -> Needs:
    rows = sum(row.itemsize for name, row in stream.TABLES.items() if name != "cycles" or settings.season)
    while_learning = 4 * buffer_size(plan_for(settings)[0])
    return Needs(*learning_lengths(settings, interval), patience(settings), rows + while_learning + 1024)


def in_words(own: Progress, settings: Settings) -> str:
    return blind_in_words(own, settings) or what_it_catches(own, settings)
