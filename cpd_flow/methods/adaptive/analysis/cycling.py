"""Detecting that a key's levels cycle, so that its status can say so.

Levels count as cycling if one sine wave explains most of their variation. Blocks and their groups show a
short cycle as a slower one, so the period is only a rough guide, and is never told to the user.
"""

import numpy as np
from numpy.typing import NDArray

from cpd_flow.methods.adaptive.analysis.history import GROUP, SINGLES

Floats = NDArray[np.float64]

_WINDOW = SINGLES - GROUP  # blocks; a history always has this many singles once it has had them
_MIN_GROUPS = 32  # with fewer, noise too often passes for a wave
_PADDED = 512
_OF_VALUES, _OF_DIFFERENCES = 0.55, 0.3  # the shares to explain; a random walk can pass the first alone


def periods(levels: NDArray[np.void], block_span: int) -> Floats:
    """In readings, or NaN. The single blocks show a short cycle, and the groups a long one."""
    frequencies = np.full(len(levels), np.nan)
    for count in np.unique(levels["groups"][levels["groups"] >= _MIN_GROUPS]).tolist():
        keys = np.flatnonzero(levels["groups"] == count)
        groups = levels["values"][keys[:, None], levels["singles"][keys, None] + np.arange(count)]
        frequencies[keys] = _frequencies(groups, least_cycles=4) / GROUP
    keys = np.flatnonzero(levels["singles"] >= _WINDOW)
    short = _frequencies(levels["values"][keys, :_WINDOW], least_cycles=2.2)
    keys = keys[~np.isnan(short)]
    frequencies[keys] = short[~np.isnan(short)]

    found: Floats = block_span / frequencies
    return found


def _frequencies(rows: NDArray[np.int16], least_cycles: float) -> Floats:
    """For each row, the cycles from one value to the next, or NaN."""
    count = rows.shape[1]
    time = np.arange(count) - (count - 1) / 2
    values = rows - rows.mean(axis=1, keepdims=True)
    values -= np.outer(values @ time / (time @ time), time)
    shares = _shares(values)
    peaks = shares.argmax(axis=1)
    is_cycle = (shares.max(axis=1) > _OF_VALUES) & (peaks / _PADDED * count >= least_cycles)
    own = np.arange(is_cycle.sum()), peaks[is_cycle]
    is_cycle[is_cycle] = _shares(np.diff(values[is_cycle]))[own] > _OF_DIFFERENCES
    return np.where(is_cycle, peaks / _PADDED, np.nan)


def _shares(values: Floats) -> Floats:
    """Of each row's variance, that a wave of each frequency explains."""
    power = np.abs(np.fft.rfft(values, _PADDED)) ** 2
    shares: Floats = 2 * power / values.shape[1] / np.maximum((values**2).sum(axis=1, keepdims=True), 1.0)
    return shares
