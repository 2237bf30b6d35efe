"""The one place where epsilon is divided among the points that protected readings can reach.

docs/proofs.md has the argument for each charge.
"""

from typing import Any, Protocol

from cpd_flow.core import durations


class Charged(Protocol):
    """The part of `Settings` that a charge follows from."""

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
    """The most points that differ between two streams which epsilon must not tell apart."""
    if isinstance(settings.protect, int):
        # A total is in two intervals. An interval's use is in one, and may hide the next reset.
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
    """How many times more points it takes, than at an epsilon of 1, to hear as much through the noise."""
    return max(1.0, 1 / per_point(settings))
