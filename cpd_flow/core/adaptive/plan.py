"""Everything that follows from the settings alone: the sizes of releases, their noise, and the bars."""

import math
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core import budget, durations
from cpd_flow.core.adaptive import bars

if TYPE_CHECKING:
    from cpd_flow.core.settings import Settings

# Points in each kind of release, at an epsilon of 1 for each point. They shrink no further past `_AMPLE`.
_SIZES = {
    "centre_size": 120,
    "spread_size": 70,
    "probe_size": 56,
    "gap_size": 64,
    "near_size": 52,
    "part_size": 48,
}
_AMPLE = 5.0
_BLOCK, _SMALLEST_BLOCK = 18, 8

SETTLE = 10  # blocks before the first test
FEWEST_PARTS, MOST_PARTS, CYCLES = 24, 96, 4  # of a season's first profile
SIZE_WEIGHT = 0.75  # how much a rise in the absolute scores counts as evidence of a shift
_OVERLAP = 2.0  # tests share blocks, so that a false alarm takes about this many of them to pass

TUNE = dict(
    kappa=4.5,
    z=1.0,
    young=1.8,
    ra=4.0,
    rb=0.0,
    memory=48.0,
    carry=1.0,
    few=2.0,
    dead=0.25,
    room=0.75,
    doubt=0.15,
    absorb=8.0,
    temper=1.3,
    early=4.0,
    cap=16.0,
    settle=10.0,
    alone=0.7,
    tv=0.15,
    a=0.0,
    b=0.0,
    rmin=1.0,
    always=0.0,
    cross=0.0,
    crosscap=0.5,
    rho=0.0,
    overlap=2.0,
    gamma=0.0,
    bexp=0.75,
    lo=0.38,
    hi=0.62,
    band=1.45,
    ypow=2.0,
    back=12.0,
    vs=0.85,
    mpow=1.0,
    keep=1.0,
    tiedb=1.0,
    narrow=0.8,
)

TUNE |= dict(echo=0.08, echocap=0.4, hold=0.5, misfit=1.0, wide=1.7, tshare=0.1)
TUNE |= {
    "kappa": 5.6,
    "z": 2.52,
    "a": 0.13,
    "young": 2.03,
    "ypow": 1.8,
    "ra": 5.5,
    "rb": 0.0,
    "memory": 100.19,
    "mpow": 1.08,
    "carry": 1.12,
    "few": 2.1,
    "always": 0,
    "cross": 0.45,
    "crosscap": 0.64,
    "rho": 0.58,
    "dead": 0.31,
    "room": 0.92,
    "doubt": 0.15,
    "tv": 0.1,
    "absorb": 14,
    "early": 2.6,
    "cap": 25.61,
    "rmin": 0,
    "bexp": 0.52,
    "back": 8,
    "tiedb": 1.11,
    "band": 1.2,
    "narrow": 0.88,
    "lo": 0.49,
    "hi": 0.73,
    "overlap": 1.1,
    "gamma": 0.7,
}

PLAN = np.dtype(
    [
        ("whole", np.int64),  # the score of a point that is one band or more above the centre
        ("has_noise", np.int64),
        ("scale_bits", np.int64),  # a sum's noise has the scale 2 ** scale_bits
        ("base", np.float64),  # see `median`
        ("noise_variance", np.float64),  # of a block's mean score
        ("block_size", np.int64),
        *((name, np.int64) for name in _SIZES),
        ("step", np.int64),  # readings in a point
        ("watches_level", np.int64),
        ("watches_spread", np.int64),
        ("direction", np.int64),  # 1 for up, -1 for down, and 0 for both
        ("min_change", np.float64),
        ("summaries", np.int64),
        ("period_points", np.float64),  # the season as a count, or else 0
        ("period_seconds", np.float64),  # the season as a duration, or else 0
        *((name, np.float64) for name in TUNE),
        ("bars", np.float32, bars.SHAPE),
        ("joint_bars", np.float32, bars.SHAPE),  # with the absolute scores as evidence too
    ],
    align=True,
)


