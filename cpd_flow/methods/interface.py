"""What a method's `method.py` must provide to watch keys, and how the rest of the product reaches it."""

from collections.abc import Sequence
from functools import lru_cache
from importlib import import_module
from typing import Any, NamedTuple, Protocol

import msgspec
import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.batch import Batch
from cpd_flow.core.events import Alarm, ChangePoint, Summary
from cpd_flow.core.identity import Scope
from cpd_flow.core.settings import Settings, traits_of
from cpd_flow.core.status.stages import OnBlind, Progress

# Each event, with the number of the batch's entry that raised it.
Raised = list[tuple[int, Alarm | ChangePoint | Summary]]


class Needs(NamedTuple):
    """What one key needs under some settings. The lengths are in readings, or in bins."""

    blind: int  # before it can raise any alarm
    warm_up: int  # before it can catch small steps as well as large ones
    patience: int  # an alarm that comes within this long of a change has caught it
    bytes_per_key: int  # the most that it takes in memory, with timestamps


class Method(Protocol):
    """Watches the keys of one cohort. A key's *slot* is its place in the order in which they were added."""

    fingerprint: str  # of the settings and the method's constants
    on_blind: OnBlind | None

    def add(self, keys: Sequence[str], generations: Sequence[int], counts: Sequence[int]) -> None:
        """Start to watch more keys. The first reading of each has the index in `counts`."""

    def take(self, batch: Batch, slots: NDArray[np.int64]) -> Raised:
        """Watch a batch of points, and return the events. `slots` has the slot of each entry's key."""

    def readings_before_an_event(self, slot: int) -> int:
        """How many more readings the key can take before one of them could raise an event."""

    def progress(self, *, in_full: bool = True) -> NDArray[np.void]:
        """A row of `PROGRESS` for each key. Unless it is `in_full`, only the stage need be filled in."""

    def progress_of_stored(self, stored: msgspec.Raw, keys: Sequence[str]) -> NDArray[np.void]:
        """Like `progress`, for the keys of an encoded `dump`. Call it only on a method that holds no keys."""

    def filter_stored(self, stored: msgspec.Raw, kept: NDArray[np.bool_]) -> Any:
        """Take an encoded `dump`, and return its state with only the keys that are marked in `kept`."""

    def has_pending_alarm(self, slot: int) -> bool: ...

    def keep(self, kept: NDArray[np.bool_]) -> None:
        """Forget the keys that are not marked. The others close up, in order."""

    def dump(self) -> Any:
        """The keys' state, for MessagePack. It is as secret as their readings. Encode it at once."""

    def adopt(self, stored: msgspec.Raw, chosen: NDArray[np.intp], keys: Sequence[str]) -> None:
        """Add the keys that had the `chosen` slots in an encoded `dump`, under this run's secret."""

    def can_take_over(self, fingerprint: str) -> bool:
        """Tell whether keys stored under that fingerprint can keep what they learned, with new noise."""

    def take_over(
        self, stored: msgspec.Raw, chosen: NDArray[np.intp], keys: Sequence[str], fingerprint: str
    ) -> None:
        """Like `adopt`, for keys that `can_take_over` accepts. Only what was released may be carried over."""


def method_for(settings: Settings, scope: Scope, summaries: bool) -> Method:
    method: Method = _module_of(settings).build(settings, scope, summaries)
    return method


@lru_cache(maxsize=256)
def needs_of(settings: Settings, interval: float | None = None) -> Needs:
    """Return what a key needs under these settings. `interval` is the seconds between readings, if known."""
    needs: Needs = _module_of(settings).needs(settings, interval)
    return needs


def watching_in_words(progress: Progress, settings: Settings) -> str:
    """What a key can catch now, as `status` says it."""
    words: str = _module_of(settings).in_words(progress, settings)
    return words


def _module_of(settings: Settings) -> Any:
    """A method's `method.py` has `build`, `needs` and `in_words`. It is imported only if it is used."""
    return import_module(f"cpd_flow.methods.{traits_of(settings).package}.method")
