"""The settings of one detector."""

import math
from dataclasses import dataclass
from typing import Literal

from cpd_flow.core import checks
from cpd_flow.core.calibration import Calibration, Recipe, recipe_for

LONGEST_WINDOW = 10_000_000


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to watch a key. Raises `ValueError`, with what to change, if invalid or unable to detect anything.

    Attributes:
        epsilon: The privacy budget of one key's whole output; `inf` turns privacy off.
        window: Readings in the window: even, and a multiple of 4 for `trend` and `spread`.
        gamma: The wait after an alarm and the locator's margin, as a share of the window.
        method: `tuned`, or `paper` for OnlinePNCPD as published.
        direction: Which way of changing raises an alarm.
        watch: The readings' `level`, their `trend` (slope) or their `spread` (noise).
        threshold: The alarm's threshold T; `None` derives it from `false_alarm_every`.
        false_alarm_every: Independent readings of one key per false alarm, at least.
        min_change: Differences no larger than this, in the sensor's units, count as ties.
        protect: How many readings `epsilon` covers together.
        transform: Applied to each reading first: `log`, `exp`, `sqrt`, `cbrt`, or a root such as `root4`.

    >>> Settings(epsilon=1.0).window
    500
    """

    epsilon: float
    window: int = 500
    gamma: float = 0.1
    method: Literal["tuned", "paper"] = "tuned"
    direction: Literal["both", "up", "down"] = "both"
    watch: Literal["level", "trend", "spread"] = "level"
    threshold: float | None = None
    false_alarm_every: float = 1_000_000
    min_change: float = 0.0
    protect: int = 1
    transform: str | None = None

    def __post_init__(self) -> None:
        for name in checks.CHOICES:
            checks.choice(name, getattr(self, name))
        # Equal settings get one form (1 and 1.0, sqrt and root2), because noise is keyed by them.
        checked = {
            "epsilon": checks.epsilon(self.epsilon),
            "window": checks.whole("window", self.window, 4, LONGEST_WINDOW),
            "gamma": checks.number("gamma", self.gamma, lambda g: 0 < g < 0.25, "above 0 and below 0.25"),
            "false_alarm_every": checks.number(
                "false_alarm_every", self.false_alarm_every, lambda f: 1 <= f < math.inf, "1 or more"
            ),
            "min_change": checks.min_change(self.min_change),
            "protect": checks.protect(self.protect),
            "transform": checks.transform(self.transform),
        }
        if self.threshold is not None:
            wanted = "at least 0.5 and below 1 (the statistic is 0.5 with no change, and never passes 1)"
            checked["threshold"] = checks.number("threshold", self.threshold, lambda t: 0.5 <= t < 1, wanted)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

        multiple = 2 * readings_per_point(self.watch)
        if self.window % multiple:
            raise ValueError(
                f"window must be a multiple of {multiple} to watch the {self.watch}: "
                f"use {self.window + -self.window % multiple}, not {self.window}"
            )
        if calibrate(self, self.window)[1] >= 1:
            window = _window_that_works(self)
            advice = f"use a window of {window} or more, or " if window else ""
            raise ValueError(
                f"window {self.window} can detect nothing at epsilon {self.epsilon:g}, "
                f"protect {self.protect} and one false alarm in {self.false_alarm_every:,.0f} readings: "
                f"{advice}raise epsilon, or lower false_alarm_every"
            )


def readings_per_point(watch: str) -> int:
    return 1 if watch == "level" else 2


def calibrate(settings: Settings, window: int, recipe: Recipe | None = None) -> tuple[Calibration, float]:
    """The alarm's calibration and threshold, for these settings with the given window."""
    step = readings_per_point(settings.watch)
    epsilon = settings.epsilon / settings.protect
    calibration = Calibration(recipe or recipe_for(settings.method, epsilon), window // step, epsilon)
    if settings.threshold is not None:
        return calibration, settings.threshold
    directions = 2 if settings.direction == "both" else 1
    return calibration, calibration.threshold(settings.false_alarm_every / step, directions)


def _window_that_works(settings: Settings) -> int | None:
    """A window that catches a large change with room to spare, rather than just in principle."""
    window = settings.window
    while window <= LONGEST_WINDOW:
        if calibrate(settings, window)[1] <= 0.9:
            return window
        window = 20 * math.ceil(window * 1.05 / 20)
    return None
