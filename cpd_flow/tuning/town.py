"""A made-up town of metered homes, for showing pools in the `demo` and `feed` commands.

Each home is on one of four power lines, called feeders. Late in the week, one feeder's homes use
less for a day and a half.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from cpd_flow.core.readings import Reading

SETTINGS: dict[str, Any] = {
    "epsilon": 2.0,
    "pool_by": "feeder",
    "every": "1h",
    "season": "1d",
    "protect": "1d",
}
FEEDERS, HOMES = ("east", "north", "south", "west"), 150  # homes on each feeder
FALLING, FALLS_AT, BACK_AT, FALLS_TO, HOURS = "south", 106, 140, 0.75, 168
_HOUR = 3600.0


@dataclass(frozen=True)
class Town:
    """Homes differ in size and habit, and all use more on a cold day."""

    seed: int
    start: float

    def readings(self) -> Iterator[tuple[str, Reading]]:
        """Each home's kWh in each hour, in order of time."""
        rng, count = np.random.default_rng(self.seed), HOMES * len(FEEDERS)
        feeders = np.resize(FEEDERS, count)
        homes = [(f"home-{number:03}", {"feeder": name}) for number, name in enumerate(feeders.tolist())]
        sizes, busiest = rng.lognormal(-1, 0.6, count), rng.normal(18, 3, count)
        weather = np.exp(rng.normal(0, 0.015, HOURS).cumsum())
        for hour in range(HOURS):
            habit = 1 + 0.6 * np.cos(2 * np.pi * (hour - busiest) / 24)
            use = sizes * habit * weather[hour] * rng.gamma(10, 1 / 10, count)
            use[(feeders == FALLING) & (FALLS_AT <= hour < BACK_AT)] *= FALLS_TO
            for (key, labels), value in zip(homes, use.round(3).tolist(), strict=True):
                yield key, Reading(value, self.start + hour * _HOUR, labels=labels)
