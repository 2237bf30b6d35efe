"""What a method says about itself before it sees a reading: which settings it takes, and what it publishes.

`Settings` asks these questions, so that it need not know one method from another. No module of traits imports
NumPy or numba, which keeps `--help` quick.
"""

import math
from collections.abc import Mapping
from typing import Any

from cpd_flow.core import budget

WINDOW_FIELDS = ("window", "gamma", "threshold")
POOL_FIELDS = ("pool_by", "member_by", "pool_every", "pool_tolerance", "pool_least", "lateness")


class Traits:
    """The base class of each method's traits. Each field of `settings` has already been checked alone."""

    package: str  # the name of its folder under `methods`
    unused: tuple[str, ...]  # the settings that it does without
    watches: tuple[str, ...] = ("level",)
    has_window = False
    tells_levels = False  # whether it publishes private levels, in its events and in summaries
    works_out_sensors = False  # whether it seeks cycles and running totals unasked
    watches_keys = True  # or else only pools raise events
    # Settings that it takes, and that change neither a key's noise nor its stored state.
    free_to_change: tuple[str, ...] = POOL_FIELDS

    def check(self, settings: Any, given: Mapping[str, Any]) -> None:
        """Raise `ValueError`, with what to change. `given` has the fields that differ from their defaults."""

    def false_alarm_every(self, settings: Any) -> float | None:
        """Return the method's own default for `false_alarm_every`, or None to use the usual one."""
        return None

    def weakness(self, settings: Any) -> str | None:
        """Why these settings could detect nothing, and what would work. None if they can detect something."""
        return None

    def ready_sooner_with(self, settings: Any) -> str:
        """Words to follow "It would be ready sooner with"."""
        more_points = "shorter bins" if settings.every else "more frequent readings"
        return more_points if math.isinf(settings.epsilon) else f"a larger epsilon, or with {more_points}"


def protect_in_words(settings: Any) -> str:
    """Such as "protect 10m (which reaches 5 points)"."""
    points = budget.points_reached(settings)
    reach = "" if points == settings.protect else f" (which reaches {points:,} points)"
    return f"protect {settings.protect}{reach}"
