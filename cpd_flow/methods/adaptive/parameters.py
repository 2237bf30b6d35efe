"""The *plan* of `adaptive`: the sizes of its releases, their noise, and how surprising a change must be.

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
from cpd_flow.methods.adaptive import constants

LONGEST_PERIOD = 1e12  # in points
_PATIENCE = 500  # points, at an epsilon of 1 or more
_MIN_SURPRISE = 5.0  # the bar's formula is for the far tail

PLAN = np.dtype(
    [
        ("whole", np.int64),  # the score of a point that is one band or more above the centre
        ("has_noise", np.int64),
        ("scale_bits", np.int64),  # a sum's noise has the scale 2 ** scale_bits
        ("base", np.float64),  # see `median`
        ("noise", np.float64),  # the scale of the noise on a block's mean score
        *((f"{kind}_size", np.int64) for kind in ("block", "centre", "spread", "gap", "part", "look")),
        ("tick", np.float64),  # in blocks; see `constants`
        ("settle", np.int64),  # blocks up to the first test
        ("step", np.int64),  # readings in a point
        ("has_blanks", np.int64),  # whether points come from a counter
        ("watches_level", np.int64),
        ("watches_spread", np.int64),
        ("direction", np.int64),  # 1 for up, -1 for down, and 0 for both
        ("min_change", np.float64),
        ("least_band", np.float64),  # a change of `min_change` must fit inside the band
        ("aimed_size", np.float64),  # the mean absolute score that the band is steered to
        ("summaries", np.int64),
        ("has_season", np.int64),
        ("has_calendar", np.int64),  # whether keys have a row for a cycle that is worked out
        ("finds_cycles", np.int64),
        ("finds_totals", np.int64),
        ("has_timezone", np.int64),
        ("reads_local_time", np.int64),  # whether the kernel is given each reading's local time
        ("period_points", np.float64),  # the season as a count, or else 0
        ("period_seconds", np.float64),  # the season as a duration, or else 0
        ("surprises", np.float64, constants.SCALES.shape),  # minus the logarithm of a test's false alarms
    ]
)


@lru_cache(maxsize=256)
def plan_for(settings: Settings, summaries: bool = False) -> NDArray[np.void]:
    """Work out the plan for these settings, as an array of one `PLAN` record."""
    epsilon, plans = budget.per_point(settings), np.zeros(1, PLAN)
    for name, value in (
        _noise(epsilon) | _sizes(epsilon) | _watching(settings) | _season(settings) | _search(settings)
    ).items():
        plans[name] = value
    plan = plans[0]
    plan["noise"] = 2.0 ** plan["scale_bits"] / plan["whole"] / plan["block_size"] if plan["has_noise"] else 0
    plan["summaries"], plan["surprises"] = summaries, _surprises(plan, settings.false_alarm_every)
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
    return max(constants.SMALLEST_BLOCK, round(constants.BLOCK_POINTS / min(epsilon, math.sqrt(epsilon))))


def _sizes(epsilon: float) -> dict[str, float]:
    block, useful = block_size_at(epsilon), min(epsilon, constants.AMPLE_EPSILON)
    tick = max(1.0, constants.BLOCK_POINTS / block)
    return {
        "block_size": block,
        "centre_size": math.ceil(constants.CENTRE_POINTS / useful),
        "spread_size": math.ceil(constants.SPREAD_POINTS / useful),
        "gap_size": math.ceil(constants.GAP_POINTS / useful),
        "part_size": math.ceil(constants.PART_POINTS / useful),
        "look_size": 2 * math.ceil(constants.LOOK_BLOCKS * block / 2),
        "tick": tick,
        "settle": round(constants.SETTLE * tick),
    }


def _watching(settings: Settings) -> dict[str, Any]:
    level, spread = settings.watch != "spread", settings.watch in ("spread", "any")
    return {
        "step": _step(settings),
        "has_blanks": settings.counter and settings.transform != "exp",  # that makes true rates as large
        "watches_level": level,
        "watches_spread": spread,
        "direction": {"up": 1, "down": -1, "both": 0}[settings.direction],
        "min_change": settings.min_change,
        "least_band": min(1.5 * settings.min_change, 1e300) if level else 0.0,
        "aimed_size": constants.AIMED_SIZE_FOR_SPREAD if spread else constants.AIMED_SIZE,
    }


def _step(settings: Settings) -> int:
    return 2 if settings.watch == "trend" else 1


def _season(settings: Settings) -> dict[str, float]:
    if isinstance(settings.cycle, int):
        return {"has_season": True, "period_points": settings.cycle / _step(settings)}
    if settings.cycle is not None:
        return {"has_season": True, "period_seconds": durations.seconds(settings.cycle)}
    return {}


def _search(settings: Settings) -> dict[str, bool]:
    """What a key may work out for itself.

    A pool compares summaries, so its members must not change theirs.
    """
    has_calendar, is_alone = settings.season is None, settings.pool_by is None
    is_described = settings.counter or settings.cycle or settings.min_change or settings.transform
    return {
        "has_calendar": has_calendar,
        "finds_cycles": has_calendar and is_alone,
        "finds_totals": settings.chooses_what_to_watch and is_alone and not is_described,
        "has_timezone": settings.timezone is not None,
        "reads_local_time": isinstance(settings.cycle, str)
        or (has_calendar and settings.timezone is not None),
    }


def _surprises(plan: Any, false_alarm_every: float) -> NDArray[np.float64]:
    """Share the false alarms among the tests that follow a block.

    The tests of a long scale overlap, so one false alarm takes several of them, and each may be less strict.
    """
    watches = (plan["watches_level"] + plan["watches_spread"]) * (1 if plan["direction"] else 2)
    tests = false_alarm_every / (plan["block_size"] * plan["step"]) * watches
    surprises = math.log(tests) + constants.OVERLAP - np.log(constants.SCALES / 2) / 2
    surprises[constants.SHORT_SCALES :] += constants.LONG_SURPRISE
    # Rounding hides the last bits, in which processors' logarithms may differ.
    return np.asarray(np.ceil(np.maximum(surprises, _MIN_SURPRISE) * 64) / 64)


@subroutine
def profile_shape(period: float, part_size: int) -> tuple[int, int]:
    """How many parts a first profile has, and how many points each takes.

    A short period takes many cycles to fill its parts. They are few, so each may fail a little more often.
    """
    filled = int(period * constants.PROFILE_CYCLES / part_size)
    parts = min(max(filled, constants.MIN_PARTS), constants.MAX_PARTS, max(2, round(period)))
    return parts, part_size if parts > constants.MIN_PARTS else math.ceil(0.7 * part_size)


@subroutine
def settling(plan: Any, period: float) -> int:
    """The points from a key's first block to its first test. `period` is 0 unless it awaits a profile."""
    span = plan["block_size"] * (constants.WATCHED_ONE_IN if period else 1)
    return int(span * max(plan["settle"], int(period / span) + 1))


