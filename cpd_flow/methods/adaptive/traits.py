"""The settings that `adaptive` takes."""

from collections.abc import Mapping
from typing import Any

from cpd_flow.core import budget
from cpd_flow.methods.pooled.traits import check_pools
from cpd_flow.methods.traits import POOL_FIELDS, WINDOW_FIELDS, Traits, protect_in_words

_MIN_EPSILON = 1e-4  # for each point


class AdaptiveTraits(Traits):
    package = "adaptive"
    unused = WINDOW_FIELDS
    watches = ("level", "trend", "spread", "any")
    tells_levels = works_out_sensors = True

    def check(self, settings: Any, given: Mapping[str, Any]) -> None:
        if of_pools := [name for name in POOL_FIELDS if name in given]:
            if settings.pool_by is None:
                raise ValueError(f"{of_pools[0]} needs pool_by, the label that names a key's pool")
            if settings.pool_every is None:
                raise ValueError(
                    "with method adaptive, pool_by needs pool_every: a duration of about 20 readings"
                )
            check_pools(settings, settings.pool_every)
        for name in given.keys() & self.unused:
            raise ValueError(
                f"method adaptive takes no {name}, because it watches many time scales at once and "
                f"sets its own waits and thresholds: leave {name} out, or use method tuned"
            )

    def weakness(self, settings: Any) -> str | None:
        if budget.per_point(settings) >= _MIN_EPSILON:
            return None
        return (
            f"method adaptive would need millions of readings to learn a sensor at epsilon "
            f"{settings.epsilon:g} and {protect_in_words(settings)}: raise epsilon, or lower protect"
        )
