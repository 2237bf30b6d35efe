"""`locate`, which privately estimates where a finished series changed, with no window and no alarm."""

import json
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core import checks, noise
from cpd_flow.core.budget import readings_per_point
from cpd_flow.core.readings import as_values
from cpd_flow.core.transforms import to_points
from cpd_flow.methods.window.calibration import PAPER, TUNED, Recipe
from cpd_flow.methods.window.locator import Locator, margin
from cpd_flow.methods.window.mechanism import directions_of


class TooShort(ValueError):
    pass


@dataclass(frozen=True)
class Location:
    """`index` is that of the first reading after the change; `direction` is "up" or "down"."""

    index: int
    direction: str


def locate(
    values: Any,
    *,
    epsilon: float,
    gamma: float = 0.1,
    direction: Literal["both", "up", "down"] = "both",
    method: Literal["tuned", "paper"] = "tuned",
    watch: Literal["level", "trend", "spread"] = "level",
    protect: int = 1,
    transform: str | None = None,
    secret: bytes | str | None = None,
) -> Location:
    """Estimate where a series changed, in O(n log n). It assumes that there is a change.

    The arguments are those of `Settings`, but `gamma` may be anything below 0.5. `method="paper"` is
    PNCPD, and with `epsilon=inf` the paper's non-private estimator.

    Each call spends epsilon. A `secret` makes the answer repeatable; use each secret for one series only.

    >>> locate([5, 6, 5, 7, 6, 1, 0, 2, 1, 0], epsilon=float("inf"))
    Location(index=5, direction='down')
    """
    checks.choice("direction", direction, ("both", "up", "down"))
    checks.choice("method", method, ("tuned", "paper"))
    budget = checks.epsilon(epsilon) / checks.protect(protect)
    key = noise.as_secret(secret)
    recipe = PAPER if method == "paper" else TUNED
    points, locator = _prepare(values, recipe, gamma, budget, watch, transform)
    identity = [
        "locate",
        budget,
        locator.gamma,
        direction,
        method,
        watch,
        checks.transform(transform),
        len(points),
    ]
    before, found = locator.choose(
        points, directions_of(direction), noise.seed_for(key, json.dumps(identity).encode())
    )
    return Location(before * readings_per_point(watch), found)


def nonprivate_curve(
    values: Any,
    *,
    gamma: float = 0.1,
    watch: Literal["level", "trend", "spread"] = "level",
    transform: str | None = None,
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """NOT PRIVATE: the candidate indices k and the paper's V(k), with ties as one half.

    V(k) is the share of pairs across k in which the earlier point is the larger. Treat it as raw data.
    """
    points, locator = _prepare(values, PAPER, gamma, np.inf, watch, transform)
    return locator.candidates * readings_per_point(watch), (1 + locator.scores(points)) / 2


def _prepare(
    values: Any, recipe: Recipe, gamma: float, epsilon: float, watch: str, transform: str | None
) -> tuple[NDArray[np.float64], Locator]:
    checks.choice("watch", watch, ("level", "trend", "spread"))
    gamma = checks.number("gamma", gamma, lambda g: 0 < g < 0.5, "above 0 and below 0.5")
    readings = as_values(values)
    points = to_points(readings, watch, checks.transform(transform))
    if len(points) < max(2, 2 * margin(gamma, len(points))):
        raise TooShort(f"{len(readings)} readings are too few to locate a change with gamma {gamma:g}")
    return points, Locator(recipe, len(points), gamma, epsilon)
