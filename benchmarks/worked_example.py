"""Draws the pictures of docs/how-it-works.md, from the example at its top.

python -m benchmarks.worked_example
"""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from cpd_flow import Detector, Settings
from cpd_flow.methods.window.traits import calibrate

IMAGES = Path(__file__).parents[1] / "docs/images"
STEP_AT, LENGTH = 1000, 1500
FLOW = np.random.default_rng(0).normal(32, 0.4, LENGTH) - 2 * (np.arange(LENGTH) >= STEP_AT)
GREY, BLUE, ORANGE, RED = "#9aa0a6", "#1a66c2", "#c77700", "#c62828"


def events_of(settings: Settings) -> list[Any]:
    detector = Detector(settings, key="pump-7", secret="only for this example", summaries=True)
    return detector.extend(FLOW)


def draw_readings(axes: Any, alarm: Any, change: Any) -> None:
    axes.plot(FLOW, ".", color=GREY, markersize=2.5, label="readings (never published)")
    axes.axvline(change.index, color=RED, label=f"change-point: reading {change.index:,}")
    axes.axvline(
        alarm.detected_index, color=ORANGE, linestyle="--", label=f"alarm: reading {alarm.detected_index:,}"
    )
    axes.set(xlim=(0, LENGTH), ylim=(28.5, 34.2), ylabel="flow")


def shade(axes: Any, start: int, stop: int, name: str, colour: str) -> None:
    axes.axvspan(start, stop, color=colour, alpha=0.1, linewidth=0)
    axes.text((start + stop) / 2, 34.3, name, ha="center")


def draw_tuned() -> Any:
    settings = Settings(epsilon=1.0, method="tuned")
    alarm, change = events_of(settings)
    half, end = settings.window // 2, alarm.detected_index + 1
    figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(9, 5), height_ratios=(3, 2))
    draw_readings(top, alarm, change)
    shade(top, end - 2 * half, end - half, "older half", GREY)
    shade(top, end - half, end, "newer half", BLUE)
    top.legend(loc="lower left", frameon=False)

    ends = np.arange(settings.window, end + 1)
    shares = [(FLOW[n - 2 * half : n - half, None] > FLOW[n - half : n]).mean() for n in ends]
    threshold = calibrate(settings, settings.window)[1]
    bottom.plot(ends - 1, shares, color=BLUE, label="share, before noise (never published)")
    bottom.axhline(threshold, color="black", linestyle=":", label=f"threshold: {threshold:.2f}")
    bottom.axvline(alarm.detected_index, color=ORANGE, linestyle="--")
    bottom.set(ylim=(0.4, 1), xlabel="reading", ylabel="share of pairs that fall")
    bottom.legend(loc="upper left", frameon=False, ncols=2)
    return figure


def draw_adaptive() -> Any:
    events = events_of(Settings(epsilon=1.0, method="adaptive"))
    blocks = [event for event in events if event.type == "summary"]
    alarm, change = (event for event in events if event.type != "summary")
    figure, axes = plt.subplots(figsize=(9, 3.6))
    draw_readings(axes, alarm, change)
    starts, stops = [block.first_index for block in blocks], [block.last_index + 1 for block in blocks]
    levels = [block.level for block in blocks]
    axes.hlines(levels, starts, stops, color=BLUE, linewidth=2.5, label="each block's private level")
    shade(axes, 0, starts[0], "learning", GREY)
    shade(axes, alarm.detected_index, change.detected_index, "wait", ORANGE)
    axes.set(xlabel="reading")
    axes.legend(loc="lower left", frameon=False)
    return figure


if __name__ == "__main__":
    plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False, "font.size": 10})
    for name, draw in {"tuned": draw_tuned, "adaptive": draw_adaptive}.items():
        draw().savefig(IMAGES / f"example-{name}.png", dpi=110, bbox_inches="tight")
