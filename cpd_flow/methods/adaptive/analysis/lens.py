"""The *lens* is where the next block looks: a centre, and a band around it. It follows the readings.

A block clips its points to the band, so one that fills its band shows only which way the readings went. The
lens then zooms out, until a block has them inside its band again, and zooms back in on them. While it rests,
it keeps its centre on the readings and its band as narrow as their noise allows. It knows nothing of alarms.
"""

import math
from typing import Any

from cpd_flow.core.jit import subroutine
from cpd_flow.methods.adaptive import constants
from cpd_flow.methods.adaptive.analysis import history as histories
from cpd_flow.methods.adaptive.analysis.sensor import (
    REMEMBERED,
    Sensor,
    aim,
    in_units,
    is_tied,
    sigma_for,
)

_MAX_ZOOM = 30_000.0  # past this, two medians find the readings sooner
_WORTH_A_CHANGE = 1.35  # the least factor by which the band is moved to or towards its floor
_SLIP_LASTS = 128  # blocks


@subroutine
def start(sensor: Sensor, rest: float, size: float) -> None:
    lens = sensor.lens
    aim(lens, lens.centre, rest)
    lens.zoom, lens.size, lens.count, lens.strain, lens.full = 1.0, size, 2, 1.0, 0
    sensor.errors.slip = 0.0


@subroutine
def bands_per_score(lens: Any, zoom: float) -> float:
    """A small shift moves only the points inside the band, so a score understates it by their share."""
    size = 0.0 if is_tied(lens) else max(lens.size / zoom, 0.0)
    return float(zoom / max(0.5, 1 - 1.25 * size * size * size))


@subroutine
def variance_at(sensor: Sensor, zoom: float) -> float:
    """The variance of a block's level, for independent readings. That of a score is less than its size."""
    lens, plan = sensor.lens, sensor.plan
    of_a_score = min(1.0, max(0.2, lens.size * (1.0 if is_tied(lens) else 0.85))) / zoom
    return float(
        bands_per_score(lens, zoom) ** 2 * (of_a_score / plan.block_size + 2 * plan.noise * plan.noise)
    )


@subroutine
def size_variance(sensor: Sensor) -> float:
    """The variance of a block's size. Nothing that lies between 0 and 1 has more than 0.25."""
    plan = sensor.plan
    return float(0.25 / plan.block_size + 2 * plan.noise * plan.noise)


@subroutine
def trimmed(score: float, size: float) -> float:
    """A true score is never beyond its size. If a large score is, that is noise, so it goes halfway back."""
    limit = max(size, 0.5)
    return math.copysign((abs(score) + limit) / 2, score) if abs(score) > limit else score


@subroutine
def is_full(sensor: Sensor, score: float, size: float) -> bool:
    """Whether nearly all of a block's points are beyond one edge. Its score and its size are then near 1."""
    lens = sensor.lens
    weight = constants.SIZE_WEIGHT if lens.zoom > 1 or sensor.change.is_open else 0.5
    return bool(weight * size + (1 - weight) * abs(score) > constants.FULL and not lens.by_signs)


@subroutine
def zoom_out(sensor: Sensor, sign: int) -> float:
    """Look further that way, and the more so the longer that blocks stay full. Return the centre's shift."""
    lens = sensor.lens
    shift = sign * (lens.zoom if lens.zoom > 1 else 0.5)
    lens.full += 1
    for _ in range(max(1, lens.full - 1)):
        lens.zoom *= constants.ZOOM
    move(sensor, shift, 0.0)
    return float(shift)


@subroutine
def zoom_in(sensor: Sensor, level: float, variance: float) -> float:
    """Centre on a wide block's level, or on the blocks before if they agree with it. Return the shift."""
    lens, count = sensor.lens, min(sensor.levels.since, 12)
    shift = level
    if count and lens.full <= 1:  # one full block may have been a spike
        recent = (histories.newest_mean(sensor.levels, count) * count + level) / (count + 1)
        shift = level if (level - recent) ** 2 > 4 * variance else recent
    lens.zoom, lens.full = max(1.0, lens.zoom / constants.ZOOM), 0
    move(sensor, shift, 0.0)
    return shift


@subroutine
def note_size(lens: Any, size: float) -> None:
    lens.count = min(lens.count + 1, constants.SIZE_MEMORY)
    lens.size += (size - lens.size) / lens.count
    if lens.count == constants.SIZE_MEMORY:
        lens.strain = 1.0


