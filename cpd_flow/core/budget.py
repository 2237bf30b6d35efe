"""The one place where epsilon is divided among the points that protected readings can reach."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cpd_flow.core.settings import Settings


def points_reached(settings: "Settings") -> int:
    """The most points that differ between two streams which epsilon must not tell apart."""
    return settings.protect


def per_point(settings: "Settings") -> float:
    """What a method may spend on any one point."""
    return settings.epsilon / points_reached(settings)
