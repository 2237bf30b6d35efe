"""Hits, false alarms and delay, beside river's detectors and a timer: python -m benchmarks.quality [DATA]

One rule sets `tuned` for every series: a window of 200; if the first 400 rows have an autocorrelation above
0.5, the `min_change` that `plan` suggests from them; and all else at its default.
"""

import json
import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from river import drift

from benchmarks.tables import table
from cpd_flow import Detector, Settings
from cpd_flow.files.request import Findings, Request
from cpd_flow.files.series import gather, read_files
from cpd_flow.tuning import trials
from cpd_flow.tuning.sample import characterise, suggest_min_change

WINDOW, RUNS = 200, 20
HEALTHY_CHANNELS = tuple(map(str, range(2, 10)))

Finder = Callable[[Any, str], list[int]]  # the rows at which change-points are published


@dataclass
class Series:
    values: Any
    events: list[list[int]]  # the first and last row of each transition
    tolerance: int = 0

    def incidents(self) -> list[trials.Incident]:
        return [trials.Incident(first, last, last + self.tolerance) for first, last in self.events]


def ours(epsilon: float, above: float = 0.5) -> Finder:
    def find(values: Any, secret: str) -> list[int]:
        sample = values[: 2 * WINDOW]
        least = suggest_min_change(sample, WINDOW) if characterise(sample).autocorrelation > above else 0
        settings = Settings(epsilon=epsilon, window=WINDOW, min_change=least)
        return [event.detected_index for event in Detector(settings, secret=secret).extend(values)[1::2]]

    return find


def river(make: Callable[[], Any]) -> Finder:
    def find(values: Any, secret: str) -> list[int]:
        detector = make()
        return [
            row
            for row, value in enumerate(values.tolist())
            if detector.update(value) or detector.drift_detected
        ]

    return find


FINDERS: dict[str, tuple[Finder, int]] = {
    "`tuned`, ε = 2": (ours(2), RUNS),
    "The same, never with `min_change`": (ours(2, above=1), RUNS),
    "The same, always with it": (ours(2, above=-1), RUNS),
    "`tuned`, ε = ∞": (ours(math.inf), 1),
    "ADWIN": (river(drift.ADWIN), 1),
    "KSWIN": (river(lambda: drift.KSWIN(seed=0)), 1),
    "PageHinkley": (river(drift.PageHinkley), 1),
    "A timer, every 200 rows": (lambda values, _: list(range(199, len(values), 200)), 1),
}


def score(group: list[Series], find: Finder, runs: int) -> str:
    """Hits, false alarms and median delay, by the rule of `cpd-flow backtest`."""
    found = trials.total(
        trials.score(find(series.values, f"{run} {number}"), series.incidents())
        for run in range(runs)
        for number, series in enumerate(group)
    )
    if not found.incidents:
        return f"{10_000 * found.false_alarms / runs / sum(len(series.values) for series in group):.2f}"
    delay = "none" if found.median_delay is None else f"{found.median_delay:.0f}"
    return f"{len(found.hits) / runs:.3g} / {found.false_alarms / runs:.3g} / {delay}"


def real(data: Path) -> dict[str, list[Series]]:
    def columns(file: str, names: tuple[str, ...]) -> list[Any]:
        found = gather(read_files([str(data / file)], Request(value=names), Findings()))
        return [np.array(series.values) for series in found.values()]

    names = {"skab": "Pumps", "nab": "Servers", "well_log": "Well log"}
    groups: dict[str, list[Series]] = {name: [] for name in names.values()}
    for entry in json.loads((data / "events.json").read_text()):
        (values,) = columns(entry["file"], (entry["column"],) if entry["column"] else ())
        groups[names[entry["file"].split("/")[0]]].append(Series(values, entry["events"], entry["tolerance"]))
    return groups | {
        "Healthy pump": [Series(values, []) for values in columns("skab/anomaly-free.csv", HEALTHY_CHANNELS)]
    }


def simulated() -> dict[str, list[Series]]:
    rng, after = np.random.default_rng(0), np.arange(1500) >= 1000

    def steps(noise: Callable[[], Any], shift: float, unit: float = 1) -> list[Series]:
        return [Series(unit * (noise() + shift * after), [[1000, 1000]], 300) for _ in range(20)]

    def normal() -> Any:
        return rng.normal(size=1500)

    def wandering() -> Any:
        return np.convolve(rng.normal(size=10_200), 0.9 ** np.arange(201), "valid") * math.sqrt(1 - 0.81)

    return {
        "3σ": steps(normal, 3),
        "1σ": steps(normal, 1),
        "0.5σ": steps(normal, 0.5),
        "3σ, in thousandths": steps(normal, 3, 0.001),
        "3 scales, Cauchy": steps(lambda: rng.standard_cauchy(1500), 3),
        "No change": [Series(rng.normal(size=10_000), []) for _ in range(3)],
        "No change, AR(0.9)": [Series(wandering(), []) for _ in range(3)],
    }


def rows(groups: dict[str, list[Series]]) -> Iterator[list[str]]:
    for name, (find, runs) in FINDERS.items():
        yield [name, *(score(group, find, runs) for group in groups.values())]


def main() -> None:
    parts = ({"Real": real(Path(sys.argv[1]))} if len(sys.argv) > 1 else {}) | {"Simulated": simulated()}
    for title, groups in parts.items():
        counts = {name: sum(len(series.events) for series in group) for name, group in groups.items()}
        header = [f"{name} ({count})" if count else f"{name}, per 10,000" for name, count in counts.items()]
        table(f"{title}: hits / false alarms / median delay", ["Detector", *header], rows(groups))


if __name__ == "__main__":
    main()
