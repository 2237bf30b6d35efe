"""Labels: the public tags, such as {"site": "north"}, that are published with a key's events.

They come from two places: the reading that raised the event, and the argument `labels` of `detect`.
`Labeller` merges the two. `KeyLabels` remembers each key's labels for when there is no reading at hand, as
for a silence or for `cpd-flow status`.

A key's *slot* is the number of its row in the tables that hold it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.events import Published
from cpd_flow.core.keys.table import StoredTable, Table

Labels = Mapping[str, str]
E = TypeVar("E", bound=Published)


def as_labels(given: Any) -> dict[str, str] | None:
    """Return the labels as a new dict of text, so that a later change to `given` cannot alter them."""
    if given is None:
        return None
    if not isinstance(given, Mapping):
        raise TypeError(f"labels must map names to text, and cannot be a {type(given).__name__}")
    return {str(name): str(value) for name, value in given.items()} or None


class Labeller:
    """Adds labels to events.

    `given` is the argument `labels` of `detect`, and overrides a reading's label.
    """

    def __init__(self, given: Labels | Callable[[str], Labels | None] | None) -> None:
        fixed = None if callable(given) else as_labels(given)
        self.of_key = given if callable(given) else lambda _: fixed
        self.gives_any = callable(given) or fixed is not None

    def with_own(self, key: str, of_reading: Labels | None) -> Labels | None:
        of_key = self.of_key(key)
        return {**(of_reading or {}), **of_key} if of_key else of_reading

    def labelled(self, event: E, of_reading: Labels | None) -> E:
        of_key = self.of_key(event.key)
        if not of_key and not of_reading:
            return event
        return replace(event, labels=(as_labels(of_reading) or {}) | (as_labels(of_key) or {}))


# For each key, the numbers of two sets of labels: that of its last reading, and that given to `detect`.
_ROW = np.dtype([("labels", np.int32), ("given", np.int32)])


class StoredLabels(msgspec.Struct):
    """`KeyLabels` in a snapshot. Each row holds indexes into `sets`."""

    rows: StoredTable
    sets: list[dict[str, str] | None]


class KeyLabels:
    """The labels of a cohort's keys, by slot.

    Many keys share labels, so each distinct set is held once and has a number. Number 0 means no labels.
    """

    def __init__(self) -> None:
        self.table = Table(_ROW)
        self._sets: list[dict[str, str] | None] = [None]
        self._numbers: dict[frozenset[tuple[str, str]], int] = {frozenset(): 0}
        self._any_read = False

    def add(self, count: int) -> None:
        self.table.grow(count)

    def adopt(self, stored: StoredLabels, chosen: NDArray[np.intp]) -> None:
        rows = self.table.adopt(stored.rows, chosen)
        self._renumber(rows, stored.sets)
        self._any_read |= bool(rows["labels"].any())

    def give(self, labels: Sequence[Labels | None]) -> None:
        """Record the labels given to `detect` for the keys that were added last."""
        self.table.used["given"][-len(labels) :] = list(map(self._number_of, labels))

    def note(self, slots: NDArray[np.int64], labels: Sequence[Labels | None] | None) -> None:
        """Record the labels of a batch's entries as the latest of their keys."""
        if labels is None and not self._any_read:
            return
        self._any_read, numbers = True, self.table.rows["labels"]
        labels = labels or [None] * len(slots)
        if list(map(self._sets.__getitem__, numbers[slots].tolist())) != list(labels):
            for slot, entry_labels in zip(slots.tolist(), labels, strict=True):
                if entry_labels != self._sets[numbers.item(slot)]:
                    numbers[slot] = self._number_of(entry_labels)

    def of_last_reading(self, slot: int) -> Labels | None:
        return self._sets[int(self.table.rows["labels"][slot])]

    def of_each_key(self) -> list[Labels | None]:
        """Return each key's labels, merged as they would be on its events."""
        sets = self._sets
        return [(sets[read] or {}) | (sets[given] or {}) or None for read, given in self.table.used.tolist()]

    def keep(self, kept: NDArray[np.bool_]) -> None:
        self.table.keep(kept)
        self._drop_unused_sets()

    def dump(self) -> StoredLabels:
        self._drop_unused_sets()
        return StoredLabels(self.table.dump(), self._sets)

    def _drop_unused_sets(self) -> None:
        if not np.bincount(self.table.used.view(np.int32), minlength=len(self._sets))[1:].all():
            sets, self._sets, self._numbers = self._sets, [None], {frozenset(): 0}
            self._renumber(self.table.used, sets)

    def _number_of(self, labels: Labels | None) -> int:
        if not labels:
            return 0
        checked_labels = as_labels(labels)
        number = self._numbers.setdefault(frozenset((checked_labels or {}).items()), len(self._sets))
        if number == len(self._sets):
            self._sets.append(checked_labels)
        return number

    def _renumber(self, rows: NDArray[np.void], sets: Sequence[Labels | None]) -> None:
        """Rewrite `rows`, which hold indexes into `sets`, to hold this object's numbers for the same sets."""
        numbers = rows.view(np.int32)
        used, indices = np.unique(numbers, return_inverse=True)
        numbers[:] = np.array([self._number_of(sets[index]) for index in used.tolist()], np.int32)[indices]