@lru_cache(maxsize=256)
def plan_for(settings: "Settings", summaries: bool = False) -> NDArray[np.void]:
    """An array of one `PLAN`."""
    epsilon = budget.per_point(settings)
    plans = np.zeros(1, PLAN)
    plan: Any = plans[0]
    for name, value in (TUNE | _noise(epsilon) | _sizes(epsilon) | _season(settings)).items():
        plan[name] = value
    plan["step"] = _step(settings)
    plan["watches_level"] = settings.watch != "spread"
    plan["watches_spread"] = settings.watch in ("spread", "any")
    plan["direction"] = {"up": 1, "down": -1, "both": 0}[settings.direction]
    plan["min_change"], plan["summaries"] = settings.min_change, summaries

    if plan["watches_spread"]:
        plan["band"] = plan["wide"]
        plan["lo"], plan["hi"] = 0.3, 0.6
    size = int(plan["block_size"])
    noise = 2.0 ** plan["scale_bits"] / plan["whole"] / size * plan["has_noise"]
    tests = len(bars.SCALES) * (plan["watches_level"] + plan["watches_spread"]) * (2 - abs(plan["direction"]))
    chance = np.minimum(
        0.01,
        TUNE["overlap"]
        * (0.7 + 0.3 * min(epsilon, 1))
        * (bars.SCALES / 2) ** TUNE["gamma"]
        * size
        * plan["step"]
        / settings.false_alarm_every
        / tests,
    )
    plan["noise_variance"] = 2 * noise**2
    plan["bars"] = bars.chance_bars(chance, size, noise)
    plan["joint_bars"] = bars.chance_bars(chance, size, noise, SIZE_WEIGHT)
    return plans


def _noise(epsilon: float) -> dict[str, Any]:
    """Both are rounded towards more privacy: 2 * whole / 2 ** scale_bits and -2 * log(base) are at most epsilon."""
    base = (math.ceil(math.exp(-min(epsilon, 64) / 2) * 2**40) + 1) / 2**40
    if math.isinf(epsilon):
        return {"whole": 2**14, "has_noise": False, "base": base}
    fraction, exponent = math.frexp(min(epsilon, 2**14))
    return {"whole": int(fraction * 2**15), "has_noise": True, "scale_bits": 16 - exponent, "base": base}


def _sizes(epsilon: float) -> dict[str, int]:
    block = max(_SMALLEST_BLOCK, round(_BLOCK / (epsilon if epsilon <= 1 else epsilon ** TUNE["bexp"])))
    sizes = {name: math.ceil(size / min(epsilon, _AMPLE)) for name, size in _SIZES.items()}
    return sizes | {"block_size": block, "near_size": max(sizes["near_size"], 2 * block)}


def _step(settings: "Settings") -> int:
    return 2 if settings.watch == "trend" else 1


def _season(settings: "Settings") -> dict[str, float]:
    if isinstance(settings.season, int):
        return {"period_points": settings.season / _step(settings)}
    return {} if settings.season is None else {"period_seconds": durations.seconds(settings.season)}


def buffer_size(plan: Any) -> int:
    """The most cells that a median holds at once."""
    parts = min(MOST_PARTS, math.ceil(plan["period_points"])) or MOST_PARTS * bool(plan["period_seconds"])
    return int(max(plan["centre_size"], parts * plan["part_size"]))


def warm_up(settings: "Settings") -> int:
    """About how many readings (or bins) a key takes before it can first raise an alarm.

    Tied readings take up to twice as many. A season that is a duration is counted at its shortest.
    """
    sizes, period = _sizes(budget.per_point(settings)), _season(settings)
    points = sizes["centre_size"] + sizes["spread_size"] + sizes["probe_size"] + SETTLE * sizes["block_size"]
    if period:
        length, each = period.get("period_points", FEWEST_PARTS), sizes["part_size"]
        parts = min(max(length * CYCLES // each, FEWEST_PARTS), MOST_PARTS, math.ceil(length))
        points += math.ceil(max(parts * each, length)) + sizes["spread_size"]
    return points * _step(settings)
