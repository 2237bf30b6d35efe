"""`Mechanism` holds a window method's lengths, threshold and noise scales for one `Settings`.

They are worked out once, and shared by all keys with those settings.
"""

import json
import math
from dataclasses import asdict
from fractions import Fraction
from functools import lru_cache

from cpd_flow.core.budget import readings_per_point
from cpd_flow.core.settings import Settings, identifying_fields
from cpd_flow.methods.window import statistic
from cpd_flow.methods.window.calibration import Recipe
from cpd_flow.methods.window.locator import Locator, margin
from cpd_flow.methods.window.traits import calibrate

DIRECTIONS = ("down", "up")


def directions_of(direction: str) -> tuple[str, ...]:
    return DIRECTIONS if direction == "both" else (direction,)


class Mechanism:
    """Lengths count points unless they say otherwise; `step` readings make a point."""

    def __init__(self, settings: Settings, recipe: Recipe | None = None) -> None:
        calibration, self.threshold = calibrate(settings, settings.window, recipe)
        self.settings = settings
        self.recipe = recipe = calibration.recipe
        self.step = readings_per_point(settings.watch)
        self.n = n = calibration.n
        self.stride = calibration.stride
        self.wait = math.ceil(recipe.wait * margin(settings.gamma, n))
        self.hop = self.stride * self.step  # readings from one check to the next
        self.span = settings.window + self.hop  # readings that a check needs
        self.rest = self.wait * self.step + settings.window  # readings from an alarm to the next check
        self.directions = directions_of(settings.direction)
        self.locator = Locator(recipe, n, settings.gamma, recipe.locator_share * calibration.epsilon)

        # The alarm works in units of S = (U - 1/2) n^2 / 2. T is read as a decimal, so U = T never fires.
        unit = n * n // 2
        self.bar = float((Fraction(str(self.threshold)) - Fraction(1, 2)) * unit)
        self.threshold_scale = calibration.threshold_scale * unit
        self.query_scale = calibration.query_scale * unit

        self.ranks_readings = self.step == 1 and settings.transform is None
        self.scan = statistic.scanner(self.stride == 1)
        self.scratch = statistic.new_scratch(n, self.stride)
        # Keys noise and is stored with state. A run never goes on under other settings or another recipe.
        self.fingerprint = json.dumps(
            identifying_fields(settings) | {"recipe": asdict(recipe)}, sort_keys=True
        )


@lru_cache(maxsize=1024)
def mechanism_for(settings: Settings) -> Mechanism:
    return Mechanism(settings)
