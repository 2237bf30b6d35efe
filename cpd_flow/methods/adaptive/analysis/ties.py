"""Watching readings of which most are equal, such as counts, or on and off.

Their median distance from the centre is nothing, so the band is as narrow as it can be, and a score tells
only a point's side. That is enough to watch by, and the lens is said to go *by signs*. But such levels have
no units. So a median later measures the *gap* to the other values, which becomes the band.
"""

from typing import Any

from cpd_flow.core.jit import subroutine
from cpd_flow.methods.adaptive import constants
from cpd_flow.methods.adaptive import request as asked
from cpd_flow.methods.adaptive.analysis import lens as lenses
from cpd_flow.methods.adaptive.analysis.sensor import Sensor, aim, ask

_FEWEST = 0.1  # of the readings; a median of fewer that are off the tie would take too long
_UNUSED = 0.03  # of the readings; if fewer are off the tie, the gap is out of date


@subroutine
def wants_a_gap(sensor: Sensor) -> bool:
    """A season's profile needs the gap sooner, since its grid must reach the other values."""
    lens, quiet = sensor.lens, constants.GAP_AGE // 8 if sensor.cycle.gathering else constants.GAP_AGE
    is_due = sensor.levels.since == quiet or sensor.progress.age % (4 * constants.GAP_AGE) == 0
    return bool(lens.by_signs and lens.size > _FEWEST and is_due and not sensor.change.is_open)


@subroutine
def ask_for_gap(sensor: Sensor) -> None:
    """It takes so many points that all of the largest distances should be those of points off the tie."""
    ask(sensor, asked.GAP, round(1.3 * sensor.plan.gap_size / min(sensor.lens.size, 1.0)))


@subroutine
def take_gap(sensor: Sensor, gap: float) -> None:
    lens = sensor.lens
    if gap > asked.MIN_GAP * lens.rest:
        aim(lens, lens.centre, 1.1 * gap)
        lens.by_signs, lens.gap, lens.count, sensor.sizes.since = False, lens.rest, min(lens.count, 8), 0
        # The nearest values score much as they did, but those between them do not.
        lenses.add_slip(sensor.errors, lens.size / 2)
    ask(sensor, asked.BLOCK, sensor.plan.block_size)


@subroutine
def constant_has_moved(lens: Any, score: float) -> bool:
    """Signs cannot follow it any further, so medians must find where it went."""
    return bool(lens.by_signs and lens.size <= constants.CONSTANT_SIZE and abs(score) > constants.FULL)


@subroutine
def is_over(lens: Any) -> bool:
    """Whether the readings have left the tied value, or no longer use the gap."""
    if lens.by_signs:
        return bool(lens.count >= 12 and lens.size > constants.TIE_LEFT)
    return bool(lens.gap and lens.count == constants.SIZE_MEMORY and lens.size < _UNUSED)
