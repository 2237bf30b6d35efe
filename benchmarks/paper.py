"""The paper's experiments, for both methods: python -m benchmarks.paper [DATA]. Plots go to docs/images."""

import math
import sys
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from benchmarks import trials
from benchmarks.tables import table
from cpd_flow import Settings, locate
from cpd_flow.methods.window.calibration import PAPER, TUNED
from cpd_flow.methods.window.locator import Locator

IMAGES = Path(__file__).parents[1] / "docs" / "images"
RUNS = 2000
METHODS = {"paper": "--", "tuned": "-"}
EPSILONS = (0.1, 1, 5, math.inf)

Errors = dict[tuple[str, float], Any]


def plot_errors(axes: Any, title: str, errors: Errors, most: int) -> None:
    epsilons, alphas = list(dict.fromkeys(epsilon for _, epsilon in errors)), np.arange(most + 1)
    for (method, epsilon), found in errors.items():
        label = f"{method}, ε = {epsilon:g}".replace("inf", "∞")
        colour = f"C{epsilons.index(epsilon)}"
        axes.plot(alphas, (found[:, None] > alphas).mean(axis=0), METHODS[method], color=colour, label=label)
    axes.set(title=title, xlabel="α", ylabel="share of errors over α", ylim=(-0.02, 1.02))


def figure(rows: int, columns: int) -> Any:
    return plt.subplots(rows, columns, figsize=(11, 3.1 * rows), layout="constrained", squeeze=False)[1]


def save(name: str, labelled: Any) -> None:
    plt.gcf().legend(*labelled.get_legend_handles_labels(), loc="outside right center", frameon=False)
    IMAGES.mkdir(exist_ok=True)
    plt.savefig(IMAGES / f"{name}.png", dpi=80)
    plt.close()


def mean_errors(name: str, errors: Errors) -> list[str]:
    epsilons = dict.fromkeys(epsilon for _, epsilon in errors)
    return [name, *(f"{errors['paper', e].mean():.1f} / {errors['tuned', e].mean():.1f}" for e in epsilons)]


def offline_grid() -> list[list[str]]:
    axes, rows = figure(2, 3), []
    for panel, (shift, at) in zip(axes.flat, [(s, k) for s in (5, 1) for k in (50, 100, 150)], strict=True):
        errors = {(m, e): trials.offline_errors(m, e, shift, at, RUNS) for m in METHODS for e in EPSILONS}
        plot_errors(panel, f"{shift}σ at {at}", errors, 100)
        rows.append(mean_errors(f"{shift}σ at {at}", errors))
    save("offline", axes[0, 0])
    return rows


def statistic() -> None:
    axes, rng = figure(2, 4), np.random.default_rng(0)
    for column, (shift, at) in enumerate([(5, 50), (5, 100), (1, 50), (1, 100)]):
        values = rng.normal(size=200) + shift * (np.arange(200) >= at)
        for panel, (method, recipe) in zip(
            axes[:, column], [("paper", PAPER), ("tuned", TUNED)], strict=True
        ):
            locator = Locator(recipe, 200, 0.1, 5.0)
            curves = [
                -locator.noisy_scores(values, ("up",), bytes([column]) * 32)[:, 0],
                locator.scores(values),
            ]
            for curve, colour, label in zip(curves, ("C1", "black"), ("noisy, ε = 5", "true"), strict=True):
                panel.plot(
                    locator.candidates, (1 + curve) / 2 if method == "paper" else curve, colour, label=label
                )
            panel.set(
                title=f"{method}: {shift}σ at {at}",
                xlabel="k",
                ylabel="V(k)" if method == "paper" else "score",
            )
    save("statistic", axes[0, 0])


def drift_and_well_log(data: Path | None) -> list[list[str]]:
    axes, rng = figure(1, 3 if data else 1)[0], np.random.default_rng(0)
    series = 1 + 5 * np.maximum(np.arange(200) - 99, 0) + rng.normal(size=(RUNS, 200))
    cases = {"Drift, slope 0 to 5 at 100": (series, 100, {"watch": "trend", "direction": "up"}, EPSILONS)}
    if data:
        values = np.loadtxt(data / "well_log" / "well_log.txt")[1590:1790]
        truth = locate(values, epsilon=math.inf, method="paper", direction="down").index
        cases["Well log, rows 1590 to 1789"] = ([values] * RUNS, truth, {"direction": "down"}, EPSILONS)
        axes[2].plot(values, "black", linewidth=0.8)
        axes[2].axvline(truth, color="C3")
        axes[2].set(title=f"Those rows, with the change at {truth}", xlabel="row")
    rows = []
    for panel, (name, (runs, truth, settings, epsilons)) in zip(axes, cases.items(), strict=False):
        errors = {
            (m, e): trials.errors_of(runs, truth, method=m, epsilon=e, **settings)
            for m in METHODS
            for e in epsilons
        }
        plot_errors(panel, name, errors, 100)
        rows.append(mean_errors(name, errors))
    save("drift-and-well-log", axes[0])
    return rows


def online() -> list[list[Any]]:
    axes, epsilons = figure(1, 2)[0], (1, 2, 5, 10, math.inf)
    fields: Any = {
        "paper": {"method": "paper", "threshold": 0.8, "direction": "down"},
        "tuned": {"method": "tuned"},
    }
    found = {(m, e): trials.online(Settings(epsilon=e, **fields[m]), RUNS) for m in METHODS for e in epsilons}
    plot_errors(axes[0], "All runs", {case: runs.errors for case, runs in found.items()}, 250)
    given = {case: runs.errors[runs.in_window] for case, runs in found.items()}
    plot_errors(axes[1], "Runs whose alarm came on the right window", given, 250)
    save("online", axes[0])
    return [
        [e, *(f"{np.mean(found[m, e].errors > margin):.3f}" for m in METHODS for margin in (50, 250))]
        for e in epsilons
    ]


def main() -> None:
    plt.switch_backend("agg")
    rows = offline_grid() + drift_and_well_log(Path(sys.argv[1]) if len(sys.argv) > 1 else None)
    table("Offline: mean error, paper / tuned", ["Change", "ε = 0.1", "ε = 1", "ε = 5", "ε = ∞"], rows)
    statistic()
    table(
        "Online: share of runs",
        ["ε", *(f"`{m}`, over {margin}" for m in METHODS for margin in (50, 250))],
        online(),
    )


if __name__ == "__main__":
    main()
