"""From an alarm to its change-point: the wait, the place, and the values on either side.

A small shift stays inside the band, so a few more blocks tell its size. A large one fills the band, and a
median of later points must find it. A change that the user did not ask for is followed alike, in silence.
"""

import math
from typing import Any

from cpd_flow.core.adaptive import request as asked
from cpd_flow.core.adaptive.analysis import evidence, learning, locating, steering
from cpd_flow.core.adaptive.analysis import track as tracks
from cpd_flow.core.adaptive.analysis.view import (
    ALARM,
    CHANGE,
    LEVEL,
    SPREAD,
    WAITING,
    WATCHING,
    ask,
    is_coarse,
    set_frame,
    share_inside,
    sigma_for,
)  # fmt: skip
from cpd_flow.core.jit import part

_FULL = 0.7  # a mean score beyond this may hide a shift of any size
_WAIT = 3  # blocks
_MOST_MEDIANS = 4
_PRECISE = 12.0  # a median this many bands away is good to a quarter of a band


@part
def begin_shift(view: Any, levels: Any, sizes: Any, scratch: Any, plan: Any, sign: int, m: int) -> None:
    """`scratch` has the sums of `levels`."""
    blocks = locating.blocks_to_search(levels, m)
    goes_on = view.watch == LEVEL and sign == view.sign and view.since <= plan.absorb
    view.stage, view.watch, view.sign, view.scale = WAITING, LEVEL, sign, m
    view.reported = plan.watches_level and plan.direction != -sign and not goes_on
    if not goes_on:
        view.jump = 0.0
    after = locating.locate(view, scratch, plan, blocks, _variance(view, levels, plan), 0.0)
    level = locating.mean_after(scratch, after)
    view.before = view.centre + view.band * locating.mean_before(scratch, blocks, after)
    view.after = view.centre + view.band * level
    is_full = abs(level) * share_inside(view) > _FULL
    # A sensor that froze a little off its centre looks like a small shift, until the wait shows no spread.
    may_be_frozen = plan.watches_spread and not is_full and not is_coarse(view)
    if not may_be_frozen:
        _raise_alarm(view)
    if view.flat and is_full:
        ask(view, asked.CENTRE, plan.centre_size)
    elif is_full:
        view.wait = _MOST_MEDIANS
        ask(view, asked.NEAR, plan.near_size)
    elif view.unsure and not may_be_frozen:
        ask(view, asked.GAP, round(1.75 * plan.gap_size))
    else:
        view.wait = _WAIT
        steering.move_centre(view, levels, plan, level)
    tracks.drop_newest(sizes, math.ceil(after) + 1)


@part
def _variance(view: Any, levels: Any, plan: Any) -> float:
    return float(evidence.level_variance(view, plan) + max(0.0, levels.excess[0]))


@part
def _raise_alarm(view: Any) -> None:
    if view.reported and not view.alarmed:
        view.alarmed = True
        view.news |= ALARM


@part
def _announce(view: Any, plan: Any) -> None:
    """The later part of one transition is told only if it dwarfs the part that was told."""
    if view.watch == LEVEL:
        jump = min(abs(view.after - view.before) / view.band, 1e30)
        if view.jump and jump > 4 * view.jump and plan.watches_level and plan.direction != -view.sign:
            view.reported = True
        view.jump = max(view.jump, jump)
    _raise_alarm(view)
    if view.alarmed:
        view.news |= CHANGE
    view.since = view.alarmed = 0


@part
def take_waiting_block(view: Any, levels: Any, sizes: Any, scratch: Any, plan: Any) -> None:
    view.wait -= 1
    if view.wait:
        return
    blocks = locating.blocks_to_search(levels, view.scale + 1)
    tracks.add_up(levels, scratch)
    after = locating.locate(view, scratch, plan, blocks, _variance(view, levels, plan), 0.0)
    level = locating.mean_after(scratch, after)
    size = (view.recent_sizes[0] + view.recent_sizes[1] + view.recent_sizes[2]) / 3
    if plan.watches_spread and size < 0.5 * view.usual_size and view.usual_size > 0.35:
        view.watch, view.sign, view.reported = SPREAD, -1, plan.direction != 1
        view.before, view.after = view.band * sigma_for(view.usual_size), view.band * sigma_for(size)
        _raise_alarm(view)
        ask(view, asked.SPREAD, plan.spread_size)
        return
    before = locating.mean_before(scratch, blocks, after)
    if (level - before) * view.sign > 0:
        view.before, view.after = view.centre + view.band * before, view.centre + view.band * level
    _announce(view, plan)
    levels.kept = max(_WAIT, int(after))
    steering.move_centre(view, levels, plan, level)
    _resume(view, sizes, plan)


