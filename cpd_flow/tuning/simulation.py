"""A fleet of made-up sensors with known changes, for the `demo` and `feed` commands.

NumPy's generators make these readings. They never make the privacy noise.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.readings import Reading

_TICKS_AT_ONCE = 100


def _with_change(
    noise: NDArray[np.float64], since: NDArray[np.int64], shift: float, watch: str
) -> NDArray[np.float64]:
    """Change noise of deviation 1 wherever `since`, the count of readings since the change, is 0 or more.

    The level moves by `shift`, the trend by `shift` a reading, and the spread by a factor of 1 + |shift|.
    """
    if watch in ("level", "any"):
        return noise + shift * (since >= 0)
    if watch == "trend":
        return noise + shift * np.maximum(since, 0)
    return noise * np.where(since >= 0, (1 + abs(shift)) ** np.sign(shift), 1.0)


@dataclass(frozen=True)
class SimulatedFleet:
    """Sensors with noise of deviation 1. Every other one changes near its middle, up or down by turns."""

    sensors: int
    length: int
    shift: float = 5.0
    seed: int = 0
    watch: str = "level"
    change_every: int | None = None  # change back and forth at this interval, rather than once

    def key(self, number: int) -> str:
        return f"sensor-{number:0{len(str(self.sensors - 1))}}"

    def change(self, number: int) -> tuple[int, str] | None:
        """Return the index and direction of a sensor's first change, or None if it never changes."""
        if number % 2:
            return None
        share = np.random.default_rng([self.seed, number]).uniform(0.8, 1.2)
        return int(share * (self.change_every or self.length / 2)), "down" if number % 4 else "up"

    def readings(self, start: float, interval: float) -> Iterator[tuple[str, Reading]]:
        """All sensors' readings in order of time, `interval` seconds apart from `start`."""
        rng, numbers = np.random.default_rng(self.seed), range(self.sensors)
        keys, changes = [self.key(number) for number in numbers], [self.change(number) for number in numbers]
        for first in range(0, self.length, _TICKS_AT_ONCE):
            ticks = np.arange(first, min(first + _TICKS_AT_ONCE, self.length))
            table = np.empty((len(ticks), self.sensors))
            for number, change in enumerate(changes):
                values = self._noise(rng, number, len(ticks))
                if change is not None:
                    since = ticks - change[0]
                    if self.change_every:
                        since = np.where(since // self.change_every % 2, -1, since)
                    values = _with_change(
                        values, since, self.shift if change[1] == "up" else -self.shift, self.watch
                    )
                table[:, number] = (values + 20 + number % 50).round(3)
            for tick, row in zip(ticks.tolist(), table.tolist(), strict=True):
                yield from (
                    (key, Reading(value, start + tick * interval))
                    for key, value in zip(keys, row, strict=True)
                )

    @staticmethod
    def _noise(rng: np.random.Generator, number: int, size: int) -> NDArray[np.float64]:
        """Draw normal, heavy-tailed or skewed noise by turns, since the detector assumes none of them."""
        if number % 3 == 0:
            return rng.normal(size=size)
        return rng.standard_t(4, size) / np.sqrt(2) if number % 3 == 1 else rng.exponential(size=size) - 1
