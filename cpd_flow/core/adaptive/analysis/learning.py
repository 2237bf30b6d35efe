"""Getting to know a sensor: its centre, its spread, and whether most of its readings are tied.

    CENTRE -> SPREAD -> [FINE -> SPREAD] -> [PROFILE -> SPREAD] -> a wide block -> [GAP] -> watching

Among tied readings, such as counts or on and off, the median distance from the centre is next to nothing, and
says nothing of the scale. The wide block shows that, and the gap to the other values then becomes the band.
"""

from typing import Any

from cpd_flow.core.adaptive import request as asked
from cpd_flow.core.adaptive.analysis import season
from cpd_flow.core.adaptive.analysis import track as tracks
from cpd_flow.core.adaptive.analysis.sensor import (
    LEARNING,
    LONG_AGO,
    WATCHING,
    Sensor,
    ask,
    set_frame,
    sigma_for,
)
from cpd_flow.core.jit import part

SIGMA = 1.48  # for each median distance from the centre, in normal noise
_WIDE = 32.0  # bands; next to no point of an untied sensor is this far out
_TIED_SHARE = 0.14  # of points that are
_SECOND_LOOK = (
    64  # blocks; a gap that was not found is sought again at this age, and whenever the age has doubled
)


@part
def start(sensor: Sensor) -> None:
    sensor.known.stage = LEARNING
    ask(sensor.known, asked.CENTRE, sensor.plan.centre_size)


@part
def take_centre(sensor: Sensor, centre: float) -> None:
    known = sensor.known
    known.stage, known.refined = LEARNING, known.kind == asked.FINE
    set_frame(known, centre, known.band)
    ask(known, asked.SPREAD, sensor.plan.spread_size)


@part
def take_spread(sensor: Sensor, distance: float) -> None:
    known, plan = sensor.known, sensor.plan
    known.stage, known.tied, known.unsure = LEARNING, False, False
    known.flat = distance <= asked.narrowest(known.centre)
    cell = abs(known.centre) * asked.COARSE_STEP
    if not known.refined and 0.85 < distance / abs(known.centre) <= 1:
        # Most readings may be 0. A centre a little above them is then almost any small number at all.
        take_centre(sensor, 0.0)
    elif not known.refined and not known.flat and distance < 8 * cell:
        set_frame(known, known.centre, cell)
        ask(known, asked.FINE, plan.centre_size)
    elif plan.has_season and not sensor.cycle.unit:
        set_frame(known, known.centre, distance)
        season.begin_profile(sensor)
    else:
        _ask_for_wide_block(sensor, distance * SIGMA / sigma_for(plan.aimed_size))


@part
def _ask_for_wide_block(sensor: Sensor, band: float) -> None:
    set_frame(sensor.known, sensor.known.centre, band * _WIDE)
    ask(sensor.known, asked.BLOCK, sensor.plan.wide_size)


@part
def take_wide_block(sensor: Sensor, share_outside: float) -> None:
    known = sensor.known
    set_frame(known, known.centre, known.band / _WIDE)
    known.usual_size = min(max(share_outside, 0.0), 0.6)
    if share_outside > _TIED_SHARE and not known.unsure:
        known.unsure = True
        ask_for_gap(sensor, share_outside)
        return
    # After a gap that was not found, this block is a second opinion on whether there is one.
    known.flat = known.unsure = known.flat or share_outside > _TIED_SHARE
    _begin_watching(sensor)


@part
def ask_for_gap(sensor: Sensor, share_outside: float) -> None:
    """It takes so many points that all of the largest should be far ones."""
    plan = sensor.plan
    ask(sensor.known, asked.GAP, round(1.1 * plan.gap_size / min(max(share_outside, 0.1), 1.0)))


@part
def wants_a_second_look(known: Any) -> bool:
    is_due = known.age >= _SECOND_LOOK and known.age & (known.age - 1) == 0
    return bool(is_due and known.flat and known.usual_size > 0.1)


@part
def take_gap(sensor: Sensor, gap: float) -> None:
    known = sensor.known
    found = adopt_gap(known, gap)
    if known.stage == WATCHING:
        known.flat = known.unsure = known.band <= 4 * asked.narrowest(known.centre)
        if found:  # ties score as they did, but values close to them no longer do
            known.doubt, known.doubt_age, sensor.sizes.kept = 0.1, 0, 0
        ask(known, asked.BLOCK, sensor.plan.block_size)
    elif found or known.flat:
        _begin_watching(sensor)
    else:
        _ask_for_wide_block(sensor, known.band)


@part
def adopt_gap(known: Any, gap: float) -> bool:
    """Make the gap the band, if one was found."""
    found = gap > asked.LEAST_GAP * known.band
    if found:
        known.tied, known.flat, known.steps = True, False, 0
        set_frame(known, known.centre, gap * 1.1)
    return bool(found)


@part
def _begin_watching(sensor: Sensor) -> None:
    known, plan = sensor.known, sensor.plan
    if not (known.tied or known.flat):
        known.usual_size = plan.aimed_size
    if known.band < plan.least_band:
        known.usual_size *= known.band / plan.least_band
        known.tied = known.flat = known.unsure = False
        set_frame(known, known.centre, plan.least_band)
    known.stage, known.usual_count, known.calm = WATCHING, 2, LONG_AGO
    known.age = known.steps = known.strain = known.doubt = known.sign = known.jump = 0
    tracks.clear(sensor.levels)
    tracks.clear(sensor.sizes)
    ask(known, asked.BLOCK, plan.block_size)
