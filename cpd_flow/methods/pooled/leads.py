"""A pool's *lead*, which says how its members' mean scores rank among those of their peers in other pools.

This module also bounds how far one member can move a lead, and sets the bar that a lead must pass.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cpd_flow.methods.pooled.roster import NO_SCORE, Slots
from cpd_flow.methods.pooled.rules import QUERY_SHARE, SCALES, THRESHOLD_SHARE, Rules
from cpd_flow.methods.pooled.scoring import FULL

Floats = NDArray[np.float64]

_CELLS = 4  # of the grid of means, for each step of a score
_PRESENT = 2 / 3  # of a scale's bins, for a member to count
_STEP = 1.02  # bars are worked out for noise on a grid this fine


def means_of(scores: NDArray[np.int8]) -> tuple[NDArray[np.bool_], Slots]:
    """Which members have enough of these bins, and each one's mean as a cell of a fixed grid."""
    present = scores != NO_SCORE
    counts, totals = present.sum(axis=1), (scores * present).sum(axis=1)
    cells = np.rint(_CELLS * (totals / np.maximum(1, counts) + FULL)).astype(np.int64)
    return counts >= _PRESENT * scores.shape[1], cells


def leads_of(cells: Slots, pools: Slots, pool_count: int) -> Floats:
    """For each pool, the Mann-Whitney statistic of its members against all the others, from -1 to 1."""
    counts = np.bincount(cells)
    below_less_above = 2 * np.cumsum(counts) - counts - len(cells)  # within a pool, these cancel
    pool_sizes = np.bincount(pools, minlength=pool_count)
    leads: Floats = np.bincount(pools, below_less_above[cells], pool_count) / np.maximum(
        1, pool_sizes * (len(cells) - pool_sizes)
    )
    return leads


def sensitivity(pool_sizes: Slots, peers: Slots, pools: int) -> Floats:
    """In these units, a pool's own member moves its lead by 1 at most, and a peer by 1 / (pools - 1)."""
    return np.maximum(2 / pool_sizes, 2 * (pools - 1) / peers)


class Calibration(NamedTuple):
    """For each pool, in units of a lead. The two kinds of noise are exponential, with these means."""

    bar: Floats
    threshold_noise: Floats
    query_noise: Floats


def calibrate(rules: Rules, pool_sizes: Slots, peers: Slots, pools: int, pace: float = 1.0) -> Calibration:
    """`pools` is the G of the proof. `pace` is how much of `false_alarm_every` a bin uses up."""
    settings, unit = rules.settings, sensitivity(pool_sizes, peers, pools) / rules.epsilon
    deviation = np.sqrt((pool_sizes + peers + 1) / (3 * pool_sizes * peers) + settings.pool_tolerance**2)
    queries = len(SCALES) * (2 if settings.direction == "both" else 1)
    chance = float(f"{min(1.0, pace / settings.false_alarm_every) / queries:.2g}")
    query_noise = 2 * unit / QUERY_SHARE
    steps = np.ceil(np.log(np.maximum(query_noise / deviation, 0.03)) / math.log(_STEP)).tolist()
    bars = [_bar(_STEP**step if unit.any() else 0.0, chance) for step in steps]
    return Calibration(deviation * bars, unit / THRESHOLD_SHARE, query_noise)


@lru_cache(maxsize=4096)
def _bar(noise: float, chance: float) -> float:
    """What a standard normal variable, plus the query's noise and less the threshold's, passes so rarely."""
    outweighs = (
        2 * THRESHOLD_SHARE / (2 * THRESHOLD_SHARE + QUERY_SHARE)
    )  # the chance that the sum is positive

    def tail(bar: float) -> float:
        lifted = math.erfc((1 / noise - bar) / math.sqrt(2)) / 2 if noise else 0.0
        lifted = lifted and math.exp(0.5 / noise**2 - bar / noise + math.log(lifted))
        return math.erfc(bar / math.sqrt(2)) / 2 + outweighs * lifted

    low, high = 0.0, 40 + noise * -math.log(chance)
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (middle, high) if tail(middle) > chance else (low, middle)
    return high
