"""What the analysis does with each release, and so what it asks for next."""

from typing import Any

from cpd_flow.core.adaptive import request as asked
from cpd_flow.core.adaptive.analysis import changes, evidence, learning, steering
from cpd_flow.core.adaptive.analysis import track as tracks
from cpd_flow.core.adaptive.analysis.view import LEARNING, WAITING, share_inside
from cpd_flow.core.jit import part


@part
def take_median(
    view: Any, levels: Any, sizes: Any, scratch: Any, plan: Any, value: float, needs_profile: bool
) -> None:
    if view.stage == WAITING:
        if view.kind == asked.NEAR:
            changes.take_near(view, levels, sizes, scratch, plan, value)
        elif view.kind == asked.CENTRE:
            changes.take_far_centre(view, plan, value)
        elif view.kind == asked.GAP:
            changes.take_gap(view, plan, value)
        else:
            changes.take_spread(view, plan, value)
    elif view.kind == asked.SPREAD:
        learning.take_spread(view, plan, value, needs_profile)
    elif view.kind == asked.GAP:
        learning.take_gap(view, levels, sizes, plan, value)
    else:
        learning.take_centre(view, plan, value)


@part
def take_block(
    view: Any, levels: Any, sizes: Any, scratch: Any, plan: Any, score: float, size: float
) -> None:
    """`score` and `size` are the block's noisy mean score and mean absolute score."""
    if view.stage == LEARNING:
        learning.take_probe(view, levels, sizes, plan, size)
        return
    steering.note_block(view, size)
    tracks.push(levels, score / share_inside(view))
    if view.stage == WAITING:
        changes.take_waiting_block(view, levels, sizes, scratch, plan)
        return

    testing = view.age > plan.settle
    spread_ratio, spread_scale = 0.0, 0
    if plan.watches_spread:
        tracks.push(sizes, size)
        tracks.add_up(sizes, scratch)
        tracks.learn_wander(sizes, scratch, plan, evidence.size_variance(plan), testing)
        if view.age > 2 * plan.settle:
            spread_ratio, spread_scale = evidence.of_spread(view, sizes, scratch, plan)

    variance = evidence.level_variance(view, plan)
    tracks.add_up(levels, scratch)
    tracks.learn_wander(levels, scratch, plan, variance, testing)
    ratio, scale = evidence.of_level(view, levels, scratch, plan) if testing else (0.0, 0)
    if abs(ratio) > 1:
        changes.begin_shift(view, levels, sizes, scratch, plan, 1 if ratio > 0 else -1, scale)
    elif spread_ratio < -1 or (spread_ratio > 1 and abs(ratio) < 0.6):  # a shift raises the sizes too
        tracks.add_up(sizes, scratch)
        changes.begin_spread_change(view, sizes, scratch, plan, 1 if spread_ratio > 0 else -1, spread_scale)
    else:
        steering.learn_size(view)
        if abs(ratio) < plan.hold or scratch.wander[0] > 0.2:
            steering.follow_level(view, levels, scratch, plan, variance)
        wander = max(scratch.wander[0], scratch.wander[1])
        steering.fit_band(
            view,
            levels,
            sizes,
            plan,
            wander,
            evidence.size_variance(plan),
            abs(spread_ratio) > 0.4 or abs(ratio) > plan.hold,
        )
        if steering.is_lost(view):
            learning.start(view, plan)
