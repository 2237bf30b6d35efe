"""Finding that a key is a running total, with no `counter` given, and then watching its slope.

A total's lens keeps reaching new heights. So does that of any sensor that creeps, so a *look* then shows
whether its readings ever fall from one to the next. If they do not, the key learns again, from points that
are the differences within disjoint pairs of readings, as under `watch="trend"`. A reset is one clipped point.

Both the switch and the switch back follow from releases, and come between two of them.
"""

from cpd_flow.core.jit import subroutine
from cpd_flow.methods.adaptive import constants
from cpd_flow.methods.adaptive import request as asked
from cpd_flow.methods.adaptive.analysis import calendar, learning
from cpd_flow.methods.adaptive.analysis import history as histories
from cpd_flow.methods.adaptive.analysis.sensor import LONG_AGO, Sensor, ask, in_units, is_a_total
from cpd_flow.methods.adaptive.analysis.timeline import typical_step

_MAX_MISTAKES = 8
_CLEAR = 0.3  # of a look's pairs; in a total more than these rise, and fewer than these fall
_LEAST_SLOPE = 0.1  # bands; three times the noise on a mean of `_LATELY` blocks
_LATELY = 32  # blocks


@subroutine
def note_block(sensor: Sensor) -> None:
    climb, lens = sensor.climb, sensor.lens
    climb.blocks = (climb.blocks + 1) % constants.CLIMB_EVERY
    if climb.blocks or is_a_total(sensor):
        return
    if not climb.rises or lens.centre < climb.highest - 2 * lens.rest * lens.zoom:
        climb.highest, climb.rises = lens.centre, 1
        climb.first_time = sensor.timeline.last
    elif lens.centre > climb.highest:
        climb.highest, climb.rises = lens.centre, min(climb.rises + 1, LONG_AGO)


@subroutine
def has_long_climbed(sensor: Sensor) -> bool:
    """Each time that this proves wrong, the next climb must be twice as long."""
    climb = sensor.climb
    is_brief = 0 <= sensor.timeline.last - climb.first_time < constants.CLIMB_HOURS * 3600
    return bool(
        sensor.plan.finds_totals and climb.rises > constants.CLIMBS << climb.mistakes and not is_brief
    )


@subroutine
def ask_for_look(sensor: Sensor) -> None:
    """Its band is so narrow that each pair scores only its sign."""
    ask(sensor, asked.LOOK, sensor.plan.look_size)
    sensor.request.centre, sensor.request.band = 0.0, asked.narrowest(sensor.lens.centre)


@subroutine
def take_look(sensor: Sensor, score: float, size: float) -> None:
    """Both are over all the look's points, which is twice as many as its pairs."""
    climb = sensor.climb
    if 2 * score > _CLEAR > 2 * (size - score):
        climb.interval = typical_step(sensor.timeline)
        climb.rises = 0
        _switch(sensor, 2)
    else:
        _note_mistake(sensor)
        ask(sensor, asked.BLOCK, sensor.plan.block_size)


@subroutine
def is_over(sensor: Sensor) -> bool:
    """Whether a supposed total has long stopped climbing, or new settings forbid the switch.

    A gauge that fills and then holds is better watched by its level, and so is a meter that has stopped.
    """
    lens, levels = sensor.lens, sensor.levels
    if not is_a_total(sensor):
        return False
    if not sensor.plan.finds_totals:
        return True
    if levels.since < _LATELY:
        return False
    slope = in_units(lens, histories.newest_mean(levels, min(_LATELY, levels.singles))) / lens.rest
    return bool(slope < max(_LEAST_SLOPE, lens.size / 3))  # points that are never negative average more


@subroutine
def switch_back(sensor: Sensor) -> None:
    _note_mistake(sensor)
    _switch(sensor, 1)


@subroutine
def _note_mistake(sensor: Sensor) -> None:
    sensor.climb.rises, sensor.climb.mistakes = 0, min(sensor.climb.mistakes + 1, _MAX_MISTAKES)


@subroutine
def _switch(sensor: Sensor, step: int) -> None:
    sensor.progress.step, sensor.change.streak = step, 0
    calendar.forget(sensor.calendar)
    learning.start(sensor)
