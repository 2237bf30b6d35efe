"""`plan --method pooled`: what pools of a given size can catch, measured on simulated members."""

import math
import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cpd_flow.core import durations
from cpd_flow.core.plurals import plural
from cpd_flow.core.settings import Settings
from cpd_flow.methods.pooled import accounting
from cpd_flow.methods.pooled.offline import KeySeries, rehearse
from cpd_flow.methods.pooled.rules import LONGEST, rules_for
from cpd_flow.methods.pooled.status import is_too_small
from cpd_flow.tuning.words import columns

USUAL = {"pool_by": "pool", "every": "1h", "protect": "1d"}
SHIFTS, RUNS, WITHIN = (0.25, 0.5, 1.0, 2.0), 20, 2 * LONGEST

_OF_USE = 4.5  # with so many members for each unit of noise, a step of one sigma is caught within a few bins
_MAX_MEMBERS, _MAX_POOLS, _LONGEST_SEASON = 500, 6, 24  # larger ones are cut down to these for simulation
_LEVEL = 10.0  # of a simulated member, in sigmas


@dataclass(frozen=True)
class PoolPlan:
    settings: Settings
    pools: int
    members: int
    catches: list[tuple[float, float, float | None]]  # a shift, the share caught, the median delay in bins

    def record(self) -> dict[str, Any]:
        settings = self.settings
        return {
            "method": settings.method,
            "epsilon": settings.epsilon if math.isfinite(settings.epsilon) else None,
            "pools": self.pools,
            "members": self.members,
            "least_members": least_of_use(settings),
            "blind_bins": rules_for(settings).period,
            "catches": [dict(zip(("shift", "caught", "delay"), one, strict=True)) for one in self.catches],
        }

    def lines(self) -> Iterator[str]:
        settings, rules = self.settings, rules_for(self.settings)

        def length(bins: float) -> str:
            return f"{plural(round(bins), 'bin')} ({durations.roughly(rules.start_of(bins))})"

        yield (
            f"{plural(self.pools, 'pool')} of {plural(self.members, 'member')}, in bins of {settings.every}, "
            f"at epsilon {settings.epsilon:g}.\nA step of 1σ is as large as the noise of a member's bins.\n"
        )
        rows = [
            [f"{shift:g}σ", f"{share:.0%}", length(delay) if delay else "-"]
            for shift, share, delay in self.catches
        ]
        yield from columns([["A pool steps by", f"Caught in {WITHIN} bins", "Median delay"], *rows], left=1)
        yield f"\nEach row is from {RUNS} runs in normal noise."
        if self.members < rules.least or is_too_small(rules, self.members):
            yield "These pools are too small to show anything. With adaptive and pool_by, 20 can do."
        yield f"The least size that is of use at this epsilon is about {least_of_use(settings):,} members."
        yield f"A pool is blind for {plural(rules.period, 'bin')} at its start, and never after a change."


def least_of_use(settings: Settings) -> int:
    """Estimate the fewest members with which a pool is useful at this epsilon."""
    rules = rules_for(settings)
    return max(rules.least, math.ceil(_OF_USE * accounting.deviation(rules)))


def plan_pools(
    settings: Settings, pools: int, members: int, shifts: tuple[float, ...], advance: Callable[[], None]
) -> PoolPlan:
    """Try each shift on simulated pools, and call `advance` after each run.

    To save time, it runs fewer pools and a shorter season than were asked for, and runs a large pool as a
    smaller one with the same privacy noise. None of that makes a step easier to catch.
    """
    size, rules = min(members, max(_MAX_MEMBERS, settings.pool_least or 0)), rules_for(settings)
    simulated = replace(
        settings, protect=settings.every or 1, timezone=None, season=min(rules.period, _LONGEST_SEASON),
        counter=False, counter_kind="rising", member_by=None, min_change=0.0,
    )  # fmt: skip
    if deviation := accounting.deviation(rules) * size / members:
        shorter = rules_for(simulated)
        rho = (accounting.sensitivity(shorter, shorter.span) / deviation) ** 2 / 2
        simulated = replace(simulated, epsilon=max(1e-9, accounting.epsilon_of(rho)))
    catches = []
    for shift in shifts:
        delays = []
        for seed in range(RUNS):
            delays += _delay(simulated, min(pools, _MAX_POOLS), size, shift, seed)
            advance()
        catches.append((shift, len(delays) / RUNS, statistics.median(delays) if delays else None))
    return PoolPlan(settings, pools, members, catches)


def _delay(settings: Settings, pools: int, size: int, shift: float, seed: int) -> list[int]:
    """Step one pool, and return a list of the delay in bins, counting the alarm's own. A miss gives []."""
    rules, direction = rules_for(settings), "down" if settings.direction == "down" else "up"
    at, label = rules.reach + 2 * LONGEST, settings.pool_by or ""
    values = np.random.default_rng(seed).normal(_LEVEL, size=(pools * size, at + WITHIN))
    values[::pools, at:] += shift if direction == "up" else -shift
    times = rules.start_of(1) * np.arange(at + WITHIN, dtype=np.float64)
    series = [
        KeySeries(str(number), {label: str(number % pools)}, series, times)
        for number, series in enumerate(values)
    ]
    alarms = [event for event in rehearse(settings, series, seed)[1] if event.type == "alarm"]
    found = [one for one in alarms if (one.key, one.direction) == (f"{label}=0", direction)]
    return [one.detected_index + 1 - at for one in found if one.detected_index >= at][:1]
