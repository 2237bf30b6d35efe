"""`adaptive` beside `tuned` and ADWIN, and in detail: python -m benchmarks.adaptive [DATA]

`adaptive` is given no setting but epsilon, unless a row names one. Hits and delays go by the alarm.
"""

import math
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from river import drift

from benchmarks.quality import Finder, Series, real, river, score
from benchmarks.tables import table
from cpd_flow import ChangePoint, Detector, Settings

RUNS = 500
Noise = Callable[[Any, int], Any]

NOISES: dict[str, Noise] = {
    "Normal": lambda rng, size: rng.normal(size=size),
    "Cauchy": lambda rng, size: rng.standard_cauchy(size),
    "Skewed": lambda rng, size: rng.lognormal(size=size),
    "On or off": lambda rng, size: rng.integers(2, size=size) * 1.0,
    "Counts": lambda rng, size: rng.poisson(1.5, size) * 1.0,
    "Rounded": lambda rng, size: rng.normal(20.3, 0.6, size).round(),
    "Constant": lambda rng, size: np.full(size, 20.1),
}


def wandering(rng: Any, size: int) -> Any:
    return np.convolve(rng.normal(size=size + 200), 0.9 ** np.arange(201), "valid") * math.sqrt(1 - 0.81)


def adaptive(epsilon: float = 1, **others: Any) -> Settings:
    return Settings(epsilon=epsilon, method="adaptive", **others)


def events(values: Any, settings: Settings, run: object, times: Any = None) -> list[Any]:
    return Detector(settings, secret=f"the secret of run {run}").extend(values, times)


def alarms_of(settings: Settings) -> Finder:
    return lambda values, run: [e.detected_index for e in events(values, settings, run) if e.type == "alarm"]


def stepped(size: float, runs: int, noise: Noise = NOISES["Normal"], near: int = 2000) -> list[Series]:
    rng, group = np.random.default_rng(0), []
    for at in rng.integers(near, near + 100, runs).tolist():
        group.append(Series(noise(rng, at + 700) + size * (np.arange(at + 700) >= at), [[at, at]], 500))
    return group


def comparison(data: Path | None) -> Iterator[list[str]]:
    rng, count = np.random.default_rng(0), np.arange(20_000)
    groups = {f"{size}σ (100)": stepped(size, 100) for size in (5, 1, 0.5)}
    groups["3 scales, Cauchy (100)"] = stepped(3, 100, NOISES["Cauchy"])
    shapes = {"A ramp": count / 100, "A sine": 5 * np.sin(2 * np.pi * count / 288)}
    quiet = {"AR(0.9)": [Series(wandering(rng, len(count)), []) for _ in range(20)]}
    quiet |= {
        name: [Series(shape + rng.normal(size=len(count)), []) for _ in range(20)]
        for name, shape in shapes.items()
    }
    measured = real(data) if data else {}
    finders = [adaptive(1), Settings(epsilon=1, method="tuned"), adaptive(2), Settings(epsilon=2, window=200)]
    for name, group in (groups | measured | quiet).items():
        incidents, runs = sum(len(series.events) for series in group), 50 if name in measured else 5
        title = name if name in groups else f"{name} ({incidents})" if incidents else f"{name}, per 10,000"
        cells = [score(group, alarms_of(settings), runs) for settings in finders]
        yield [title, *cells, score(group, river(drift.ADWIN), 1)]


def first_changes(
    group: list[Series], settings: Settings, scale: float = 1, offset: float = 0
) -> Iterator[Any]:
    """The place of each series' step, and the first alarm and change-point after it."""
    for run, series in enumerate(group):
        at = series.events[0][0]
        found = [e for e in events((series.values + offset) * scale, settings, run) if e.detected_index >= at]
        if len(found) >= 2 and isinstance(found[1], ChangePoint):
            yield at, found[0], found[1]


def step_row(size: float, scale: float = 1, offset: float = 0) -> list[str]:
    found = list(first_changes(stepped(size, RUNS), adaptive(), scale, offset))
    allowed = max(0.6, size / 20)

    def is_right(change: Any) -> bool:
        told = np.array([change.before, change.after], float)  # an unknown level becomes NaN
        return bool((np.abs(told / scale - offset - (0, size)) <= allowed).all())

    medians = np.median(
        [
            (
                a.detected_index - at,
                c.detected_index - at,
                abs(c.index - at),
                c.latest_index - c.earliest_index,
            )
            for at, a, c in found
        ],
        axis=0,
    )
    held = np.mean([c.earliest_index <= at <= c.latest_index for at, _, c in found])
    name = (
        f"{size:,g}σ"
        + ("" if scale == 1 else f", with σ = {scale:g}")
        + (f", at {offset:g}σ" if offset else "")
    )
    return [
        name,
        *(f"{value:.0f}" for value in medians),
        f"{held:.0%}",
        f"{np.mean([is_right(c) for *_, c in found]):.0%}",
    ]


