"""Ordinary sensors that are easy to get wrong: python -m benchmarks.sensors [DATA]

Each is watched by `adaptive` at epsilon 1, with timestamps, and with no other setting unless its trial names
one. A trial returns its figures, and `main` prints them.
"""

import json
import math
import sys
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.tables import table
from cpd_flow import ChangePoint, Detector, Settings

MONDAY, RUNS = 1_740_960_000.0, 200


class Found(NamedTuple):
    alarm: int  # its index
    change: ChangePoint


class Caught(NamedTuple):
    share: float
    delay: float  # the median, to the alarm

    def __str__(self) -> str:
        return f"{self.share:.0%} after {self.delay:.0f}"


class Trial:
    """The seeded readings and noise of one trial."""

    def __init__(self, runs: int = RUNS) -> None:
        self.runs, self.rng, self._secrets = range(runs), np.random.default_rng(0), count()

    def changes(
        self, values: Any, step: float = 60, epsilon: float = 1, seconds: Any = None, **settings: Any
    ) -> list[Found]:
        """The readings are `step` seconds apart, unless each has its `seconds` since the start."""
        secret = f"the secret of run {next(self._secrets)}"
        detector = Detector(Settings(epsilon=epsilon, method="adaptive", **settings), secret=secret)
        events = detector.extend(
            values, MONDAY + (step * np.arange(len(values)) if seconds is None else seconds)
        )
        alarms = {event.id: event.detected_index for event in events if event.type == "alarm"}
        return [Found(alarms[event.alarm_id], event) for event in events if event.type == "change_point"]


def first(found: list[Found], at: int, patience: int, direction: str | None = None) -> Found | None:
    """The first change whose alarm comes in time, with its alarm counted from `at`."""
    for alarm, change in found:
        if 0 <= alarm - at <= patience and direction in (None, change.direction):
            return Found(alarm - at, change)
    return None


def caught(hits: list[Found | None]) -> Caught:
    delays = [hit.alarm for hit in hits if hit]
    return Caught(len(delays) / len(hits), float(np.median(delays or [math.nan])))


def early_step(trial: Trial) -> Caught:
    """10σ up at any time in the first 500 readings, and down again at 1,000."""
    index, rng = np.arange(1500), trial.rng
    runs = (rng.normal(10.0 * ((index >= rng.integers(500)) & (index < 1000))) for _ in trial.runs)
    return caught([first(trial.changes(values), 1000, 300, "down") for values in runs])


def new_sensor(trial: Trial) -> Caught:
    """10σ at reading 300."""
    runs = (trial.rng.normal(37 + 10 * (np.arange(800) >= 300)) for _ in trial.runs)
    return caught([first(trial.changes(values), 300, 200, "up") for values in runs])


def error_codes(trial: Trial) -> tuple[Caught, float]:
    """A thermometer steps from 20 to 22, and 15% of its readings are -127. Are both levels within 1?"""
    hits, rng = [], trial.rng
    for _ in trial.runs:
        true = (rng.normal(20 + 2 * (np.arange(3000) >= 1500), 0.1) * 16).round() / 16
        hits.append(first(trial.changes(np.where(rng.random(3000) < 0.15, -127, true)), 1500, 500, "up"))
    told = np.array([(hit.change.before, hit.change.after) for hit in hits if hit], float)
    return caught(hits), float((np.abs(told - (20, 22)) < 1).all(axis=1).mean())


def fridge(trial: Trial, epsilon: float = 1) -> float:
    """The alarms in two days of a fridge that never changes: on for about 15 minutes, and off for 30."""
    alarms, rng = [], trial.rng
    for _ in trial.runs:
        lengths = np.round(np.tile([180, 90], 100) * rng.normal(1, 0.125, 200)).astype(int)
        is_on = np.repeat(np.arange(200) % 2, lengths)[:17_280]
        watts = np.where(is_on, rng.normal(95, 2, len(is_on)), rng.normal(1.5, 0.1, len(is_on)))
        alarms.append(len(trial.changes(watts.round(1), 10, epsilon)))
    return float(np.mean(alarms))


def latencies(trial: Trial, data: Path) -> tuple[Caught, float]:
    """Real steps after reading 500, with no other within 250.

    An alarm within 300 of any label is not false.
    """
    series, labels = np.load(data / "rtt/rtt.npz"), json.loads((data / "rtt/changes.json").read_text())
    hits, false = [], 0
    for name, values in series.items():
        marks = labels[name]
        spans = zip([0, *marks], marks, [*marks[1:], len(values)], strict=False)
        clear = [at for last, at, following in spans if at >= 500 and min(at - last, following - at) >= 250]
        for _ in trial.runs:
            found = trial.changes(values.astype(float), 240)
            false += sum(not any(0 <= alarm - at <= 300 for at in marks) for alarm, _ in found)
            hits += [first(found, at, 300) for at in clear]
    return caught(hits), false / len(trial.runs)


