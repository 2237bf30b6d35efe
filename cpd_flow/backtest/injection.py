"""Adding a change of a known size and place to the user's own readings."""

import math
import re
from dataclasses import dataclass

import numpy as np

from cpd_flow.core.settings import Settings
from cpd_flow.planning.history import Floats, History
from cpd_flow.planning.sample import noise_of


@dataclass(frozen=True)
class Size:
    """In the sensor's units, or in deviations of its noise. A negative one is a step down."""

    amount: float
    in_sigmas: bool

    @classmethod
    def parse(cls, text: str) -> "Size":
        """
        >>> Size.parse("-2.5"), Size.parse("3sigma")
        (Size(amount=-2.5, in_sigmas=False), Size(amount=3.0, in_sigmas=True))
        """
        number, marks = re.subn(r"\s*(σ|sigmas?|sd)$", "", text.strip().lower())
        try:
            amount = float(number)
        except ValueError:
            amount = 0.0
        if amount == 0 or not math.isfinite(amount):
            raise ValueError(
                "--inject takes a size in the sensor's units, such as 2.5 or -2.5, or in deviations of its "
                "noise, such as 3sigma"
            )
        return cls(amount, marks > 0)

    def __str__(self) -> str:
        return f"{self.amount:+g} " + ("σ" if self.in_sigmas else "in the sensor's units")

    def in_units(self, history: History, settings: Settings) -> float:
        """Sigma is the noise of what the method gets: a counter's rate, or the means of bins."""
        return self.amount * noise_of(history.points(settings).values) if self.in_sigmas else self.amount


def with_step(
    history: History, row: int, size: float, settings: Settings, rng: np.random.Generator
) -> History:
    """From `row` to the end, the level moves by `size`. For a counter, it is the rate that moves.

    Under `trend` the slope moves by `size` a reading, and under `spread` noise of that deviation is added.
    """
    change, later = np.zeros(len(history)), len(history) - row
    if settings.watch == "trend":
        change[row:] = size * np.arange(later)
    elif settings.watch == "spread":
        change[row:] = size * rng.normal(size=later)
    else:
        change[row:] = size
    values = _totals(history, change) if settings.counter else history.values + change
    return History(values, history.times)


def _totals(history: History, change: Floats) -> Floats:
    """A total that never resets, and whose rate has the change. No rate goes below zero."""
    values = history.values
    increments = np.where(values[1:] < values[:-1], values[1:], np.diff(values))
    lengths = 1.0 if history.interval is None else np.diff(history.clock)
    return np.concatenate(([0.0], np.cumsum(np.maximum(0, increments + change[1:] * lengths))))
