"""The one place where epsilon is divided among the points that protected readings can reach.

docs/preparing.md has the argument for each charge.
"""

from typing import TYPE_CHECKING

from cpd_flow.core import durations

if TYPE_CHECKING:
    from cpd_flow.core.settings import Settings

# How many of a step's points one of its readings can reach. Transforms and pairs also reach one.
COUNTER_REACH = 2
BINS_REACH = 1


def points_reached(settings: "Settings") -> int:
    """The most points that differ between two streams which epsilon must not tell apart."""
    reach = COUNTER_REACH if settings.counter else 1
    if isinstance(settings.protect, int):
        return settings.protect * reach * BINS_REACH
    # A span need not begin where a bin does, and what its last reading reaches may lie beyond it.
    span, width = durations.milliseconds(settings.protect), durations.milliseconds(settings.every)
    bins_touched = -(-span // width) + 1
    return bins_touched + reach - 1


def per_point(settings: "Settings") -> float:
    """What a method may spend on any one point."""
    return settings.epsilon / points_reached(settings)