def halved_homes(trial: Trial, homes: Any) -> float:
    """The share of told ratios that are within 0.15 of that of the medians of the two days on either side."""
    errors = []
    for home in [*homes] * len(trial.runs):
        values = np.where(np.arange(len(home)) < 3000, home, home / 2)
        before, after = np.median(values[2808:3000]), np.median(values[3000:3192])
        if before > 0 and (hit := first(trial.changes(values, 900), 3000, 288, "down")):
            told = hit.change
            is_told = told.before is not None and told.before > 0 and told.after is not None
            errors.append(abs(told.after / told.before - after / before) if is_told else 1)
    return float(np.mean(np.array(errors) < 0.15))


def daily_cycle(trial: Trial, minutes: float = 5, day: int = 30, **settings: Any) -> Caught:
    """3σ under a daily cycle of 10σ, which comes at some time on the day after so many."""
    per_day, hits = round(1440 / minutes), []
    for _ in trial.runs:
        at = day * per_day + int(trial.rng.integers(per_day))
        index = np.arange(at + 900)
        values = trial.rng.normal(
            10 * np.sin(2 * np.pi * (index / per_day + trial.rng.random())) + 3 * (index >= at)
        )
        hits.append(first(trial.changes(values, 60 * minutes, **settings), at, 288, "up"))
    return caught(hits)


def weekends(trial: Trial, minutes: float = 5) -> tuple[float, float]:
    """The alarms in three weeks, and in the next nine, of a sensor that is lower at weekends."""
    per_day = round(1440 / minutes)
    usual = np.where(np.arange(84 * per_day) // per_day % 7 > 4, 120, 200)
    alarms = np.array(
        [one.alarm for _ in trial.runs for one in trial.changes(trial.rng.normal(usual, 15), 60 * minutes)]
    )
    early = np.sum(alarms < 21 * per_day)
    return early / len(trial.runs), (len(alarms) - early) / len(trial.runs)


def running_totals(trial: Trial, homes: Any) -> tuple[Caught, float]:
    """Real homes as meters' totals, which stop in their fifth week; and the alarms of each before that."""
    totals = np.cumsum(np.where(np.arange(homes.shape[1]) < 3000, homes, 0), axis=1).round(3)
    runs = [trial.changes(total, 900) for total in totals for _ in trial.runs]
    before = np.mean([sum(one.alarm < 3000 for one in run) for run in runs])
    return caught([first(run, 3000, 672, "down") for run in runs]), float(before)


def wrapping_counter(trial: Trial) -> Caught:
    """With `counter`: a 32-bit count of bytes, which wraps at every third poll. Its traffic doubles."""
    traffic = np.where(np.arange(3000) < 1500, 1.5e9, 3e9)
    runs = (np.cumsum((traffic * trial.rng.normal(1, 0.05, 3000)).round()) % 2**32 for _ in trial.runs)
    return caught([first(trial.changes(totals, 300, counter=True), 1500, 300, "up") for totals in runs])


def pulse_meter(trial: Trial) -> Caught:
    """With `every`: a meter that reports once for each Wh. Its mean power rises from 408 W to 600."""
    spells = [
        (300 * number + start + np.arange(0, length, 3600 / watts), watts)
        for number in range(1300)
        for start, length, watts in ((0, 240, 60 if number < 1000 else 300), (240, 60, 1800))
    ]
    seconds = np.concatenate([times for times, _ in spells])
    power = np.concatenate([np.full(len(times), watts) for times, watts in spells])
    runs = (power * trial.rng.normal(1, 0.03, len(power)) for _ in trial.runs)
    return caught(
        [first(trial.changes(values, seconds=seconds, every="5m"), 1000, 200, "up") for values in runs]
    )


def rows(data: Path | None) -> Iterator[list[str]]:
    yield ["A step after one that came while the key was new", str(early_step(Trial(1000)))]
    yield ["A step at reading 300", str(new_sensor(Trial()))]
    yield ["A step among error codes", "{}; both levels right in {:.0%}".format(*error_codes(Trial(1000)))]
    for epsilon in (1, 2, 4, math.inf):
        yield [f"A fridge, at ε = {epsilon}", f"{fridge(Trial(), epsilon):.1f} alarms"]
    for minutes, day in ((1, 30), (5, 30), (15, 45), (60, 180)):
        yield [f"A step under a daily cycle, every {minutes} min", str(daily_cycle(Trial(), minutes, day))]
    for minutes in (1, 5, 15, 60):
        alarms = "{:.1f} alarms in three weeks, and {:.1f} in the next nine".format(
            *weekends(Trial(40), minutes)
        )
        yield [f"Weekends, every {minutes} min", alarms]
    yield ["A counter that wraps", str(wrapping_counter(Trial()))]
    yield ["A pulse meter", str(pulse_meter(Trial()))]
    if data is not None:
        homes = np.load(data / "homes/homes.npz")["kwh"].astype(float)
        yield ["Real latencies", "{}; {:.0f} false".format(*latencies(Trial(40), data))]
        yield ["Real totals that stop", "{}; {:.1f} alarms before".format(*running_totals(Trial(2), homes))]
        yield ["Real homes that halve", f"{halved_homes(Trial(4), homes):.0%} told within 0.15"]


if __name__ == "__main__":
    table("Ordinary sensors", ["Trial", "Result"], rows(Path(sys.argv[1]) if sys.argv[1:] else None))
