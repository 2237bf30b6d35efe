"""What a method of detection must do, and the list of those there are."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any, Protocol

import msgspec
import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.batch import Batch
from cpd_flow.core.events import Alarm, ChangePoint, Summary
from cpd_flow.core.identity import Scope
from cpd_flow.core.settings import Settings

# Each event, with the number of the batch's entry that raised it.
Raised = list[tuple[int, Alarm | ChangePoint | Summary]]

_FOLDERS = {"tuned": "window", "paper": "window", "adaptive": "adaptive"}


class Method(Protocol):
    """Holds keys that share one `Settings`, in its own way. A key's *slot* is its place in their order."""

    fingerprint: str  # of the settings and the method's constants; state stored under another is dropped

    def add(self, keys: Sequence[str], generations: Sequence[int], counts: Sequence[int]) -> None:
        """Start to watch more keys. The first reading of each has the index in `counts`."""

    def take(self, batch: Batch, slots: NDArray[np.int64], turns: Mapping[int, int]) -> Raised:
        """`slots` has each entry's key. `turns` has the entries at which a key changes lane or source."""

    def has_pending_alarm(self, slot: int) -> bool: ...

    def keep(self, kept: NDArray[np.bool_]) -> None:
        """Forget the keys that are not marked. The others close up, in order."""

    def dump(self) -> Any:
        """The keys' state, for MessagePack. It is as secret as their readings. Encode it at once."""

    def adopt(self, stored: msgspec.Raw, chosen: NDArray[np.intp], keys: Sequence[str]) -> None:
        """Add the keys that had the `chosen` slots in an encoded `dump`."""


def method_for(settings: Settings, scope: Scope, summaries: bool) -> Method:
    """A method is a folder whose `method.py` has `build`. It is imported, and so compiled, only if used."""
    module = import_module(f"cpd_flow.core.{_FOLDERS[settings.method]}.method")
    method: Method = module.build(settings, scope, summaries)
    return method
