"""The size of the step that `--inject` adds."""

import math
import re
from dataclasses import dataclass

from cpd_flow.core.settings import Settings
from cpd_flow.tuning.history import SensorHistory
from cpd_flow.tuning.sample import noise_of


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

    def in_units(self, history: SensorHistory, settings: Settings) -> float:
        """Sigma is the noise of what the method gets: a counter's rate, or the means of bins."""
        return self.amount * noise_of(history.points(settings).values) if self.in_sigmas else self.amount
