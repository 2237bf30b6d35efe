"""The settings that `tuned` and `paper` take, and the threshold that follows from them."""

import math
from collections.abc import Mapping
from typing import Any

from cpd_flow.core import budget, checks
from cpd_flow.methods.traits import POOL_FIELDS, Traits, protect_in_words
from cpd_flow.methods.window.calibration import Calibration, Recipe, recipe_for

_ROOMY_THRESHOLD = 0.9  # a large change passes this with room to spare, and not just in principle


class WindowTraits(Traits):
    package = "window"
    unused = ("season", *POOL_FIELDS)
    watches = ("level", "trend", "spread")
    has_window = True

    def check(self, settings: Any, given: Mapping[str, Any]) -> None:
        for name in filter(POOL_FIELDS.__contains__, given):
            raise ValueError(f"{name} needs method pooled or adaptive, not {settings.method}")
        if settings.season is not None:
            raise ValueError(f"season needs method adaptive, not {settings.method}")
        if settings.watch not in self.watches:
            raise ValueError(
                f"watch {settings.watch} needs method adaptive, not {settings.method}: "
                f"choose level, trend or spread"
            )
        multiple = 2 * budget.readings_per_point(settings.watch)
        if settings.window % multiple:
            raise ValueError(
                f"window must be a multiple of {multiple} to watch the {settings.watch}: "
                f"use {settings.window + -settings.window % multiple}, not {settings.window}"
            )

    def weakness(self, settings: Any) -> str | None:
        """The statistic never passes 1, so a threshold of 1 is never reached."""
        if calibrate(settings, settings.window)[1] < 1:
            return None
        window = _window_that_works(settings)
        advice = f"use a window of {window} or more, or " if window else ""
        advice += "" if math.isinf(settings.epsilon) else "raise epsilon, or "
        return (
            f"window {settings.window} can detect nothing at epsilon {settings.epsilon:g}, "
            f"{protect_in_words(settings)} and one false alarm in {settings.false_alarm_every:,.0f} "
            f"readings: {advice}lower false_alarm_every"
        )

    def ready_sooner_with(self, settings: Any) -> str:
        joint = "or with" if math.isinf(settings.epsilon) else "which may need"
        return f"a shorter window, {joint} {super().ready_sooner_with(settings)}"


def calibrate(settings: Any, window: int, recipe: Recipe | None = None) -> tuple[Calibration, float]:
    """The alarm's noise scales and its threshold, for these settings with the given window."""
    step, epsilon = budget.readings_per_point(settings.watch), budget.per_point(settings)
    calibration = Calibration(recipe or recipe_for(settings.method, epsilon), window // step, epsilon)
    if settings.threshold is not None:
        return calibration, settings.threshold
    directions = 2 if settings.direction == "both" else 1
    return calibration, calibration.threshold(settings.false_alarm_every / step, directions)


def _window_that_works(settings: Any) -> int | None:
    window: int = settings.window
    while window <= checks.LONGEST_WINDOW:
        if calibrate(settings, window)[1] <= _ROOMY_THRESHOLD:
            return window
        window = 20 * math.ceil(window * 1.05 / 20)
    return None
