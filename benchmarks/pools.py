"""What pools catch, and how often they are wrong: python -m benchmarks.pools [DATA]"""

import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.tables import table
from cpd_flow import Settings
from cpd_flow.methods.pooled.offline import KeySeries, rehearse

RUNS, WITHIN, HOUR = 60, 48, 3600.0
POOLED = Settings(epsilon=2, method="pooled", pool_by="pool", every="1h", protect="1d")
DAILY = replace(POOLED, season="1d")
ON_SUMMARIES = Settings(epsilon=1, method="adaptive", pool_by="pool", pool_every="20s")
HEADER = ["Work", "Caught", "Median delay", "Change-point off by", "Another pool blamed"]

# From a generator: each member's readings, its pool, and the first reading of pool 0's change.
Case = Callable[[np.random.Generator], tuple[np.ndarray, np.ndarray, int]]


def events_of(settings: Settings, values: np.ndarray, pools: np.ndarray, interval: float, seed: int) -> list:
    """NaN is a reading that never came."""
    times = interval * np.arange(values.shape[1])
    series = [
        KeySeries(str(number), {"pool": str(pools[number])}, own[~np.isnan(own)], times[~np.isnan(own)])
        for number, own in enumerate(values)
    ]
    return rehearse(settings, series, seed)[1]


def row(name: str, settings: Settings, case: Case, interval: float, per_bin: int, unit: str) -> list[str]:
    """The delay counts the bin of the alarm, and is in readings on summaries."""
    delays, errors, blamed, width = [], [], 0, interval * per_bin
    for seed in range(RUNS):
        values, pools, at = case(np.random.default_rng(seed))
        events = events_of(settings, values, pools, interval, seed)
        first = at // per_bin
        alarms = [
            one for one in events if one.type == "alarm" and one.detected_at.timestamp() >= first * width
        ]
        alarms = [one for one in alarms if one.detected_at.timestamp() < (first + WITHIN) * width]
        blamed += any(one.key != "pool=0" for one in alarms)
        for alarm in [one for one in alarms if one.key == "pool=0"][:1]:
            delays.append(alarm.detected_at.timestamp() / width + 1 - first)
            changes = [one for one in events if one.type == "change_point" and one.alarm_id == alarm.id]
            errors += [abs(one.timestamp.timestamp() / width - first) for one in changes]
    delay = np.median(delays) * (per_bin if unit == "readings" else 1)
    return [
        name,
        f"{len(delays) / RUNS:.0%}",
        f"{delay:g} {unit}",
        f"{np.median(errors):g}",
        f"{blamed / RUNS:.0%}",
    ]


def dealt(homes: np.ndarray, rng: np.random.Generator, gaps: bool) -> tuple[np.ndarray, np.ndarray]:
    values = homes[rng.permutation(len(homes))[: 4 * 134]]
    if gaps:
        values[rng.random(values.shape) < 0.1] = np.nan
        for home in rng.choice(len(values), len(values) // 20, replace=False):
            values[home, rng.integers(values.shape[1] // 2) :] = np.nan
    return values, np.arange(len(values)) % 4


def changed_homes(homes: np.ndarray, factor: float, gaps: bool) -> Case:
    def case(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, int]:
        start, at = 4 * rng.integers(24 * 38), 4 * rng.integers(24 * 6, 24 * 8)
        values, pools = dealt(homes[:, start : start + at + 4 * (WITHIN + 4)], rng, gaps)
        values[pools == 0, at:] *= factor
        return values, pools, at

    return case


def step(members: int, shift: float, at: int, after: int) -> Case:
    def case(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, int]:
        values, pools = rng.normal(size=(4 * members, at + after)), np.arange(4 * members) % 4
        values[pools == 0, at:] += shift
        return values, pools, at

    return case


def untouched(homes: np.ndarray | None) -> list[list[str]]:
    """Simulated pools are allowed one alarm in 1,000 bins, and have no tolerance, so that some are seen."""

    def wandering(rng: np.random.Generator, size: tuple[int, int]) -> np.ndarray:
        values = rng.normal(size=size)
        for column in range(1, size[1]):
            values[:, column] += 0.9 * values[:, column - 1]
        return values

    kinds = {
        "Heavy tails": lambda rng, size: rng.standard_cauchy(size),
        "Ties": lambda rng, size: rng.poisson(0.3, size).astype(float),
        "Autocorrelation": wandering,
    }
    rows, strict = [], replace(POOLED, false_alarm_every=1000, pool_tolerance=0)
    for name, make in kinds.items():
        for settings in (strict, replace(strict, epsilon=float("inf"))):
            runs = (make(np.random.default_rng(seed), (536, 2500)) for seed in range(8))
            found = sum(
                len(events_of(settings, one, np.arange(536) % 4, HOUR, n)[::2]) for n, one in enumerate(runs)
            )
            rows.append(
                [f"{name}, ε = {settings.epsilon:g}", str(found), f"{8 * 4 * (2500 - 72) / 1000:.0f}"]
            )
    for name, gaps in (("Homes", False), ("Homes with gaps", True)) if homes is not None else ():
        runs = (dealt(homes, np.random.default_rng(seed), gaps) for seed in range(40))
        found = sum(len(events_of(DAILY, *one, HOUR / 4, seed)[::2]) for seed, one in enumerate(runs))
        rows.append([name, str(found), f"{40 * 4 * (homes.shape[1] / 4 - 97) / 8760:.0f}"])
    return rows


def main() -> None:
    homes = np.load(Path(sys.argv[1], "homes/homes.npz"))["kwh"].astype(float) if sys.argv[1:] else None
    rows = [
        row(
            f"Homes{' with gaps' * gaps}, {name}", DAILY, changed_homes(homes, factor, gaps), HOUR / 4, 4, "h"
        )
        for gaps in ((False, True) if homes is not None else ())
        for name, factor in {"−25%": 0.75, "+25%": 1.25, "to zero": 0.0}.items()
    ]
    large = step(1000, 0.25, 120, WITHIN + 4)
    rows.append(row("Pools of 1,000, ε = 1, 0.25σ", replace(POOLED, epsilon=1), large, HOUR, 1, "bins"))
    small = step(50, 0.2, 2400, 20 * (WITHIN + 4))
    rows.append(row("Sites of 50 on summaries, ε = 1, 0.2σ", ON_SUMMARIES, small, 1.0, 20, "readings"))
    table("Pools", HEADER, rows)
    table("Pools in which nothing changes", ["Work", "Alarms", "Allowed"], untouched(homes))


if __name__ == "__main__":
    main()
