"""The progress of keys under a window method. It goes by counts, timestamps and events, and by no value."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.status.stages import LEARNING, LOCATING, PROGRESS, RESTING, WATCHING, Progress
from cpd_flow.methods.window.watch import StoredWatch

_STRETCHES = 5


def progress_of(watches: Sequence[StoredWatch], window: int) -> NDArray[np.void]:
    return np.array([_progress(watch, window) for watch in watches], PROGRESS)


def stage_of(is_pending: bool, is_full: bool, located_at: float | None) -> int:
    if is_pending:
        return LOCATING
    return WATCHING if is_full else LEARNING if located_at is None else RESTING


def _progress(watch: StoredWatch, window: int) -> Progress:
    held = watch.values.nbytes // 8
    stage = stage_of(bool(watch.run and watch.run.pending), held >= window, watch.located_at)
    wait = watch.due - held + window if stage == LOCATING else max(0, window - held)
    interval = _interval(watch.times) if watch.times and held > 1 else math.nan
    return Progress(stage, watch.count, interval, wait, wait)


def _interval(times: memoryview) -> float:
    """The median of a few stretches, so that neither an outage nor shared timestamps mislead it."""
    seconds = times.cast("B").cast("d")
    stride = max(1, (len(seconds) - 1) // _STRETCHES)
    spans = sorted(later - earlier for earlier, later in pairwise(seconds[::stride]))
    return spans[(len(spans) - 1) // 2] / stride
