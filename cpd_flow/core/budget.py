"""Dividing epsilon among points. Every method gets its budget from here.

The user's epsilon covers `protect` readings together. Those can affect several points, so each point gets an
equal share. docs/proofs.md explains the counts, under "What counters, bins and spans are charged".
"""

from typing import Any, Protocol

from cpd_flow.core import durations


class Charged(Protocol):
    """The fields of `Settings` that decide how epsilon is divided."""

    @property
    def epsilon(self) -> float: ...
    @property
    def protect(self) -> Any: ...
    @property
    def every(self) -> Any: ...
    @property
    def counter(self) -> bool: ...
    @property
    def counter_kind(self) -> str: ...


def points_reached(settings: Charged) -> int:
    """Count the most points that can change when the readings covered by `protect` change."""
    if isinstance(settings.protect, int):
        # A counter's total ends one interval and starts the next, so it affects two rates. So does the use
        # within one interval: it affects that interval's rate, and may hide a reset in the next.
        return settings.protect * (2 if settings.counter else 1)
    # A span need not begin where a bin does. A counter's last interval, and its next reset, lie beyond it.
    span, width = durations.milliseconds(settings.protect), durations.milliseconds(settings.every)
    bins_touched = -(-span // width) + 1
    return bins_touched + (2 if settings.counter else 0)


def per_point(settings: Charged) -> float:
    """What a method may spend on any one point."""
    return settings.epsilon / points_reached(settings)


def per_reading(settings: Charged) -> float:
    """The epsilon that any one reading gets."""
    return per_point(settings) * (2 if settings.counter else 1)


def readings_per_point(watch: str) -> int:
    """A trend or a spread is judged by pairs of readings, and no reading is in two pairs."""
    return 1 if watch == "level" else 2


def slowness(settings: Charged) -> float:
    """How many times more points a method needs at this budget than at an epsilon of 1 for each point."""
    return max(1.0, 1 / per_point(settings))
