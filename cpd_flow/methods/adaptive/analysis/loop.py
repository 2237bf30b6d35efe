"""The entry to the analysis: it takes each release, and decides the next request.

After each block it moves the lens, asks the judge, follows any change, and steers the lens for the next:

    medians -> block -> zoom -> judge -> alarm, change-point -> steer
                 ^------------------------------------------------'
"""

import math

from cpd_flow.core.jit import subroutine
from cpd_flow.methods.adaptive import constants
from cpd_flow.methods.adaptive import request as asked
from cpd_flow.methods.adaptive.analysis import (
    calendar,
    changes,
    freezing,
    judge,
    learning,
    outbox,
    season,
    ties,
    totals,
)
from cpd_flow.methods.adaptive.analysis import history as histories
from cpd_flow.methods.adaptive.analysis import lens as lenses
from cpd_flow.methods.adaptive.analysis.sensor import (
    LEVEL,
    SPREAD,
    Sensor,
    ask,
    blocks_since_a_change,
    in_units,
    is_a_total,
    sigma_for,
)
from cpd_flow.methods.adaptive.parameters import settling

_FIRST_SIZES = 20  # blocks, in which the first band may still be mended; no spread is tested in them


@subroutine
def take_median(sensor: Sensor, median: float) -> None:
    kind = sensor.request.kind
    if kind == asked.CENTRE:
        learning.take_centre(sensor, median)
    elif kind == asked.SPREAD:
        learning.take_spread(sensor, median)
    else:
        ties.take_gap(sensor, median)
    season.note_release(sensor, math.nan)


@subroutine
def take_look(sensor: Sensor, score: float, size: float) -> None:
    if sensor.change.is_open:
        freezing.take_look(sensor, size)
    else:
        totals.take_look(sensor, score, size)
    season.note_release(sensor, math.nan)


@subroutine
def take_profile(sensor: Sensor) -> None:
    season.finish_profile(sensor)
    learning.ask_for_spread(sensor)


@subroutine
def take_block(sensor: Sensor, score: float, size: float) -> None:
    lens, progress, change = sensor.lens, sensor.progress, sensor.change
    if progress.start > progress.end:
        progress.paused_at, progress.resumed_at = progress.end, progress.start
    progress.end = sensor.timeline.count
    calm = lenses.variance_at(sensor, 1.0)
    variance = calm if lens.zoom == 1 else lenses.variance_at(sensor, lens.zoom)
    is_full, score = lenses.is_full(sensor, score, size), lenses.trimmed(score, size)
    level = score * lenses.bands_per_score(lens, lens.zoom)
    value, is_at_rest = in_units(lens, level), lens.zoom == 1 and not is_full
    if sensor.plan.summaries and not is_full and _is_a_summary(sensor, score, size):
        outbox.write_summary(sensor, value, sensor.request.band * sigma_for(size))

    if is_full:
        level -= lenses.zoom_out(sensor, 1 if score > 0 else -1)
    elif not is_at_rest:
        level -= lenses.zoom_in(sensor, level, variance)
    judge.add(sensor, level, variance - calm)
    changes.follow(sensor, score, is_full, calm)
    ask(sensor, asked.BLOCK, sensor.plan.block_size)

    span = calendar.span_of_block(sensor) if sensor.plan.has_calendar else 0.0
    if calendar.has_a_cycle(sensor.calendar) or sensor.calendar.allowance:
        calendar.note_doubts(sensor, span)
    is_testing = _begin_test(sensor)
    spread, spread_scale = _judge_spread(sensor, size) if is_at_rest and not change.is_open else (0.0, 0)
    shift, scale = judge.strongest(sensor, LEVEL, calm)
    is_found, sign = is_testing and abs(shift) > 1, 1 if shift > 0 else -1
    if is_found and changes.begin_shift(sensor, sign, scale, is_full, calm):
        if is_at_rest and not lens.by_signs:
            lenses.move(sensor, histories.newest_mean(sensor.levels, min(sensor.levels.since, 32)), 0.0)
            ask(sensor, asked.BLOCK, sensor.plan.block_size)
        _sound(sensor)
    elif spread < -1 or (spread > 1 and abs(shift) < constants.IN_SIGHT):  # a shift raises the sizes too
        changes.begin_spread_change(sensor, 1 if spread > 0 else -1, spread_scale)
        _sound(sensor)
    elif change.is_open and ties.constant_has_moved(lens, score):
        learning.start(sensor)
    elif changes.is_measured(sensor, score, calm):
        changes.finish_shift(sensor, calm)
    else:
        _steer(sensor, size, is_at_rest, max(abs(shift), abs(spread)) > constants.IN_SIGHT, calm)
    is_quiet = is_at_rest and not change.is_open
    season.note_release(sensor, value if is_quiet else math.nan)
    if sensor.request.kind == asked.BLOCK:
        _work_out_the_sensor(sensor, value, span, is_quiet)


