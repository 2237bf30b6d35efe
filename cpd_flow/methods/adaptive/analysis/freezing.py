"""Telling a sensor that has frozen at one value from one whose level has shifted.

A sensor that freezes off its centre looks like a shift. One with a season is worse: its profile, taken from a
constant, leaves a swing in every cycle. So if the spread is watched or there is a profile, each change is
followed by a *look*: a block that shows how many readings differ from the one before. While the readings are
frozen, the profile is set aside. A cycle that was worked out is forgotten.
"""

from cpd_flow.core.jit import subroutine
from cpd_flow.methods.adaptive import constants
from cpd_flow.methods.adaptive import request as asked
from cpd_flow.methods.adaptive.analysis import calendar, changes, learning
from cpd_flow.methods.adaptive.analysis.sensor import LEVEL, SPREAD, Sensor, ask, is_tied, sigma_for

_MOVING = 0.3  # of the pairs; fewer differ only if the sensor is frozen, even if its readings are rounded


@subroutine
def is_in_doubt(sensor: Sensor) -> bool:
    """Whether the change that has begun needs a look. Tied readings would pass for frozen."""
    has_profile = sensor.cycle.unit != 0 or calendar.has_a_cycle(sensor.calendar)
    has_use = has_profile or (sensor.plan.watches_spread and sensor.change.watch == LEVEL)
    return bool(sensor.cycle.frozen or (has_use and not is_tied(sensor.lens)))


@subroutine
def ask_for_look(sensor: Sensor) -> None:
    """If the spread is watched, the alarm waits for the look, so that a freeze is told as one of spread."""
    lens, request = sensor.lens, sensor.request
    if not sensor.cycle.frozen:
        lens.noise = lens.rest * sigma_for(max(lens.size, 0.05))
    if not sensor.plan.watches_spread:
        changes.raise_alarm(sensor)
    ask(sensor, asked.LOOK, sensor.plan.look_size)
    request.centre, request.band = 0.0, max(constants.FROZEN * lens.noise, asked.NARROWEST_BAND)


@subroutine
def take_look(sensor: Sensor, size: float) -> None:
    """`size` is over all the look's points, which is twice as many as its pairs."""
    change, cycle, plan = sensor.change, sensor.cycle, sensor.plan
    was_frozen, is_frozen = cycle.frozen != 0, 2 * size < _MOVING
    # A thaw is a shift as a rule, and is told as a change of spread only if it would not be told otherwise.
    is_of_spread = not was_frozen and plan.direction <= 0 if is_frozen else was_frozen and not change.reported
    if plan.watches_spread and is_of_spread and not change.alarmed:
        change.watch, change.sign = SPREAD, -1 if is_frozen else 1
        change.before, change.after = (sensor.lens.noise, 0.0) if is_frozen else (0.0, sensor.lens.noise)
        change.reported = changes.is_asked_for(sensor)
    changes.raise_alarm(sensor)
    cycle.frozen = is_frozen and cycle.unit != 0
    if is_frozen:
        calendar.forget(sensor.calendar)
    if is_frozen or was_frozen or change.watch == SPREAD:
        learning.start(sensor)
    else:
        ask(sensor, asked.BLOCK, plan.block_size)