@subroutine
def keep_centred(sensor: Sensor, calm: float) -> None:
    """Move to the mean of the last few blocks, or of many, if it is clearly off, as the newest block is."""
    for wanted in (6, 32):
        count = min(wanted, sensor.levels.since, sensor.levels.singles)
        off = histories.newest_mean(sensor.levels, count) if count else 0.0
        # Off its centre, a constant looks like a switch that is seldom on. Only a move tells them apart.
        leeway = constants.OFF_CENTRE / (5 if sensor.lens.gap and count > 6 else 1)
        if off * sensor.levels.values[0] > 0 and abs(off) > leeway + 2 * math.sqrt(calm / count):
            move(sensor, off, abs(off))
            return


@subroutine
def fit_the_band(sensor: Sensor, wander: float) -> None:
    """Widen or narrow the resting band if it is clearly wrong for the noise, or too narrow for the wander."""
    lens, plan = sensor.lens, sensor.plan
    least = max(max(lens.gap, plan.least_band) / lens.rest, constants.ROOM_FOR_WANDER * math.sqrt(wander))
    error = math.sqrt(size_variance(sensor) / lens.count)
    is_off = abs(lens.size - plan.aimed_size) > constants.LEEWAY + 1.5 * error
    wanted = sigma_for(lens.size) / sigma_for(plan.aimed_size) if is_off and lens.count >= 6 else 1.0
    wanted = min(max(wanted, 1 / constants.ZOOM), constants.ZOOM)
    if least > _WORTH_A_CHANGE:
        _stretch(sensor, min(least, 1e100))
    elif wanted > 1 or max(wanted, least) < 1 / _WORTH_A_CHANGE:
        lens.strain *= max(wanted, least)
        _stretch(sensor, max(wanted, least))


@subroutine
def is_lost(lens: Any) -> bool:
    """Whether it is so far from the readings, or from their scale, that medians would find them sooner."""
    return bool(lens.zoom > _MAX_ZOOM or not 1 / constants.MAX_STRAIN < lens.strain < constants.MAX_STRAIN)


@subroutine
def move(sensor: Sensor, shift: float, unsure: float) -> None:
    """Move the centre by `shift` bands, of which `unsure` count towards the slip between levels."""
    lens = sensor.lens
    aim(lens, in_units(lens, shift), lens.rest)
    histories.reframe(sensor.levels, shift, 1.0, 4 * lens.zoom)
    if unsure:
        add_slip(sensor.errors, _slip_for_each_band(lens) * unsure)
    if lens.gap:  # a tied value's distance from the centre is most of the size
        sensor.sizes.since = 0


@subroutine
def _stretch(sensor: Sensor, factor: float) -> None:
    """Multiply the resting band by a factor, and express what is known in the new band."""
    lens, levels, errors = sensor.lens, sensor.levels, sensor.errors
    old, calm, slip = lens.rest, variance_at(sensor, 1.0), _slip_for_each_band(lens) * lens.size
    aim(lens, lens.centre, old * factor)
    factor = lens.rest / old
    histories.reframe(levels, 0.0, factor, 0.0)
    sigma = sigma_for(max(lens.size, 0.02)) / factor  # as for normal noise, until blocks say otherwise
    lens.size, lens.count, lens.gap = sigma / math.sqrt(1.44 + sigma * sigma), 3, 0.0
    for scale, m in enumerate(constants.SCALES):
        by_chance = calm / m if factor < 1 else 0.0  # so much of it may be nothing but the old band's noise
        levels.usual[scale] = max(0.0, levels.usual[scale] - by_chance) / (factor * factor)
        levels.lately[scale] = max(0.0, levels.lately[scale] - by_chance) / (factor * factor)
    for place in range(REMEMBERED):
        errors.extra[place] = max(0.0, (calm + errors.extra[place]) / (factor * factor) - calm)
    if factor < 1:  # older blocks are noisier than chance now allows for
        levels.since = min(levels.since, constants.WAIT)
    errors.slip /= factor
    add_slip(errors, slip)
    sensor.sizes.since = 0


@subroutine
def _slip_for_each_band(lens: Any) -> float:
    """A band that clips most of its points drags their level along with it."""
    return float(max(constants.SLIP, 4 * (lens.size - constants.CLIPPED)))


@subroutine
def add_slip(errors: Any, slip: float) -> None:
    """One slip stands for all, so an older one is carried into it, the less the older it is."""
    older = errors.slip * max(0.0, 1 - errors.slip_age / _SLIP_LASTS)
    errors.slip, errors.slip_age = math.hypot(slip, older), 0
