"""What pools catch, and how often they are wrong: python -m benchmarks.pools [DATA]"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.pool_trials import HOUR, POOLED, Town, caught, changes_in, first, storms
from benchmarks.tables import table
from cpd_flow import Settings

RUNS = 100
ON_SUMMARIES = Settings(epsilon=1, method="adaptive", pool_by="pool", pool_every="20s")


def large_pools(rng: np.random.Generator, runs: int) -> str:
    found = []
    for _ in range(runs):
        bins, pools = rng.normal(20, 1, (4000, 260)), np.arange(4000) % 4
        bins[pools == 0, 200:] += 0.25
        found += first(changes_in(replace(POOLED, epsilon=1), bins, pools, rng), 0, 1, 200, 48)
    return caught(found, 200, runs, "bins")


def sites(rng: np.random.Generator, runs: int, level: float) -> str:
    found = []
    for _ in range(runs):
        values, pools = rng.normal(level, 1, (200, 3440)), np.arange(200) % 4
        values[pools == 0, 2400:] += 0.2
        found += first(changes_in(ON_SUMMARIES, values, pools, rng, 1.0), 0, 1, 120, 48)
    return caught(found, 120, runs, "readings", per_bin=20)


def untouched() -> Iterator[list[str]]:
    """Simulated pools are allowed one alarm in 1,000 bins, so that some are seen."""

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
    rng, pools = np.random.default_rng(0), np.arange(536) % 4
    for name, make in kinds.items():
        for epsilon in (2, float("inf")):
            settings = replace(POOLED, epsilon=epsilon, false_alarm_every=1000)
            found = sum(len(changes_in(settings, make(rng, (536, 2500)), pools, rng, HOUR)) for _ in range(8))
            yield [f"{name}, ε = {epsilon:g}", str(found), f"{8 * 4 * (2500 - 24) / 1000:.0f}"]


def homes_tables(folder: Path, gaps: bool) -> None:
    homes = np.load(folder / "homes/homes.npz")["kwh"].astype(float).reshape(537, -1, 4).sum(axis=2)
    town, title = Town(homes, gaps, RUNS, np.random.default_rng(0)), "Homes with gaps" if gaps else "Homes"
    header = [
        "Use",
        "Caught",
        "Its end",
        "Told as back",
        "Ratio",
        "A bound",
        "In the interval",
        "Other alarms",
    ]
    table(title, header, ([f"×{factor:g}", *town.incident(factor)] for factor in (0.75, 1.25, 0)))
    rows = [
        ["Three blackouts, then the town", town.blackouts()],
        ["Two of four dark", town.two_dark()],
        ["Untouched, in random pools", town.untouched(unlike=False)],
        ["Untouched, in unlike pools", town.untouched(unlike=True)],
    ]
    table(title, ["Work", "Result"], rows)


def main() -> None:
    rng, rows = np.random.default_rng(0), []
    for folder in map(Path, sys.argv[1:2]):
        for gaps in (False, True):
            homes_tables(folder, gaps)
        rows.append(["Storms in real states", storms(folder / "counties", rng, 10)])
    rows.append(["Pools of 1,000, ε = 1, 0.25σ", large_pools(rng, 20)])
    rows += [[f"Sites of 50 at a level of {level}σ, ε = 1, 0.2σ", sites(rng, 60, level)] for level in (0, 20)]
    table("Other pools", ["Work", "Result"], rows)
    table("Pools in which nothing changes", ["Work", "Alarms", "Allowed"], untouched())


if __name__ == "__main__":
    main()
