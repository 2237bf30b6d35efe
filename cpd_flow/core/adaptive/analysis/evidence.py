"""Whether the latest blocks show a change. A *ratio* is a contrast over its bar, so it fires above 1."""

import math
from typing import Any

from cpd_flow.core.adaptive.analysis import track as tracks
from cpd_flow.core.adaptive.analysis.view import is_coarse, score_variance, share_inside, sigma_for
from cpd_flow.core.adaptive.bars import REFERENCES, SCALES
from cpd_flow.core.adaptive.plan import SIZE_WEIGHT
from cpd_flow.core.jit import part

_SIZE_VARIANCE = 0.25  # no number between 0 and 1 varies more


@part
def level_variance(view: Any, plan: Any) -> float:
    """Of one block's level, in bands, for independent readings."""
    return float((score_variance(view) / plan.block_size + plan.noise_variance) / share_inside(view) ** 2)


@part
def size_variance(plan: Any) -> float:
    return float(0.15 / plan.block_size + plan.noise_variance)


@part
def of_level(view: Any, levels: Any, scratch: Any, plan: Any) -> tuple[float, int]:
    """The largest ratio, with its sign, and its scale. The bar rises with chance, wander, youth and doubt."""
    inside, variance = share_inside(view), tracks.variance_number(score_variance(view))
    young = plan.young * sigma_for(view.usual_size) * (plan.settle / view.age) ** plan.ypow
    echo = min(plan.echo * view.jump, plan.echocap) if view.since < 255 else 0.0
    misfit = view.misfit * plan.misfit * min(1.0, sigma_for(view.usual_size))
    best, best_m = 0.0, 0
    for scale in range(len(SCALES)):
        m = SCALES[scale]
        number = tracks.reference(levels, plan, m, 0)
        if number < 0 or m > view.calm:
            break
        r = REFERENCES[number]
        chance = float(plan.bars[scale, number, variance])
        if m <= len(view.recent_sizes) and not (view.tied or view.flat):
            joint = plan.joint_bars[scale, number, variance] - SIZE_WEIGHT * _rise_in_size(view, m)
            chance = max(plan.alone * chance, min(chance, joint))
        chance = chance / inside + _doubt(view, m, r)
        bar = math.sqrt(
            chance**2
            + scratch.wander[scale] ** 2
            + young**2
            + echo**2
            + misfit**2 * min(1.0, view.misfit_span / m)
        )
        ratio = tracks.contrast(scratch, m, r, 0) / max(bar, plan.min_change / view.band + chance / 2)
        if abs(ratio) > abs(best):
            best, best_m = ratio, m
    return best, best_m


@part
def _rise_in_size(view: Any, m: int) -> float:
    """A large shift also moves the points away from the centre, and that sum has noise of its own."""
    total = 0.0
    for place in range(m):
        total += view.recent_sizes[place]
    return float(total / m - view.usual_size)


@part
def _doubt(view: Any, m: int, r: int) -> float:
    """Levels from before and after a move of the centre or band may disagree a little, with no change."""
    age = view.doubt_age
    return float(view.doubt * (age / m if age < m else max(0.0, 1 - (age - m) / r)))


@part
def of_spread(view: Any, sizes: Any, scratch: Any, plan: Any) -> tuple[float, int]:
    """The same for the mean absolute scores."""
    variance = tracks.variance_number(_SIZE_VARIANCE if is_coarse(view) else 0.2)
    best, best_m = 0.0, 0
    for scale in range(len(SCALES)):
        m = SCALES[scale]
        number = tracks.reference(sizes, plan, m, 0)
        if number < 0:
            break
        now, then = tracks.mean(scratch, 0, m), tracks.mean(scratch, m, REFERENCES[number])
        ratio = (now - then) / math.sqrt(plan.bars[scale, number, variance] ** 2 + scratch.wander[scale] ** 2)
        large_enough = abs(sigma_for(now) - sigma_for(then)) * view.band >= plan.min_change
        if abs(ratio) > abs(best) and large_enough:
            best, best_m = ratio, m
    return best, best_m
