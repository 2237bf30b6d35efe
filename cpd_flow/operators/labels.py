"""Private. The public tags on a key's events."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.events import Published

Labels = Mapping[str, str]
E = TypeVar("E", bound=Published)


def as_labels(given: Any) -> dict[str, str] | None:
    """A plain copy, which no later change to `given` can reach."""
    if given is None:
        return None
    if not isinstance(given, Mapping):
        raise TypeError(f"labels must map names to text, and cannot be a {type(given).__name__}")
    return {str(name): str(value) for name, value in given.items()} or None


class Labeller:
    """`given` is the argument `labels` of `detect`. It wins over a reading's label of the same name."""

    def __init__(self, given: Labels | Callable[[str], Labels | None] | None) -> None:
        fixed = None if callable(given) else as_labels(given)
        self._of_key = given if callable(given) else lambda _: fixed

    def labelled(self, event: E, of_reading: Labels | None) -> E:
        of_key = self._of_key(event.key)
        if not of_key and not of_reading:
            return event
        return replace(event, labels=(as_labels(of_reading) or {}) | (as_labels(of_key) or {}))


class LabelSets:
    """Each different set of labels once, so that a key need hold only a number. Number 0 is no labels."""

    def __init__(self) -> None:
        self.sets: list[dict[str, str] | None] = [None]
        self._numbers: dict[frozenset[tuple[str, str]], int] = {frozenset(): 0}

    def number_of(self, labels: Labels | None) -> int:
        own = as_labels(labels)
        number = self._numbers.setdefault(frozenset((own or {}).items()), len(self.sets))
        if number == len(self.sets):
            self.sets.append(own)
        return number

    def note(self, numbers: NDArray[np.int32], slots: NDArray[np.int64], labels: Sequence[Any]) -> None:
        """Give each slot the number of its last labels."""
        if list(map(self.sets.__getitem__, numbers[slots].tolist())) != list(labels):
            for slot, own in zip(slots.tolist(), labels, strict=True):
                if own != self.sets[numbers.item(slot)]:
                    numbers[slot] = self.number_of(own)

    def adopt(self, numbers: NDArray[np.int32], sets: Sequence[Labels | None]) -> None:
        """Turn places in `sets` into numbers of these."""
        used, places = np.unique(numbers, return_inverse=True)
        numbers[:] = np.array([self.number_of(sets[place]) for place in used.tolist()], np.int32)[places]
