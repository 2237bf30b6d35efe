"""Getting a key started: one median finds the centre of its readings, and another their spread.

A key learns again in the same way whenever its lens is lost. The change that it was following, if any, then
takes its new value from those medians.
"""

from typing import Any

import numpy as np

from cpd_flow.core.jit import subroutine
from cpd_flow.methods.adaptive import request as asked
from cpd_flow.methods.adaptive.analysis import changes
from cpd_flow.methods.adaptive.analysis import history as histories
from cpd_flow.methods.adaptive.analysis import lens as lenses
from cpd_flow.methods.adaptive.analysis.sensor import LEVEL, Sensor, aim, ask, sigma_for

_SIGMA = 1.48  # for each median distance from the centre, in normal noise
# Half of a centre's grid is next to 0, so a median that falls in a gap beside 0 is almost any small number.
_NEAR_ZERO = 0.01
_TIED_BAND = 16  # times the distance of tied readings from the centre, so that they score next to nothing
_NO_RATE = 1e30  # no counter rises so fast, so a median beyond this fell among its blanks; see `counter`
_FEW_DIFFER = 0.12  # of the readings; tied ones that were only rounded still give a size of about half this
_FEW_STEPS = 4  # a spread within so many steps of the centre's grid may be nothing but its rounding


@subroutine
def start(sensor: Sensor) -> None:
    ask_for_centre(sensor)
    sensor.request.centre = 0.0  # the old centre may be too far off to measure from


@subroutine
def needs_more_digits(lens: Any) -> bool:
    """Whether readings that passed for tied may differ past their sixth digit, as few differ sooner."""
    return bool(lens.by_signs and lens.grain and lens.count >= 12 and lens.size < _FEW_DIFFER)


@subroutine
def ask_for_centre(sensor: Sensor) -> None:
    """The median is measured from the lens's centre, so it adds six digits to that."""
    sensor.progress.is_learning, sensor.lens.zoom = True, 1.0
    ask(sensor, asked.CENTRE, sensor.plan.centre_size)


@subroutine
def ask_for_spread(sensor: Sensor) -> None:
    sensor.progress.is_learning, sensor.lens.zoom = True, 1.0
    ask(sensor, asked.SPREAD, sensor.plan.spread_size)


@subroutine
def take_centre(sensor: Sensor, centre: float) -> None:
    """The median has six digits of its distance from the last centre. Its *grain* is the last of them."""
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
    """Readings count as tied if their distance from the centre is nothing, or only the centre's rounding."""
    lens, least = sensor.lens, asked.narrowest(sensor.lens.centre)
    if sensor.plan.has_blanks and max(distance, abs(lens.centre)) > _NO_RATE:
        start(sensor)
    elif distance <= least:
        lens.grain = 0.0  # more digits would add nothing
        _begin_watching(sensor, 0.0, _TIED_BAND * least)
    elif distance < _FEW_STEPS * lens.grain and sensor.plan.least_band:  # it will never go by signs
        ask_for_centre(sensor)
    elif distance < _FEW_STEPS * lens.grain:
        _begin_watching(sensor, 0.0, _TIED_BAND * distance)
    elif 0 < abs(lens.centre) < 1.2 * distance < _NEAR_ZERO:  # many readings may be exactly 0
        lens.centre = 0.0
        ask_for_spread(sensor)
    else:
        _begin_watching(sensor, distance * _SIGMA, distance * _SIGMA / sigma_for(sensor.plan.aimed_size))


@subroutine
def _begin_watching(sensor: Sensor, spread: float, band: float) -> None:
    """`spread` is a standard deviation, or 0 if the readings are tied."""
    lens, change, plan = sensor.lens, sensor.change, sensor.plan
    if change.watch == LEVEL:
        changes.finish(sensor, lens.centre, 5 * lens.grain)  # so it is told only to a tenth of the step
    else:  # among tied readings the median distance says nothing, so the blocks' sizes must do
        changes.finish(sensor, change.after if lens.gap else spread, 0.0)

    lens.by_signs, lens.gap = not (spread or plan.least_band), 0.0
    size = plan.aimed_size * min(1.0, band / plan.least_band) if spread else 0.1
    lenses.start(sensor, max(band, plan.least_band), size)
    histories.clear(sensor.levels)
    histories.clear(sensor.sizes)
    sensor.progress.is_learning, sensor.progress.age, change.sign = False, 0, 0
    ask(sensor, asked.BLOCK, plan.block_size)
