"""Seeded trials on normal noise with one change."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpd_flow import ChangePoint, Settings, locate
from cpd_flow.core.identity import Scope
from cpd_flow.core.noise import as_secret
from cpd_flow.methods.window.calibration import Recipe
from cpd_flow.methods.window.mechanism import Mechanism
from cpd_flow.methods.window.watch import Watch

Floats = NDArray[np.float64]


def offline_errors(method: Any, epsilon: float, shift: float, at: int, runs: int) -> Floats:
    """200 readings, with the direction known."""
    rng, after = np.random.default_rng(0), np.arange(200) >= at
    series = (rng.normal(size=200) + shift * after for _ in range(runs))
    return errors_of(series, at, method=method, epsilon=epsilon, direction="up")


def errors_of(series: Any, truth: int, **settings: Any) -> Floats:
    found = [locate(values, secret=f"run {run}", **settings).index for run, values in enumerate(series)]
    return np.abs(np.array(found, float) - truth)


@dataclass
class Online:
    """Of each run's first change-point. The error is infinite, and the delay NaN, where there is none."""

    errors: Floats
    delays: Floats
    in_window: NDArray[np.bool_]  # whether the locator's window held the change


def online(
    settings: Settings, runs: int, shift: float = 5.0, recipe: Recipe | None = None, jitter: int = 1
) -> Online:
    """The level falls by `shift` at reading 5,000, or up to `jitter` readings later."""
    rng, mechanism, results = np.random.default_rng(0), Mechanism(settings, recipe), []
    for run in range(runs):
        at = 5000 + int(rng.integers(jitter))
        values = rng.normal(size=at + 2 * settings.window)
        values[:at] += shift
        no_times, provenances = np.full(len(values), np.nan), np.zeros(len(values), np.uint64)
        events = Watch(mechanism, Scope(as_secret("trial")), str(run)).extend(values, no_times, provenances)
        first = next((event for event in events if isinstance(event, ChangePoint)), None)
        results.append(
            (np.inf, np.nan) if first is None else (abs(first.index - at), first.detected_index - at)
        )
    errors, delays = np.array(results, float).T
    return Online(errors, delays, (delays >= 0) & (delays < settings.window))
