"""The steps that some settings ask for, in their order: counter, then bins."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core import durations
from cpd_flow.core.batch import Batch
from cpd_flow.core.prepare.bins import Bins
from cpd_flow.core.prepare.counter import Counter
from cpd_flow.core.prepare.step import REASONS, Step, no_drops
from cpd_flow.core.prepare.timed import Timed
from cpd_flow.core.settings import Settings
from cpd_flow.core.table import StoredTable


class Dropped(NamedTuple):
    entry: int
    reason: str
    readings: int


class Chain:
    """A key's slot is the same in each step. The tables hold readings, and are as secret as they are."""

    def __init__(self, settings: Settings) -> None:
        self.steps: list[Step] = [Counter()] if settings.counter else []
        if settings.every is not None:
            self.steps.append(Bins(durations.milliseconds(settings.every)))
        elif isinstance(settings.season, str):
            self.steps.append(Timed())

    def add(self, indices: list[int]) -> list[int]:
        """Add keys whose next readings have these indices, and give those of their first points."""
        for step in self.steps:
            step.table.grow(len(indices))
            indices = list(map(step.first_index, indices))
        return indices

    def take(self, batch: Batch, slots: NDArray[np.int64]) -> tuple[Batch, list[Dropped]]:
        """The same entries, with points in place of readings. The batch is written on."""
        drops = no_drops(len(slots))
        for step in self.steps:
            batch = step.take(batch, slots, drops)
        if not np.count_nonzero(drops):
            return batch, []
        places = np.argwhere(drops).tolist()
        return batch, [Dropped(entry, REASONS[reason], drops.item(entry, reason)) for entry, reason in places]

    def keep(self, kept: NDArray[np.bool_]) -> None:
        for step in self.steps:
            step.table.keep(kept)

    def dump(self) -> dict[str, StoredTable]:
        return {step.name: step.table.dump() for step in self.steps}

    def adopt(self, stored: Mapping[str, StoredTable], chosen: NDArray[np.intp]) -> None:
        for step in self.steps:
            step.table.adopt(stored[step.name], chosen)