@subroutine
def profiling(plan: Any, period: float, offered: int) -> int:
    """The points from a first profile that has been offered so many, to the first test after it."""
    parts, size = profile_shape(period, plan["part_size"])
    gathering = max(0.0, max(parts * size, period) - offered) / (1 - 1 / constants.WATCHED_ONE_IN)
    return int(math.ceil(gathering) + plan["spread_size"] + settling(plan, 0.0))


def buffer_size(plan: Any) -> int:
    """The most cells that a median holds at once."""
    period = plan["period_points"] or LONGEST_PERIOD
    parts, size = profile_shape(period, plan["part_size"]) if plan["has_season"] else (0, 0)
    return int(max(plan["centre_size"], parts * size))


def learning_lengths(settings: Settings, interval: float | None = None) -> tuple[int, int]:
    """About how many readings (or bins) a key takes to watch for large steps, and to watch in full.

    A season that is a duration is counted at its shortest, unless the seconds between points are known.
    """
    interval = interval if settings.every is None else durations.seconds(settings.every)
    if isinstance(settings.cycle, str) and interval:
        count = round(durations.seconds(settings.cycle) / interval)
        settings = replace(settings, season=min(max(2, count), 10**9))
    plan = plan_for(settings)[0]
    period = (plan["period_points"] or constants.MIN_PARTS) if plan["has_season"] else 0.0
    learning, step = int(plan["centre_size"] + plan["spread_size"]), int(plan["step"])
    first = learning + settling(plan, period)
    full = learning + profiling(plan, period, 0) if period else first
    return min(first, full) * step, full * step


def patience(settings: Settings) -> int:
    return round(_PATIENCE * budget.slowness(settings)) * _step(settings)