def papers_experiment(runs: int = 4000) -> list[str]:
    rng, failed = np.random.default_rng(0), 0
    for run in range(runs):
        found = events(rng.normal(size=6000) + 5 * (np.arange(6000) < 5000), adaptive(), run)
        failed += len(found) < 2 or abs(found[1].index - 5000) > 50
    return ["The paper's online experiment", f"{1 - failed / runs:.1%}", ""]


def one_event(name: str, runs: Iterator[tuple[int, list[Any]]]) -> list[str]:
    """Of runs that are each a change's place and the events: how many have one alarm, after that place."""
    delays = [[e.detected_index - at for e in found if e.type == "alarm"] for at, found in runs]
    single = [own[0] for own in delays if len(own) == 1 and own[0] >= 0]
    return [name, f"{len(single) / len(delays):.1%}", f"{np.median(single):.0f}"]


def changes_of_spread(frozen: bool) -> Iterator[tuple[int, list[Any]]]:
    rng = np.random.default_rng(0)
    for run in range(RUNS):
        values, at = rng.normal(size=5000), int(rng.integers(2000, 2100))
        values[at:] = values[at - 1] if frozen else 3 * values[at:]
        yield at, events(values + 20, adaptive(watch="any"), run)


def steps_under_a_cycle(square: bool, gaps: bool) -> Iterator[tuple[int, list[Any]]]:
    """The cycle spans 20σ and 288 readings. Gaps take a tenth of the readings, up to a period at a time."""
    rng, count = np.random.default_rng(0), np.arange(6000)
    for run in range(RUNS):
        wave, at = np.sin(2 * np.pi * (count / 288 + rng.random())), int(rng.integers(5000, 5288))
        values = rng.normal(size=6000) + 10 * (np.sign(wave) if square else wave) + 3 * (count >= at)
        kept = np.ones(6000, bool)
        while gaps and kept.mean() > 0.9:
            start = rng.integers(6000)
            kept[start : start + rng.integers(288)] = False
        settings = adaptive(season="1d" if gaps else 288)
        yield int(kept[:at].sum()), events(values[kept], settings, run, 300.0 * count[kept])


def other_changes() -> Iterator[list[str]]:
    yield papers_experiment()
    yield one_event('A sensor freezes, with `watch="any"`', changes_of_spread(frozen=True))
    yield one_event('Noise triples, with `watch="any"`', changes_of_spread(frozen=False))
    for shape, square in (("sine", False), ("square", True)):
        yield one_event(f"3σ under a {shape} cycle, with `season`", steps_under_a_cycle(square, gaps=False))
        yield one_event("The same, with gaps", steps_under_a_cycle(square, gaps=True))


def share_of_promise(
    noise: Noise, epsilon: float, length: int, every: int = 100_000, allowed: int = 100
) -> float:
    rng, settings = np.random.default_rng(0), adaptive(epsilon, false_alarm_every=every)
    streams = (noise(rng, length) for _ in range(allowed * every // length))
    return sum(len(alarms_of(settings)(values, str(run))) for run, values in enumerate(streams)) / allowed


def false_alarms() -> Iterator[list[str]]:
    for name, noise in NOISES.items():
        cells = (
            " / ".join(
                f"{share_of_promise(noise, epsilon, n):.2f}"
                for n in (2_000_000, round(4000 / min(epsilon, 1)))
            )
            for epsilon in (0.1, 1, 3, math.inf)
        )
        yield [name, *cells]


def main() -> None:
    header = ["Work", "`adaptive`, ε = 1", "`tuned`, ε = 1", "`adaptive`, ε = 2", "`tuned`, ε = 2", "ADWIN"]
    table(
        "Hits / false alarms / median delay", header, comparison(Path(sys.argv[1]) if sys.argv[1:] else None)
    )
    steps = [(1,), (2,), (5,), (30,), (1000,), (5, 1e-200), (5, 1e200), (5, 1, 1e9)]
    header = [
        "Step",
        "Alarm",
        "Change-point",
        "Off by",
        "Interval's width",
        "It holds the place",
        "Levels right",
    ]
    table("Steps at ε = 1", header, (step_row(*step) for step in steps))
    table("Other changes at ε = 1", ["Change", "Right", "Median delay"], other_changes())
    header = ["Readings", "ε = 0.1", "ε = 1", "ε = 3", "ε = ∞"]
    table("False alarms as a share of those allowed (long / short streams)", header, false_alarms())


if __name__ == "__main__":
    main()