@subroutine
def _work_out_the_sensor(sensor: Sensor, value: float, span: float, is_quiet: bool) -> None:
    """Look for a cycle or a running total that the settings do not mention."""
    is_wanted = sensor.plan.finds_cycles or calendar.has_a_cycle(sensor.calendar)
    if is_wanted and span and not sensor.lens.by_signs:
        calendar.take_block(sensor, value, span, is_quiet)
        ask(sensor, asked.BLOCK, sensor.plan.block_size)
    totals.note_block(sensor)
    if sensor.change.is_open:
        return
    if totals.is_over(sensor):
        totals.switch_back(sensor)
    elif totals.has_long_climbed(sensor):
        totals.ask_for_look(sensor)


@subroutine
def _is_a_summary(sensor: Sensor, score: float, size: float) -> bool:
    """Whether a block says enough of the level to be published: not if it is very wide, or mostly clipped."""
    lens = sensor.lens
    if is_a_total(sensor) and not sensor.plan.finds_totals:  # a slope must not reach a pool, beside levels
        return False
    if lens.by_signs:
        return bool(lens.size <= constants.CONSTANT_SIZE)
    return bool(lens.zoom <= constants.ZOOM and min(abs(score), size) < constants.CLIPPED)


@subroutine
def is_testing(sensor: Sensor) -> bool:
    """Whether it has seen enough to know a change: some blocks, and all of a cycle that has no profile."""
    if sensor.cycle.gathering:
        points = blocks_since_a_change(sensor) * sensor.plan.block_size * constants.WATCHED_ONE_IN
        return bool(points >= settling(sensor.plan, sensor.cycle.period))
    return bool(sensor.progress.age >= sensor.plan.settle)


@subroutine
def _begin_test(sensor: Sensor) -> bool:
    """Tell whether this block is to be tested. If that ends a blind stretch, say so in the outbox."""
    progress = sensor.progress
    if not is_testing(sensor):
        return False
    if not season.awaits_profile(sensor):
        if progress.end - progress.watched_to > season.block_span(sensor):
            outbox.write_blind_stretch(sensor)
        progress.watched_to = progress.end
    return True


@subroutine
def _judge_spread(sensor: Sensor, size: float) -> tuple[float, int]:
    if not sensor.plan.watches_spread:
        return 0.0, 0
    histories.push(sensor.sizes, size)
    ratio, scale = judge.strongest(sensor, SPREAD, lenses.size_variance(sensor))
    return ratio if sensor.progress.age > _FIRST_SIZES and not sensor.cycle.gathering else 0.0, scale


@subroutine
def _sound(sensor: Sensor) -> None:
    """Raise the alarm of a change that has begun, and ask for any release that it needs besides blocks."""
    if freezing.is_in_doubt(sensor):
        freezing.ask_for_look(sensor)
        return
    changes.raise_alarm(sensor)
    if sensor.change.watch == SPREAD and sensor.change.sign > 0:
        learning.ask_for_spread(sensor)
    elif sensor.change.watch == SPREAD:  # the centre is too rough for the new spread
        learning.start(sensor)


@subroutine
def _steer(sensor: Sensor, size: float, is_at_rest: bool, change_in_sight: bool, calm: float) -> None:
    lens = sensor.lens
    if is_at_rest:
        lenses.note_size(lens, size)
    if is_at_rest and not lens.by_signs:
        lenses.keep_centred(sensor, calm)
    if not (lens.by_signs or lens.full or change_in_sight or sensor.change.is_open):
        lenses.fit_the_band(sensor, sensor.scratch.wander[0])
    if lenses.is_lost(lens) or ties.is_over(lens) or season.is_outgrown(sensor):
        season.note_lost(sensor)
        learning.start(sensor)
    elif learning.needs_more_digits(lens):
        learning.ask_for_centre(sensor)
    elif ties.wants_a_gap(sensor):
        ties.ask_for_gap(sensor)
    else:
        ask(sensor, asked.BLOCK, sensor.plan.block_size)
