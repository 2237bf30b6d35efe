"""What differs from one method to another, so that the rest of the planning can treat them alike."""

import math
import warnings
from dataclasses import replace
from typing import Any

from cpd_flow.core import budget, durations
from cpd_flow.core.adaptive import plan, stream
from cpd_flow.core.settings import WINDOW_FIELDS, Settings, TooWeak, readings_per_point

METHODS = ("tuned", "adaptive", "paper")
_PATIENCE = 500  # points, at an epsilon of 1 or more, for a method with no window


def has_window(method: str) -> bool:
    return method != "adaptive"


def for_method(chosen: dict[str, Any], method: str) -> dict[str, Any]:
    """The same choices under another method, less those that it has no use for."""
    unused = ("season",) if has_window(method) else WINDOW_FIELDS
    kept = {name: value for name, value in chosen.items() if name not in unused}
    if has_window(method) and kept.get("watch") == "any":
        kept["watch"] = "level"
    return kept | {"method": method}


def needs_adaptive(chosen: dict[str, Any]) -> bool:
    return "season" in chosen or chosen.get("watch") == "any"


def is_valid(chosen: dict[str, Any]) -> bool:
    try:
        with warnings.catch_warnings(action="error", category=TooWeak):
            Settings(**chosen)
    except (ValueError, TooWeak):
        return False
    return True


def unlimited(chosen: dict[str, Any]) -> Settings:
    """The choices that no method concerns, checked, as settings that any epsilon is enough for."""
    return Settings(**dict[str, Any](for_method(chosen, "tuned"), window=4, threshold=0.5))


def warm_up(settings: Settings, interval: float | None = None) -> int:
    """How many readings (or bins) a key needs before it can raise an alarm, if they are `interval` apart."""
    if has_window(settings.method):
        return settings.window
    interval = interval if settings.every is None else durations.seconds(settings.every)
    if isinstance(settings.season, str) and interval:
        count = round(durations.seconds(settings.season) / interval)
        settings = replace(settings, season=min(max(2, count), 10**9))
    return plan.warm_up(settings)


def patience(settings: Settings) -> int:
    """Within how many readings (or bins) of a change an alarm must come, to have caught it."""
    if has_window(settings.method):
        return settings.window
    return round(_PATIENCE * slowness(settings)) * readings_per_point(settings.watch)


def slowness(settings: Settings) -> float:
    """How many times longer than at epsilon 1 everything takes, for a method with no window."""
    epsilon = budget.per_point(settings)
    return 1.0 if math.isinf(epsilon) else max(1.0, 1 / epsilon)


def bytes_per_key(settings: Settings) -> int:
    """The most that a key takes in memory, with timestamps."""
    if has_window(settings.method):
        return 24 * settings.window + 2048
    rows = sum(row.itemsize for name, row in stream.TABLES.items() if name != "cycles" or settings.season)
    while_learning = 4 * plan.buffer_size(plan.plan_for(settings)[0])
    return rows + while_learning + 1024
