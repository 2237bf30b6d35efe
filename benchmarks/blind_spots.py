"""Series on which a detector that learns a sensor can go deaf: python -m benchmarks.blind_spots [DATA]

Each has noise of one sigma unless it says otherwise, and `adaptive` is given no setting but epsilon.
"""

import math
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.tables import table
from cpd_flow import Detector, Settings

LENGTH, AT, RUNS = 12_000, 8_000, 200
TIME = np.arange(LENGTH)
AFTER = TIME >= AT
EPSILONS = (1, 2, math.inf)
WEEK = 672  # readings of a home


def unsteady_start(rng: Any) -> Any:
    """A machine warms up and is adjusted for 1,500 readings, runs steadily, and then steps."""
    adjustments = np.repeat(rng.normal(0, 8, LENGTH // 150), 150) * (TIME < 1500)
    return 30 * np.exp(-TIME / 300) + adjustments + rng.normal(size=LENGTH) + 3 * AFTER


def under_a_cycle(step: float) -> Callable[[Any], Any]:
    return lambda rng: (
        10 * np.sin(2 * np.pi * (TIME / 288 + rng.random())) + rng.normal(size=LENGTH) + step * AFTER
    )


def rare_events(rng: Any) -> Any:
    return 1.0 * (rng.random(LENGTH) < np.where(AFTER, 0.10, 0.02))


def creep(rng: Any) -> Any:
    return rng.normal(size=LENGTH) + 0.0005 * np.maximum(TIME - AT, 0)


# Each with the readings within which its alarm must come.
SERIES: dict[str, tuple[Callable[[Any], Any], int]] = {
    "3σ after an unsteady start": (unsteady_start, 500),
    "10σ under a cycle": (under_a_cycle(10), 1500),
    "3σ under that cycle": (under_a_cycle(3), 3000),
    "Rare events, from 2% to 10%": (rare_events, 3000),
    "A slow creep": (creep, 4000),
}


def score(runs: Iterable[Any], epsilon: float, at: int, patience: int) -> tuple[float, float]:
    """The share of runs that alarm in time, and the mean count of alarms before the change."""
    settings, hits, early = Settings(epsilon=epsilon, method="adaptive"), [], []
    for run, values in enumerate(runs):
        events = Detector(settings, secret=f"the secret of run {run}").extend(values)
        delays = [event.detected_index - at for event in events if event.type == "alarm"]
        hits.append(any(0 <= delay <= patience for delay in delays))
        early.append(sum(delay < 0 for delay in delays))
    return float(np.mean(hits)), float(np.mean(early))


def simulated(name: str, epsilon: float, runs: int = RUNS) -> tuple[float, float]:
    (draw, patience), rng = SERIES[name], np.random.default_rng(0)
    return score((draw(rng) for _ in range(runs)), epsilon, AT, patience)


def rows(data: Path | None) -> Iterator[tuple[str, list[tuple[float, float]]]]:
    for name in SERIES:
        yield name, [simulated(name, epsilon) for epsilon in EPSILONS]
    if data is not None:
        homes = np.load(data / "homes/homes.npz")["kwh"].astype(float)
        for name, factor in {"Real homes that fall to zero": 0, "Real homes that double": 2}.items():
            changed = homes * np.where(np.arange(homes.shape[1]) < 4 * WEEK, 1, factor)
            yield name, [score(changed, epsilon, 4 * WEEK, WEEK) for epsilon in EPSILONS]


def main() -> None:
    found = rows(Path(sys.argv[1]) if sys.argv[1:] else None)
    cells = ([name, *(f"{hit:.0%} ({early:.2f})" for hit, early in own)] for name, own in found)
    table("Caught (and earlier alarms)", ["Change", "ε = 1", "ε = 2", "ε = ∞"], cells)


if __name__ == "__main__":
    main()