@part
def _resume(view: Any, sizes: Any, plan: Any) -> None:
    if plan.watches_level:  # one change is one event, even if the spread changed with the level
        sizes.kept = 0
    view.stage, view.doubt, view.calm = WATCHING, 0.0, 255
    view.usual_count = min(view.usual_count, 8)
    for place in range(len(view.recent_sizes)):
        view.recent_sizes[place] = view.usual_size
    ask(view, asked.BLOCK, plan.block_size)


@part
def take_near(view: Any, levels: Any, sizes: Any, scratch: Any, plan: Any, centre: float) -> None:
    bands = (centre - view.centre) / view.band
    if view.wait == _MOST_MEDIANS and bands * view.sign > 2:  # now it is known how far the blocks could move
        blocks, step = locating.blocks_to_search(levels, view.scale), view.sign / share_inside(view)
        tracks.add_up(levels, scratch)
        step -= (view.before - view.centre) / view.band
        locating.locate(view, scratch, plan, blocks, _variance(view, levels, plan), step)
    set_frame(view, centre, view.band)
    view.wait -= 1
    if abs(bands) >= asked.NEAR_REACH * 0.99:
        ask(view, asked.CENTRE, plan.centre_size)
    elif abs(bands) <= _PRECISE or not view.wait:
        _arrive(view, plan, centre)
        levels.kept = 0
        for _ in range(0 if is_coarse(view) else 2):  # a median is worth two blocks, but not among ties
            tracks.push(levels, 0.0)
        _resume(view, sizes, plan)


@part
def _arrive(view: Any, plan: Any, level: float) -> None:
    """If the shift was over before the median was taken, or is less than a gap, the blocks give `after`."""
    beyond = (level - view.after) * view.sign
    if beyond > (0.75 * view.band if is_coarse(view) else -abs(view.after / 2 - view.before / 2)):
        view.after = level
    _announce(view, plan)


@part
def take_far_centre(view: Any, plan: Any, centre: float) -> None:
    _arrive(view, plan, centre)
    learning.take_centre(view, plan, centre)


@part
def take_gap(view: Any, plan: Any, gap: float) -> None:
    """If the band was far too narrow, scores told only which side the points were on. The gap says how far."""
    before, after = (view.before - view.centre) / view.band, (view.after - view.centre) / view.band
    learning.adopt_gap(view, plan, gap)
    view.before, view.after = view.centre + before * view.band, view.centre + after * view.band
    view.unsure, view.wait = view.flat, _MOST_MEDIANS - 1
    ask(view, asked.NEAR, plan.near_size)


@part
def begin_spread_change(view: Any, sizes: Any, scratch: Any, plan: Any, sign: int, m: int) -> None:
    """`scratch` has the sums of `sizes`."""
    shift = view.earliest, view.place
    follows_a_shift = view.watch == LEVEL and view.sign != 0 and not view.reported
    view.stage, view.watch, view.sign = WAITING, SPREAD, sign
    view.reported = plan.direction != -sign
    blocks, variance = locating.blocks_to_search(sizes, m), evidence.size_variance(plan)
    after = locating.locate(view, scratch, plan, blocks, variance + max(0.0, sizes.excess[0]), 0.0)
    if follows_a_shift and after + 2 >= view.since:  # the blocks of the shift are missing from `sizes`
        view.earliest, view.place = shift[0], shift[1]
    view.before = view.band * sigma_for(locating.mean_before(scratch, blocks, after))
    view.after = view.band * sigma_for(locating.mean_after(scratch, after))
    _raise_alarm(view)
    ask(view, asked.SPREAD, plan.spread_size)


@part
def take_spread(view: Any, plan: Any, distance: float) -> None:
    """For tied readings the median distance may say nothing, and `after` stays what the blocks showed."""
    if (distance * learning.SIGMA - view.before) * view.sign > 0:
        view.after = distance * learning.SIGMA
    _announce(view, plan)
    if view.sign < 0 and view.after < view.before / 4:  # the centre is too rough for the new spread
        learning.start(view, plan)
    else:
        learning.take_spread(view, plan, distance, False)
