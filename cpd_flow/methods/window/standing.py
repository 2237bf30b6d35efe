"""The standing of keys under a window method. It goes by counts, timestamps and events, and by no value."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.status.standing import LEARNING, LOCATING, RESTING, STANDING, WATCHING, Standing
from cpd_flow.methods.window.watch import StoredWatch

_STRETCHES = 5


def standing_of(watches: Sequence[StoredWatch], window: int) -> NDArray[np.void]:
    return np.array([_standing(watch, window) for watch in watches], STANDING)


def last_time(watch: StoredWatch) -> float:
    if watch.values.nbytes:
        return np.frombuffer(watch.times).item(-1) if watch.times else math.nan
    return math.nan if watch.located_at is None else watch.located_at


def stage_of(is_pending: bool, is_full: bool, located_at: float | None) -> int:
    if is_pending:
        return LOCATING
    return WATCHING if is_full else LEARNING if located_at is None else RESTING


def _standing(watch: StoredWatch, window: int) -> Standing:
    held = watch.values.nbytes // 8
    stage = stage_of(bool(watch.run and watch.run.pending), held >= window, watch.located_at)
    wait = watch.due - held + window if stage == LOCATING else max(0, window - held)
    interval = _interval(watch.times) if watch.times and held > 1 else math.nan
    return Standing(stage, watch.count, interval, wait, wait)


def _interval(times: memoryview) -> float:
    """The median of a few stretches, so that neither an outage nor shared timestamps mislead it."""
    seconds = times.cast("B").cast("d")
    stride = max(1, (len(seconds) - 1) // _STRETCHES)
    spans = sorted(later - earlier for earlier, later in pairwise(seconds[::stride]))
    return spans[(len(spans) - 1) // 2] / stride
