"""The keys of one shard: finding them, adding them, loading them from a snapshot, and evicting them.

Keys with the same settings form a cohort, and a key's *slot* is its row in that cohort's tables. Its labels
and its silence timer are in other tables under the same slot. `ShardKeys` keeps all of these in step.
"""

import logging
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.batch import Batch
from cpd_flow.core.keys.cohort import Cohort, SecretMatch, StoredCohort
from cpd_flow.core.keys.stored import refuse_a_switch_by_default
from cpd_flow.core.settings import Settings
from cpd_flow.operators.context import Context
from cpd_flow.operators.evicted import Evicted
from cpd_flow.operators.labels import KeyLabels, StoredLabels
from cpd_flow.operators.silence.silences import Silences
from cpd_flow.operators.silence.timers import StoredTimers

log = logging.getLogger("cpd_flow")

_HANDLE = np.dtype(np.int64)
_SLOTS = 1 << 32  # a key's handle is its cohort's number times this, plus its slot


class ShardKeys:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._handles: dict[str, int] = {}
        self._numbers: dict[Settings, int] = {}
        self.cohorts: list[Cohort] = []
        self.evictions, self.evicted = 0, Evicted()
        self.labels: dict[Cohort, KeyLabels] = {}
        self.silences = Silences(context.silence, context.step, self.labels) if context.silence else None

    def __len__(self) -> int:
        return len(self._handles)

    def __iter__(self) -> Iterator[str]:
        return iter(self._handles)

    def __contains__(self, key: object) -> bool:
        return key in self._handles

    def is_outside_pools(self, key: str) -> bool:
        handle = self._handles.get(key)
        settings = (
            self._context.settings_for(key) if handle is None else self.cohorts[handle // _SLOTS].settings
        )
        return settings.pool_by is None

    def split(self, batch: Batch) -> Iterable[tuple[Cohort, Batch, NDArray[np.int64]]]:
        """Each cohort's part of a batch, with the slots of its entries. Raises `KeyError` if a key is new."""
        handles = np.fromiter(map(self._handles.__getitem__, batch.keys), _HANDLE, len(batch.keys))
        if len(self.cohorts) == 1:
            return ((self.cohorts[0], batch, handles),)
        numbers, slots = np.divmod(handles, _SLOTS)
        chosen = {number: np.flatnonzero(numbers == number) for number in sorted(set(numbers.tolist()))}
        return [
            (self.cohorts[number], batch.select(entry_numbers), slots[entry_numbers])
            for number, entry_numbers in chosen.items()
        ]

    def add(self, keys: Sequence[str]) -> None:
        for number, indices in self._by_cohort(keys):
            cohort, cohort_keys = self.cohorts[number], [keys[index] for index in indices]
            first_slot = len(cohort.keys)
            self._index(number, cohort_keys, first_slot)
            cohort.add(cohort_keys, self.evictions, self._context.clock)
            self.evicted.hand_down(cohort, first_slot)
            self._add_labels(cohort, cohort_keys, None, None)
            if self.silences:
                self.silences.add(cohort, cohort_keys, None, None)

    def adopt(
        self, stored: StoredCohort, timers: StoredTimers | None, labels: StoredLabels | None,
        *, secret_match: SecretMatch, shift: float,
    ) -> None:  # fmt: skip
        """Load the keys of a stored cohort, each into the cohort for the settings that it has now."""
        refuse_a_switch_by_default(stored.fingerprint, stored.keys, self._context.settings_for)
        for number, indices in self._by_cohort(stored.keys):
            cohort, cohort_keys, chosen = (
                self.cohorts[number],
                [stored.keys[p] for p in indices],
                np.array(indices),
            )
            self._index(number, cohort_keys, len(cohort.keys))
            if not cohort.adopt(stored, chosen, secret_match=secret_match, shift=shift):
                self._context.note_restarts(len(indices), of_spans=cohort.chain.spent is not None)
            self._add_labels(cohort, cohort_keys, labels, chosen)
            if self.silences:
                self.silences.add(cohort, cohort_keys, timers, chosen)

    def _add_labels(
        self, cohort: Cohort, keys: Sequence[str], stored: StoredLabels | None, chosen: Any
    ) -> None:
        labels = self.labels[cohort]
        if stored is None:
            labels.add(len(keys))
        else:
            labels.adopt(stored, chosen)
        if self._context.stages is not None:
            labels.give(list(map(self._context.labeller.of_key, keys)))

    def evict(self, seen_before: float) -> int:
        """Forget idle keys, and return how many.

        A key with `silent_after` stays until its silence is reported.
        """
        before = self.evictions
        for number, cohort in enumerate(self.cohorts):
            idle = cohort.ledger.used["seen"] < seen_before
            if self.silences:
                idle &= ~self.silences.awaited(cohort)
            slots = np.flatnonzero(idle).tolist()
            if slots and cohort.chain.spent:
                self.evicted.note([cohort.keys[slot] for slot in slots], cohort.chain.spent.table.used[idle])
            for slot in slots:
                key = cohort.keys[slot]
                if cohort.method.has_pending_alarm(slot):
                    log.warning("key %r was evicted as idle, so its last alarm will get no change-point", key)
                del self._handles[key]
                self.evictions += 1
                self._context.stats.evicted_keys += 1
            if slots:
                if self.silences:
                    self.silences.keep(cohort, ~idle)
                cohort.keep(~idle)
                self.labels[cohort].keep(~idle)
                self._index(number, cohort.keys, 0)
        return self.evictions - before

    def _by_cohort(self, keys: Sequence[str]) -> Iterator[tuple[int, list[int]]]:
        """Yield the number of each cohort that these keys belong in, with its keys' indexes in `keys`."""
        for settings, indices in self._context.by_settings(keys).items():
            yield self._number_of(settings), indices

    def _number_of(self, settings: Settings) -> int:
        if settings not in self._numbers:
            self._numbers[settings] = len(self.cohorts)
            self.cohorts.append(self._context.new_cohort(settings))
            self.labels[self.cohorts[-1]] = KeyLabels()
        return self._numbers[settings]

    def _index(self, number: int, keys: Sequence[str], first_slot: int) -> None:
        first = number * _SLOTS + first_slot
        self._handles.update(zip(keys, range(first, first + len(keys)), strict=True))
