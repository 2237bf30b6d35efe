"""Keeping the centre on the readings, and the band as narrow as their noise and wander allow.

Both move in steps, and only when clearly off, because a move makes older levels a little less comparable.
`steps` counts the band's net widenings since it was learned, `strain` the steps in a row that the absolute
scores asked for, and `calm` the blocks since it was narrowed.
"""

import math
from typing import Any

from cpd_flow.core.adaptive.analysis import track as tracks
from cpd_flow.core.adaptive.analysis.view import is_coarse, set_frame, share_inside
from cpd_flow.core.jit import part

_MEMORY = 48  # blocks in the usual absolute score
_STEP = math.sqrt(2)
_LEAST_SIZE, _MOST_SIZE = 0.38, 0.62  # of the usual absolute score, which is 0.5 for a band of 1.45 sigma
_MOST_STRAIN = 6
_NO_SIZE = 0.03
_OLDEST = 255  # at which the counts of blocks stop


@part
def note_block(view: Any, size: float) -> None:
    view.age = min(view.age + 1, 1 << 30)
    view.calm = min(view.calm + 1, _OLDEST)
    view.doubt_age = min(view.doubt_age + 1, _OLDEST)
    view.since = min(view.since + 1, _OLDEST)
    view.recent_sizes[2] = view.recent_sizes[1]
    view.recent_sizes[1] = view.recent_sizes[0]
    view.recent_sizes[0] = size


@part
def learn_size(view: Any) -> None:
    """It lags by two blocks, so that the start of a change does not enter it."""
    if view.age > 2:
        view.usual_count = min(view.usual_count + 1, _MEMORY)
        view.usual_size += (view.recent_sizes[2] - view.usual_size) / view.usual_count


@part
def move_centre(view: Any, levels: Any, plan: Any, bands: float) -> None:
    set_frame(view, view.centre + bands * view.band, view.band)
    tracks.reframe(levels, bands, 1.0)
    _add_doubt(view, plan.doubt * abs(bands) * (2 if is_coarse(view) else 1))


@part
def _add_doubt(view: Any, doubt: float) -> None:
    view.doubt = max(doubt, view.doubt * (1 - view.doubt_age / tracks.LENGTH))
    view.doubt_age = 0


@part
def follow_level(view: Any, levels: Any, scratch: Any, plan: Any, variance: float) -> None:
    skip = 2 if levels.kept > 6 else 0
    count = min(levels.kept - skip, int(plan.back))
    level = tracks.mean(scratch, skip, count)
    dead_zone = plan.dead * (2 if is_coarse(view) else 1)
    if not view.flat and abs(level) > dead_zone + plan.b * math.sqrt(variance / count):
        move_centre(view, levels, plan, level)


@part
def fit_band(
    view: Any, levels: Any, sizes: Any, plan: Any, wander: float, block_variance: float, on_hold: bool
) -> None:
    """`wander` is the bar that it sets for the shortest scales. A real change must have room above that."""
    needed = max(
        wander * share_inside(view) / plan.room, 1.5 * plan.min_change / view.band * plan.watches_level
    )
    margin = 1.5 * math.sqrt(block_variance / view.usual_count)
    if view.flat:
        return
    if needed > 1:
        view.strain = 0
        stretch_band(view, levels, sizes, plan, 1)
    elif on_hold:
        return
    elif view.usual_size > plan.hi + margin:
        view.strain = max(view.strain, 0) + 1
        stretch_band(view, levels, sizes, plan, 1)
    elif view.usual_size < plan.lo - margin and needed * _STEP < plan.narrow and not is_coarse(view):
        if view.usual_count >= 6:
            view.strain = min(view.strain, 0) - 1
            stretch_band(view, levels, sizes, plan, -1)
    elif view.usual_count == _MEMORY:
        view.strain = 0


@part
def stretch_band(view: Any, levels: Any, sizes: Any, plan: Any, way: int) -> None:
    old = view.band
    set_frame(view, view.centre, old * _STEP if way > 0 else old / _STEP)
    stretch = view.band / old
    tracks.reframe(levels, 0.0, stretch)
    if plan.watches_spread:
        sizes.kept = 0
    view.steps = min(max(view.steps + way, -100), 100)
    odds = min(max(view.usual_size, 0.02), 0.95)
    odds = odds / (1 - odds) / stretch**1 * (0.88 if way > 0 else 1.14)
    view.usual_size, view.usual_count = odds / (1 + odds), 3
    view.jump /= stretch
    if way < 0:
        view.calm = 0
    _add_doubt(view, view.usual_size * plan.tv)


@part
def is_lost(view: Any) -> bool:
    """Whether the band is so far from the readings' scale that it is quicker to learn the key again."""
    if view.flat:
        return bool(view.usual_count >= 24 and view.usual_size > 0.2)
    unused = view.tied and view.usual_count == _MEMORY and view.usual_size < _NO_SIZE
    return bool(abs(view.strain) >= _MOST_STRAIN or unused)
