"""`tuned` and `paper` as a `Method`: a `Watch` for each key."""

from collections.abc import Mapping, Sequence
from itertools import compress

import msgspec
import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.batch import Batch
from cpd_flow.core.identity import Scope
from cpd_flow.core.method import Raised
from cpd_flow.core.settings import Settings
from cpd_flow.core.window.mechanism import mechanism_for
from cpd_flow.core.window.watch import StoredWatch, Watch

_decode = msgspec.msgpack.Decoder(list[StoredWatch]).decode


class WindowMethod:
    def __init__(self, settings: Settings, scope: Scope) -> None:
        self._mechanism, self._scope = mechanism_for(settings), scope
        self.fingerprint = self._mechanism.fingerprint
        self.watches: list[Watch] = []

    def add(self, keys: Sequence[str], generations: Sequence[int], counts: Sequence[int]) -> None:
        for key, generation, count in zip(keys, generations, counts, strict=True):
            self.watches.append(Watch(self._mechanism, self._scope, key, generation, count))

    def take(self, batch: Batch, slots: NDArray[np.int64], turns: Mapping[int, int]) -> Raised:
        raised: Raised = []
        readings, watches, stop = batch.readings, self.watches, 0
        value_at, time_at = readings["value"].item, readings["time"].item
        for number, (slot, count) in enumerate(
            zip(slots.tolist(), batch.entries["count"].tolist(), strict=True)
        ):
            watch, start, stop = watches[slot], stop, stop + count
            if turns and number in turns:
                watch.turn(batch.positions[number], turns[number])
            if count != 1:
                own = readings[start:stop]
                events = watch.extend(own["value"], own["time"], None, own["trail"])
            elif watch.add(value_at(start), time_at(start)):
                events = watch.advance(None, readings["trail"][:stop])
            else:
                continue
            raised += [(number, event) for event in events]
        return raised

    def has_pending_alarm(self, slot: int) -> bool:
        return self.watches[slot].pending is not None

    def keep(self, kept: NDArray[np.bool_]) -> None:
        self.watches = list(compress(self.watches, kept))

    def dump(self) -> list[StoredWatch]:
        return [watch.dump() for watch in self.watches]

    def adopt(self, stored: msgspec.Raw, chosen: NDArray[np.intp], keys: Sequence[str]) -> None:
        states = _decode(stored)
        for key, slot in zip(keys, chosen.tolist(), strict=True):
            self.watches.append(Watch.load(self._mechanism, self._scope, key, states[slot]))


def build(settings: Settings, scope: Scope, summaries: bool) -> WindowMethod:
    """A window method has no summaries."""
    return WindowMethod(settings, scope)
