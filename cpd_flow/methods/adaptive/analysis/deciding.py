"""Testing whether the latest blocks show a change.

The statistic is the *contrast*: the mean of the last m blocks, less the mean of the blocks before them. It is
taken at several scales m, of the blocks' levels, and of their sizes too if the spread is watched. A test
fires when the contrast passes its bar, that is, when the *ratio* of the two is beyond 1.
"""

from typing import Any

import numpy as np

from cpd_flow.core.jit import subroutine
from cpd_flow.methods.adaptive.analysis import history as histories
from cpd_flow.methods.adaptive.analysis import wander
from cpd_flow.methods.adaptive.analysis.margins import DOUBT, level_bar, size_bar
from cpd_flow.methods.adaptive.analysis.sensor import (
    FULL,
    LEVEL,
    LONG_AGO,
    Sensor,
    is_coarse,
    level_variance,
    share_inside,
    size_variance,
)
from cpd_flow.methods.adaptive.bars import (
    REFERENCES,
    SCALES,
    SHORT,
    blocks_reached,
    reference_for,
)
from cpd_flow.methods.adaptive.parameters import SETTLE, WATCHED_ONE_IN

_NEGLIGIBLE = 0.35  # of the lowest bar; most contrasts are under this, and working out their own takes time
_HABIT = 3  # changes in a row; a fault and its repair are only two
_DOUBT_LASTS = 128  # blocks
_LONGEST_RUN = 100  # of blocks outside the band; it must fit in a byte
_AS_A_MEDIAN = 2  # the scale of four blocks: two that left the band, and two for the median
_UNCLIPPED = 1.5  # a median needs this much more margin, since wander is learned from clipped blocks


@subroutine
def start(sensor: Sensor) -> None:
    sensor.deciding.age = sensor.deciding.since = sensor.deciding.doubt = sensor.deciding.streak = 0
    histories.clear(sensor.levels)
    histories.clear(sensor.sizes)


@subroutine
def resume(sensor: Sensor, m: int) -> None:
    """After a change that scale m showed. The history must hold no block from before it.

    That cuts the history short, so a sensor that has begun to swing might never show its wander. Changes that
    keep coming before their scale can learn anything are therefore taken for a habit.
    """
    deciding = sensor.deciding
    deciding.streak = min(deciding.streak + 1, _HABIT) if deciding.since <= 4 * m + SETTLE else 0
    if deciding.streak == _HABIT:
        wander.allow_more(sensor.levels, level_variance(sensor))
    deciding.since = deciding.doubt = 0
    for place in range(len(deciding.recent_sizes)):
        deciding.recent_sizes[place] = sensor.steering.size


@subroutine
def note_block(sensor: Sensor, level: float, size: float) -> None:
    deciding = sensor.deciding
    # Ages go round near their limit, so that what falls due every few blocks still does.
    deciding.age += 1 if deciding.age < LONG_AGO else 1 - wander.LONG_EVERY
    deciding.since = min(deciding.since + 1, LONG_AGO)
    deciding.doubt_age = min(deciding.doubt_age + 1, LONG_AGO)
    side = int(np.sign(level)) if abs(level) * share_inside(sensor.steering) > FULL else 0
    deciding.outside = side + (deciding.outside if 0 < deciding.outside * side < _LONGEST_RUN else 0)
    recent = deciding.recent_sizes
    recent[0], recent[1], recent[2] = size, recent[0], recent[1]
    histories.push(sensor.levels, level)


@subroutine
def note_move(sensor: Sensor, shift: float, stretch: float) -> None:
    """The centre has moved by `shift` bands, and then the band has been multiplied by `stretch`."""
    histories.reframe(sensor.levels, shift, stretch)
    # `share_inside` is a poor guess among ties, and for a band that is too narrow.
    is_rough = is_coarse(sensor.steering) or sensor.steering.size > 0.62
    doubt = DOUBT * abs(shift) * (2 if is_rough else 1)
    if stretch != 1:
        wander.reframe(sensor.levels, stretch, level_variance(sensor))
        histories.keep_newest(sensor.sizes, 0)
        sensor.deciding.doubt /= stretch
        doubt += DOUBT * sensor.steering.size
    add_doubt(sensor.deciding, doubt)


@subroutine
def add_doubt(deciding: Any, doubt: float) -> None:
    """One doubt stands for all, so an older one is carried into it, the less the older it is."""
    deciding.doubt = max(doubt, deciding.doubt * (1 - deciding.doubt_age / _DOUBT_LASTS))
    deciding.doubt_age = 0


@subroutine
def is_testing(sensor: Sensor) -> bool:
    """Whether it has seen enough to know a change: some blocks, and all of a cycle that has no profile."""
    cycle = sensor.cycle
    seen = sensor.deciding.since * sensor.plan.block_size * WATCHED_ONE_IN
    return bool(sensor.deciding.age >= SETTLE and (not cycle.gathering or seen > cycle.period))


@subroutine
def strongest(sensor: Sensor, watch: int, testing: bool) -> tuple[float, int]:
    """The largest ratio of the levels or the sizes, with its sign, and its scale."""
    scratch, plan = sensor.scratch, sensor.plan
    history = sensor.levels if watch == LEVEL else sensor.sizes
    block_variance = level_variance(sensor) if watch == LEVEL else size_variance(sensor)
    scales = SHORT if sensor.deciding.age % wander.LONG_EVERY else len(SCALES)
    histories.add_up(history, scratch, blocks_reached(scales))
    wander.learn(history, scratch, scales, block_variance, testing, plan.memory)
    wander.estimate(history, scratch, scales, block_variance)
    best, best_m = 0.0, 0
    for scale in range(scales if testing else 0):
        m = SCALES[scale]
        number = reference_for(scale, histories.length(history) - m)
        if number < 0:
            break
        contrast = wander.contrast(scratch, m, REFERENCES[number], 0)
        if abs(contrast) < _NEGLIGIBLE * plan.bars[scale, number, 0]:
            continue
        if watch == LEVEL:
            ratio = contrast / level_bar(sensor, scale, number)
        else:
            ratio = contrast / size_bar(sensor, scale, number, contrast)
        if abs(ratio) > abs(best):
            best, best_m = ratio, m
    return best, best_m


@subroutine
def stands_out(sensor: Sensor, bands: float) -> bool:
    """Whether a shift that a median has measured passes the bar of the blocks that it stands for."""
    wander.estimate(sensor.levels, sensor.scratch, SHORT, level_variance(sensor))
    number = max(0, reference_for(_AS_A_MEDIAN, histories.length(sensor.levels)))
    return bands > _UNCLIPPED * level_bar(sensor, _AS_A_MEDIAN, number)
