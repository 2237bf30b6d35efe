"""Getting a key started: one median finds the centre of its readings, and another their spread.

A key learns again in the same way whenever its lens is lost. The change that it was following, if any, then
takes its new value from those medians.
"""

import numpy as np

from cpd_flow.core.jit import subroutine
from cpd_flow.methods.adaptive import request as asked
from cpd_flow.methods.adaptive.analysis import changes
from cpd_flow.methods.adaptive.analysis import history as histories
from cpd_flow.methods.adaptive.analysis import lens as lenses
from cpd_flow.methods.adaptive.analysis.sensor import LEVEL, Sensor, aim, ask, sigma_for

_SIGMA = 1.48  # for each median distance from the centre, in normal noise
# Half of a centre's grid is next to 0, so a median that falls in a gap beside 0 is almost any small number.
_NEAR_ZERO, _NEXT_TO_NOTHING = 0.01, 1e-15
_FEW_STEPS = 16  # a spread within so many steps of the centre's grid may be nothing but its rounding


@subroutine
def start(sensor: Sensor) -> None:
    sensor.progress.is_learning, sensor.lens.zoom = True, 1.0
    ask(sensor, asked.CENTRE, sensor.plan.centre_size)
    sensor.request.centre = 0.0  # the old centre may be too far off to measure from


@subroutine
def ask_for_spread(sensor: Sensor) -> None:
    sensor.progress.is_learning, sensor.lens.zoom = True, 1.0
    ask(sensor, asked.SPREAD, sensor.plan.spread_size)


@subroutine
def take_centre(sensor: Sensor, centre: float) -> None:
    """Until the spread is known, `lens.grain` is the step of the grid that this median came from."""
    lens = sensor.lens
    grain = abs(centre / 2 - sensor.request.centre / 2) * 2 * asked.CENTRE_STEP
    aim(lens, _as_written(centre, grain), lens.rest)
    lens.grain = grain
    ask_for_spread(sensor)


@subroutine
def _as_written(centre: float, grain: float) -> float:
    """The shortest decimal that its digits allow. Readings stuck on 20.1 then need no further digits."""
    for scale in (1.0, 10.0, 100.0, 1000.0):
        decimal = np.rint(centre * scale) / scale
        if abs(decimal - centre) <= grain:
            return float(decimal)
    return centre


@subroutine
def take_spread(sensor: Sensor, distance: float) -> None:
    """Begin to watch, unless the spread shows that the centre needs another try."""
    lens = sensor.lens
    if distance <= asked.narrowest(lens.centre):
        _begin_watching(sensor, 0.0)
    elif distance < _FEW_STEPS * lens.grain:  # it needs six more digits
        ask(sensor, asked.CENTRE, sensor.plan.centre_size)
    elif 0 < abs(lens.centre) < min(_NEAR_ZERO, 1.2 * distance):  # many readings may be exactly 0
        lens.centre = 0.0
        ask_for_spread(sensor)
    elif lens.centre == 0 and lens.grain < _NEXT_TO_NOTHING * distance:  # they are not, so the median missed
        lens.centre = distance
        ask(sensor, asked.CENTRE, sensor.plan.centre_size)
    else:
        _begin_watching(sensor, distance * _SIGMA)


@subroutine
def _begin_watching(sensor: Sensor, spread: float) -> None:
    """`spread` is a standard deviation, or 0 if the readings are tied."""
    lens, change, plan = sensor.lens, sensor.change, sensor.plan
    changes.finish(
        sensor, lens.centre if change.watch == LEVEL else change.after if lens.gap else spread, 0.0
    )

    band = spread / sigma_for(plan.aimed_size)
    lens.by_signs, lens.gap = not (spread or plan.least_band), 0.0
    size = plan.aimed_size * min(1.0, band / plan.least_band) if spread else 0.1
    lenses.start(sensor, max(band, plan.least_band), size)
    histories.clear(sensor.levels)
    histories.clear(sensor.sizes)
    sensor.progress.is_learning, sensor.progress.age, change.sign = False, 0, 0
    ask(sensor, asked.BLOCK, plan.block_size)
