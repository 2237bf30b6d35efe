"""Getting to know a sensor: its centre, its spread, and whether most of its readings are tied.

CENTRE -> SPREAD -> [FINE -> SPREAD] -> [PROFILE -> SPREAD] -> a wide block -> [GAP] -> watching
"""

from typing import Any

from cpd_flow.core.adaptive import request as asked
from cpd_flow.core.adaptive.analysis import track as tracks
from cpd_flow.core.adaptive.analysis.view import LEARNING, WATCHING, ask, set_frame
from cpd_flow.core.jit import part

SIGMA = 1.48  # for each median distance from the centre, in normal noise
_BAND = 1.45  # in sigmas
_PROBE_BANDS = 32.0  # next to no point of an untied sensor is this far out
_TIED_SHARE = 0.16


@part
def start(view: Any, plan: Any) -> None:
    view.stage, view.refined = LEARNING, False
    ask(view, asked.CENTRE, plan.centre_size)


@part
def take_centre(view: Any, plan: Any, centre: float) -> None:
    view.stage, view.refined = LEARNING, view.kind == asked.FINE
    set_frame(view, centre, view.band)
    ask(view, asked.SPREAD, plan.spread_size)


@part
def take_spread(view: Any, plan: Any, distance: float, needs_profile: bool) -> None:
    view.stage, view.tied = LEARNING, False
    view.flat = distance <= asked.narrowest(view.centre)
    cell = abs(view.centre) * asked.COARSE_STEP
    if not view.refined and not view.flat and distance < 8 * cell:
        set_frame(view, view.centre, cell)
        ask(view, asked.FINE, plan.centre_size)
    elif needs_profile:
        set_frame(view, view.centre, distance)
        ask(view, asked.PROFILE, 0)
    else:
        set_frame(view, view.centre, distance * SIGMA * plan.band * _PROBE_BANDS)
        ask(view, asked.BLOCK, plan.probe_size)


@part
def take_probe(view: Any, levels: Any, sizes: Any, plan: Any, share_outside: float) -> None:
    """If many points are far out, the median distance was one between ties, and says nothing of the scale."""
    set_frame(view, view.centre, view.band / _PROBE_BANDS)
    view.usual_size = max(share_outside, 0.0)
    view.unsure = view.flat or share_outside > _TIED_SHARE / 2
    if share_outside > _TIED_SHARE:
        ask(view, asked.GAP, round(plan.gap_size / min(share_outside, 1.0)))
    else:
        _begin_watching(view, levels, sizes, plan)


@part
def take_gap(view: Any, levels: Any, sizes: Any, plan: Any, gap: float) -> None:
    adopt_gap(view, plan, gap)
    _begin_watching(view, levels, sizes, plan)


@part
def adopt_gap(view: Any, plan: Any, gap: float) -> None:
    """Make the gap the band, if it is far wider."""
    if gap > 6 * view.band:
        view.tied, view.flat, view.steps = True, False, 0
        set_frame(view, view.centre, gap * plan.tiedb)


@part
def _begin_watching(view: Any, levels: Any, sizes: Any, plan: Any) -> None:
    if view.tied or view.flat:
        view.usual_size = min(view.usual_size, 0.6)
    else:
        view.usual_size = 0.5 + 0.27 * (1.45 - plan.band)
    if plan.watches_level and view.band < 1.5 * plan.min_change:
        view.usual_size *= view.band / (1.5 * plan.min_change)
        view.tied = view.flat = False
        set_frame(view, view.centre, 1.5 * plan.min_change)
    view.stage, view.usual_count = WATCHING, 2
    view.age = view.steps = view.strain = view.doubt = view.sign = view.jump = 0
    view.calm = 255
    tracks.clear(levels)
    tracks.clear(sizes)
    ask(view, asked.BLOCK, plan.block_size)
