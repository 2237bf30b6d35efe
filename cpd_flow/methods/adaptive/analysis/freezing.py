"""Noticing that a sensor with a season has frozen at one value.

Subtracting the seasonal profile from a constant leaves a swing in every cycle, which would raise alarm after
alarm. So each change is followed by a *look*: medians of the centre and spread of the readings, with no
profile subtracted. While the readings are frozen, the profile is set aside.
"""

from cpd_flow.core.jit import subroutine
from cpd_flow.methods.adaptive import request as asked
from cpd_flow.methods.adaptive.analysis import learning, measuring
from cpd_flow.methods.adaptive.analysis.sensor import LEARNING, Sensor, ask, is_coarse, set_frame, sigma_for

_FROZEN = 0.01  # of its noise; the readings of a sensor that has only calmed lie further from their centre


@subroutine
def note_change(sensor: Sensor) -> None:
    """Decide whether a look will follow the change that is beginning. Tied readings would pass for frozen.

    If the spread is watched, the change is held back until then, so that a freeze is told as one of spread.
    """
    cycle, plan = sensor.cycle, sensor.plan
    if not cycle.unit:
        return
    can_freeze = not cycle.frozen and not is_coarse(sensor.steering)
    cycle.will_look = can_freeze or cycle.frozen
    sensor.change.held = can_freeze and plan.watches_spread != 0 and plan.direction <= 0
    if can_freeze:
        cycle.noise = sensor.request.band * sigma_for(sensor.steering.size)


@subroutine
def begin_look(sensor: Sensor) -> None:
    cycle, request = sensor.cycle, sensor.request
    set_frame(cycle.request, request.centre, request.band)
    cycle.will_look, cycle.looking = False, True
    ask(request, asked.CENTRE, sensor.plan.centre_size)


@subroutine
def take_median(sensor: Sensor, median: float) -> None:
    cycle, request, change = sensor.cycle, sensor.request, sensor.change
    if request.kind == asked.CENTRE:
        set_frame(request, median, request.band)
        ask(request, asked.SPREAD, sensor.plan.spread_size)
        return
    was_frozen, cycle.frozen, cycle.looking = cycle.frozen, median < _FROZEN * cycle.noise, False
    was_held, change.held = change.held, False
    if was_held and cycle.frozen:
        measuring.tell_as_spread(sensor, cycle.noise, median * learning.SIGMA)
    elif was_held:
        measuring.announce(sensor)
    elif was_frozen and not cycle.frozen and not change.reported:
        measuring.tell_as_spread(sensor, 0.0, cycle.noise)
    cycle.looked_to = sensor.timeline.count
    if cycle.frozen or was_frozen or sensor.progress.stage == LEARNING:
        learning.start(sensor)
    else:
        set_frame(request, cycle.request.centre, cycle.request.band)
        ask(request, asked.BLOCK, sensor.plan.block_size)
