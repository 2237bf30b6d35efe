"""Variations on the tuned recipe, and the epsilon at which the paper's method catches up with it."""

from dataclasses import replace

import numpy as np

from benchmarks import trials
from benchmarks.tables import table
from cpd_flow import Settings
from cpd_flow.methods.window.calibration import TUNED, TUNED_FLAT, Recipe

RUNS = 2000
CELLS = [(0.6, 5), (1, 5), (1, 1.5), (2, 1), (5, 5), (20, 0.7)]
EVEN = replace(TUNED, query_share=0.35)
RECIPES = {
    "Half of ε to the alarm, normalised score": EVEN,
    "The same, with twice the wait": replace(EVEN, wait=2),
    "The same, with a flat score": replace(EVEN, power=0),
    "**55% to the alarm, flat score** (used below ε = 4)": TUNED_FLAT,
    "The same, with twice the wait ": replace(TUNED_FLAT, wait=2),
    "The same, with a stride of n/10": replace(TUNED_FLAT, checks_per_window=10),
    "The same, with a stride of n/40": replace(TUNED_FLAT, checks_per_window=40),
    "60% to the alarm, flat score": replace(TUNED_FLAT, query_share=0.45),
    "**55% to the alarm, normalised score** (used from ε = 4)": TUNED,
}


def cell(settings: Settings, shift: float, recipe: Recipe | None = None) -> str:
    found = trials.online(settings, RUNS, shift, recipe, jitter=100)
    return f"{np.mean(found.errors > 50):.1%} / {np.nanmedian(found.delays):.0f}"


def main() -> None:
    header = ["Recipe", *(f"ε = {epsilon}, {shift}σ" for epsilon, shift in CELLS)]
    rows = (
        [name, *(cell(Settings(epsilon=e, method="tuned"), shift, recipe) for e, shift in CELLS)]
        for name, recipe in RECIPES.items()
    )
    table("Share missed by over 50 / median delay", header, rows)

    epsilons = [1, 2, 3, 5, 7, 10, 15, 20]
    rows = (
        [f"`{method}`, {shift}σ", *(cell(Settings(epsilon=e, method=method), shift) for e in epsilons)]
        for shift in (5, 1)
        for method in ("tuned", "paper")
    )
    table("Both methods at their defaults", ["Method, shift", *(f"ε = {e}" for e in epsilons)], rows)


if __name__ == "__main__":
    main()
