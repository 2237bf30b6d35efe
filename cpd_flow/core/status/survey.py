"""`Survey` holds the status of all keys of a cohort in arrays, so that a large fleet is quick to sum up.

A key's *slot* is the number of its row in the tables that hold it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.settings import Settings, traits_of
from cpd_flow.core.status import sentences
from cpd_flow.core.status.stages import LEARNING, STAGES, Progress, Status
from cpd_flow.core.times import to_datetime

Marks = NDArray[np.bool_]

_LONG_WAIT = 14 * 86_400  # seconds; a key that needs longer than this is of no use to anyone on call
_TIMES_EXPECTED = 2  # a key that is not ready after so many times its warm-up keeps starting again
_DEAF = 5.0  # times the sensor's own spread; a steady sensor's smallest step is under one


@dataclass(frozen=True, eq=False)
class Survey:
    """Each column has an item for each key. `last_heard` is in seconds since 1970, or NaN."""

    settings: Settings
    keys: Sequence[str]
    progress: NDArray[np.void]
    readings: NDArray[np.int64]
    last_heard: NDArray[np.float64]
    stalled: Marks
    silent: Marks
    labels: Sequence[Mapping[str, str] | None]

    @classmethod
    def of(
        cls,
        settings: Settings,
        keys: Sequence[str],
        progress: NDArray[np.void],
        ledger: Any,
        stalls: Any = None,
    ) -> "Survey":
        """Build a survey from rows of the ledger and of `stalls`. The caller adds silences and labels."""
        nobody, latest = np.zeros(len(keys), np.bool_), ledger["latest"]
        stalled = nobody if stalls is None else stalls["stalled"] != 0
        last_heard = np.where(np.isfinite(latest), latest, math.nan)
        return cls(
            settings, keys, progress, ledger["count"].copy(), last_heard, stalled, nobody, [None] * len(keys)
        )

    @cached_property
    def concerns(self) -> dict[str, Marks]:
        """For each reason that a key may need attention, a mask of the keys to which it applies."""
        rows = self.progress
        is_slow = (rows["stage"] == LEARNING) & (rows["watching_in"] * rows["interval"] > _LONG_WAIT)
        return {
            sentences.SILENT: self.silent,
            sentences.STALLED: self.stalled,
            sentences.LEARNING_TOO_LONG: is_slow | self._keeps_starting_again(),
            sentences.DEAF: (rows["spreads"] > _DEAF)
            | bool(traits_of(self.settings).weakness(self.settings)),
            sentences.CYCLING: np.isfinite(rows["period"]),
        }

    def _keeps_starting_again(self) -> Marks:
        rows = self.progress
        marks: Marks = (rows["ready_in"] > 0) & (rows["unready_for"] > _TIMES_EXPECTED * rows["warm_up"])
        return marks

    def progress_of(self, slot: int) -> Progress:
        return Progress(*self.progress.item(slot))

    def status(self, slot: int) -> Status:
        progress, settings = self.progress_of(slot), self.settings
        concerns = [name for name, marks in self.concerns.items() if marks[slot]]
        return Status(
            key=self.keys[slot],
            method=settings.method,
            epsilon=settings.epsilon if math.isfinite(settings.epsilon) else None,
            labels=self.labels[slot],
            stage=STAGES[progress.stage],  # type: ignore[arg-type]
            readings=self.readings.item(slot),
            last_heard_at=to_datetime(self.last_heard.item(slot)),
            watching_in=progress.watching_in,
            smallest_change=float(f"{progress.smallest_step:.2g}")
            if math.isfinite(progress.smallest_step)
            else None,
            advice=sentences.advice(concerns, progress, settings),
            worked_out=sentences.worked_out(progress),
        )
