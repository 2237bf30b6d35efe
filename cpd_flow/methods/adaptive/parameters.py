"""The *plan* of `adaptive`: the sizes of its releases, their noise, and the bars that a change must pass.

All of it follows from the settings alone. It is held in one NumPy record, so that kernels can read it.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core import budget, durations
from cpd_flow.core.jit import subroutine
from cpd_flow.core.settings import Settings
from cpd_flow.methods.adaptive import bars

# Points in each kind of release when epsilon for each point is 1. They shrink no further past `_AMPLE`.
# A median of n points on a grid of g cells lands outside the data with a chance of about g * exp(-n / 4).
_SIZES = {
    "centre_size": 120,
    "spread_size": 70,
    "wide_size": 56,
    "gap_size": 64,
    "near_size": 52,
    "part_size": 72,
}
_AMPLE = 5.0
_BLOCK, _SMALLEST_BLOCK = 20, 8  # at 20 points, the noise on a block's mean is about that of its readings

_PATIENCE = 500  # points, at an epsilon of 1 or more
SETTLE = 6  # blocks up to the first test
_MEMORY, _MEMORY_POINTS = 100, 1800  # wander is remembered for so many blocks, or points if that is longer
_LONG_SHARE = 0.25  # a long scale may raise this share of a short scale's false alarms
MIN_PARTS, MAX_PARTS, CYCLES = 24, 96, 4  # of a season's first profile
WATCHED_ONE_IN = 4  # while that profile is gathered, one point in this many goes to the blocks
LONGEST_PERIOD = 1e12  # in points

PLAN = np.dtype(
    [
        ("whole", np.int64),  # the score of a point that is one band or more above the centre
        ("has_noise", np.int64),
        ("scale_bits", np.int64),  # a sum's noise has the scale 2 ** scale_bits
        ("base", np.float64),  # see `median`
        ("noise_variance", np.float64),  # of a block's mean score
        ("block_size", np.int64),
        *((name, np.int64) for name in _SIZES),
        ("memory", np.int64),
        ("step", np.int64),  # readings in a point
        ("watches_level", np.int64),
        ("watches_spread", np.int64),
        ("direction", np.int64),  # 1 for up, -1 for down, and 0 for both
        ("min_change", np.float64),
        ("least_band", np.float64),  # a change of `min_change` must fit inside the band
        ("aimed_size", np.float64),  # the mean absolute score that the band is steered to
        ("summaries", np.int64),
        ("has_season", np.int64),
        ("period_points", np.float64),  # the season as a count, or else 0
        ("period_seconds", np.float64),  # the season as a duration, or else 0
        ("bars", np.float32, bars.SHAPE),
        ("joint_bars", np.float32, (bars.JOINT, *bars.SHAPE[1:])),  # with the absolute scores as evidence too
    ]
)


@lru_cache(maxsize=256)
def plan_for(settings: Settings, summaries: bool = False) -> NDArray[np.void]:
    """Work out the plan for these settings, as an array of one `PLAN` record."""
    epsilon = budget.per_point(settings)
    values = _noise(epsilon) | _sizes(epsilon) | _watching(settings) | _season(settings)
    plans = np.zeros(1, PLAN)
    for name, value in (values | _bars(settings, values) | {"summaries": summaries}).items():
        plans[name] = value
    return plans


def _noise(epsilon: float) -> dict[str, Any]:
    """Size the noise, rounding so that 2 * whole / 2 ** scale_bits and -2 * log(base) are at most epsilon."""
    base = (math.ceil(math.exp(-min(epsilon, 64) / 2) * 2**40) + 1) / 2**40
    if math.isinf(epsilon):
        return {"whole": 2**14, "has_noise": False, "scale_bits": 0, "base": base}
    fraction, exponent = math.frexp(min(epsilon, 2**14))
    return {"whole": int(fraction * 2**15), "has_noise": True, "scale_bits": 16 - exponent, "base": base}


def block_size_at(epsilon: float) -> int:
    """Return the number of points in a block, given the epsilon for each point."""
    return max(_SMALLEST_BLOCK, round(_BLOCK / min(epsilon, math.sqrt(epsilon))))


def _sizes(epsilon: float) -> dict[str, int]:
    block = block_size_at(epsilon)
    sizes = {name: math.ceil(size / min(epsilon, _AMPLE)) for name, size in _SIZES.items()}
    return sizes | {
        "memory": max(_MEMORY, _MEMORY_POINTS // block),
        "block_size": block,
        "near_size": max(sizes["near_size"], 2 * block),
    }


def _watching(settings: Settings) -> dict[str, Any]:
    level, spread = settings.watch != "spread", settings.watch in ("spread", "any")
    return {
        "step": _step(settings),
        "watches_level": level,
        "watches_spread": spread,
        "direction": {"up": 1, "down": -1, "both": 0}[settings.direction],
        "min_change": settings.min_change,
        "least_band": min(1.5 * settings.min_change, 1e300) if level else 0.0,
        # A band of 1.25 sigmas is best for small shifts. One of 1.7 leaves room for the spread to grow.
        "aimed_size": 0.45 if spread else 0.555,
    }


def _step(settings: Settings) -> int:
    return 2 if settings.watch == "trend" else 1


def _season(settings: Settings) -> dict[str, float]:
    if isinstance(settings.season, int):
        return {"has_season": True, "period_points": settings.season / _step(settings)}
    if settings.season is not None:
        return {"has_season": True, "period_seconds": durations.seconds(settings.season)}
    return {}


def _bars(settings: Settings, values: dict[str, Any]) -> dict[str, Any]:
    """False alarms are shared among the tests that follow a block.

    Tests overlap, and the more so at long scales, so one false alarm takes several of them. `overlap` comes
    from simulation.
    """
    size = values["block_size"]
    noise = 2 ** values["scale_bits"] / values["whole"] / size * values["has_noise"]
    tests = bars.SHORT * (values["watches_level"] + values["watches_spread"]) * (2 - abs(values["direction"]))
    overlap = 0.72 * np.sqrt(bars.SCALES) * np.where(np.arange(len(bars.SCALES)) < bars.SHORT, 1, _LONG_SHARE)
    chances = np.minimum(0.01, overlap * size * values["step"] / settings.false_alarm_every / tests)
    return {
        "noise_variance": 2 * noise**2,
        "bars": bars.chance_bars(chances, size, noise),
        "joint_bars": bars.chance_bars(chances[: bars.JOINT], size, noise, bars.SIZE_WEIGHT),
    }


@subroutine
def profile_shape(period: float, part_size: int) -> tuple[int, int]:
    """How many parts a first profile has, and how many points each takes.

    A short period takes many cycles to fill its parts. They are few, so each may fail a little more often.
    """
    parts = min(max(int(period * CYCLES / part_size), MIN_PARTS), MAX_PARTS, max(2, round(period)))
    return parts, part_size if parts > MIN_PARTS else math.ceil(0.7 * part_size)


def buffer_size(plan: Any) -> int:
    """The most cells that a median holds at once."""
    period = plan["period_points"] or LONGEST_PERIOD
    parts, size = profile_shape(period, plan["part_size"]) if plan["has_season"] else (0, 0)
    return int(max(plan["centre_size"], plan["near_size"], parts * size))


def learning_lengths(settings: Settings, interval: float | None = None) -> tuple[int, int]:
    """About how many readings (or bins) a key takes to watch for large steps, and to watch in full.

    A season that is a duration is counted at its shortest, unless the seconds between points are known.
    """
    interval = interval if settings.every is None else durations.seconds(settings.every)
    if isinstance(settings.season, str) and interval:
        count = round(durations.seconds(settings.season) / interval)
        settings = replace(settings, season=min(max(2, count), 10**9))
    sizes, season = _sizes(budget.per_point(settings)), _season(settings)
    scale, settle = sizes["spread_size"] + sizes["wide_size"], SETTLE * sizes["block_size"]
    learned, step = sizes["centre_size"] + scale, _step(settings)
    if not season:
        return (learned + settle) * step, (learned + settle) * step
    period = season.get("period_points", MIN_PARTS)
    parts, size = profile_shape(period, sizes["part_size"])
    profile = math.ceil(max(parts * size, period) * WATCHED_ONE_IN / (WATCHED_ONE_IN - 1))
    full = learned + profile + scale + settle
    return min(full, learned + math.ceil(max(settle * WATCHED_ONE_IN, period))) * step, full * step


def patience(settings: Settings) -> int:
    return round(_PATIENCE * budget.slowness(settings)) * _step(settings)
