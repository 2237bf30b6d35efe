"""A new key's first releases, which find its centre, its spread, and whether most of its readings are equal.

    CENTRE -> SPREAD -> a wide block -> [FINE -> SPREAD -> a wide block] -> watching

Among tied readings, such as counts or on and off, the median distance from the centre is next to nothing, and
the wide block shows that. A score then tells only a point's side, which is enough to watch by. The gap to the
other values gives levels their units, so it is measured later, or at the first alarm.
"""

import numpy as np

from cpd_flow.core.jit import subroutine
from cpd_flow.methods.adaptive import request as asked
from cpd_flow.methods.adaptive.analysis import deciding, steering
from cpd_flow.methods.adaptive.analysis import history as histories
from cpd_flow.methods.adaptive.analysis.sensor import LEARNING, WATCHING, Sensor, ask, set_frame, sigma_for

SIGMA = 1.48  # for each median distance from the centre, in normal noise
_WIDE = 32.0  # bands; next to no point of an untied sensor is this far out
_TIED_SHARE = 0.14  # of points that are
_FIRST_LOOK = 64  # blocks; a gap is sought at this age, and whenever the age has doubled
_FEW_CELLS = 16  # a band within so many steps of the centre's grid may be nothing but its rounding


@subroutine
def start(sensor: Sensor) -> None:
    sensor.progress.stage = LEARNING
    ask(sensor.request, asked.CENTRE, sensor.plan.centre_size)


@subroutine
def take_centre(sensor: Sensor, centre: float) -> None:
    request = sensor.request
    sensor.progress.stage, sensor.steering.refined = LEARNING, request.kind == asked.FINE
    set_frame(request, centre if sensor.steering.refined else _as_written(centre), request.band)
    ask(request, asked.SPREAD, sensor.plan.spread_size)


@subroutine
def _as_written(centre: float) -> float:
    """The shortest decimal that its six digits allow. Readings stuck on 20.1 then need no further digits."""
    for scale in (1.0, 10.0, 100.0, 1000.0):
        decimal = np.rint(centre * scale) / scale
        if abs(decimal - centre) <= abs(centre) * asked.COARSE_STEP:
            return float(decimal)
    return centre


@subroutine
def take_spread(sensor: Sensor, distance: float) -> None:
    request, own = sensor.request, sensor.steering
    sensor.progress.stage, own.tied, own.seeks_gap = LEARNING, False, False
    own.flat = distance <= asked.narrowest(request.centre)
    if not own.refined and 0.85 < distance / abs(request.centre) <= 1:
        # Most readings may be 0. A centre a little above them is then almost any small number at all.
        take_centre(sensor, 0.0)
        return
    set_frame(request, request.centre, _WIDE * distance * SIGMA / sigma_for(sensor.plan.aimed_size))
    ask(request, asked.BLOCK, sensor.plan.wide_size)


@subroutine
def take_wide_block(sensor: Sensor, share_outside: float) -> None:
    request, own = sensor.request, sensor.steering
    set_frame(request, request.centre, request.band / _WIDE)
    cell = abs(request.centre) * asked.COARSE_STEP
    is_rough = not own.refined and not own.flat and request.band < _FEW_CELLS * cell
    is_doubtful = share_outside < 2 * _TIED_SHARE and not (own.flat or is_rough or own.seeks_gap)
    own.seeks_gap = share_outside > _TIED_SHARE
    if own.seeks_gap and is_doubtful:  # it may be noise, so a second block decides
        set_frame(request, request.centre, request.band * _WIDE)
        return
    if is_rough and not own.seeks_gap:
        set_frame(request, request.centre, cell)
        ask(request, asked.FINE, sensor.plan.centre_size)
        return
    if own.seeks_gap and not own.flat:  # values that are all but tied must score as ties
        own.flat = True
        set_frame(request, request.centre, max(2 * request.band, _FEW_CELLS * cell * is_rough))
    _begin_watching(sensor, min(max(share_outside, 0.0), 0.6) if own.flat else sensor.plan.aimed_size)


@subroutine
def _begin_watching(sensor: Sensor, size: float) -> None:
    request, own, plan = sensor.request, sensor.steering, sensor.plan
    if request.band < plan.least_band:
        size *= request.band / plan.least_band
        own.flat = own.seeks_gap = False
        set_frame(request, request.centre, plan.least_band)
    sensor.progress.stage, sensor.change.sign = WATCHING, 0
    steering.start(own, size)
    deciding.start(sensor)
    ask(request, asked.BLOCK, plan.block_size)


@subroutine
def wants_a_gap(sensor: Sensor) -> bool:
    age, own = sensor.deciding.age, sensor.steering
    is_due = age >= _FIRST_LOOK and age & (age - 1) == 0
    return bool(is_due and own.flat and (own.seeks_gap or own.size > 0.1))


@subroutine
def ask_for_gap(sensor: Sensor, share_outside: float) -> None:
    """It takes so many points that all of the largest should be far ones."""
    size = round(1.1 * sensor.plan.gap_size / min(max(share_outside, 0.1), 1.0))
    ask(sensor.request, asked.GAP, size)


@subroutine
def take_gap(sensor: Sensor, gap: float) -> None:
    request = sensor.request
    ask(request, asked.BLOCK, sensor.plan.block_size)
    if adopt_gap(sensor, gap):  # the nearest values score much as they did, but those between them do not
        deciding.add_doubt(sensor.deciding, sensor.steering.size / 2)
    elif sensor.deciding.age == 4 * _FIRST_LOOK and request.band > _WIDE * asked.narrowest(request.centre):
        start(sensor)  # it has a spread, and three looks found no gap, so it was taken for tied by chance


@subroutine
def adopt_gap(sensor: Sensor, gap: float) -> bool:
    """Make the gap the band, if one was found."""
    request, own = sensor.request, sensor.steering
    own.seeks_gap, found = False, gap > asked.MIN_GAP * request.band
    if found:
        own.tied, own.flat, own.count = True, False, min(own.count, 8)
        set_frame(request, request.centre, gap * 1.1)
        histories.keep_newest(sensor.sizes, 0)
    return bool(found)
