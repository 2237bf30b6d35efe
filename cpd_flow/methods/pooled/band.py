"""The *band*, which is the comparison that scores 1, and what a step in the scores means as a ratio.

A narrow band makes the most of each member, and so beats the noise. But pools that differ by habit would fill
it, and then need a wider one. It follows from earlier releases alone.
"""

import math
from typing import Any

import msgspec
import numpy as np

from cpd_flow.methods.pooled.release import Floats

_AIMED_SIZE = 0.8  # the mean size of a score that the band is steered to
_AIMED_SCATTER = 1.0  # the most by which pools should differ, in variances of their noise
_NARROWEST = 1e-6  # comparisons that are smaller than this keep only their signs
_FULL = 0.8  # a step of more than this has nearly filled the band, and has only a least size
MOST_TOLD = 0.7  # the largest such least size

# Comparisons are taken to have a logistic distribution, whose scale is so many bands.
_SCALES = np.geomspace(0.05, 20, 200)
_SIZES = 2 * _SCALES * (math.log(2) - np.logaddexp(0, -1 / _SCALES))  # the mean size of a score at each
_SHIFTS = np.geomspace(1e-3, 100, 300)  # in bands


def least_size(step: float, error: float) -> float:
    """What a step is almost surely over. A score is at most 1, so a larger step is noise."""
    size = min(abs(step), 1)
    return min(max(size - 2 * error, size / 3), MOST_TOLD)


class Band(msgspec.Struct):
    width: float = 0.2
    size: float = _AIMED_SIZE  # the mean size of a score, of late
    scatter: float = 0.8
    age: int = 0  # in releases

    def steer(self, size: float, scatter: float, pools: int) -> None:
        """Take one bin's mean size, and the scatter of so many pools.

        The band moves quickly at first, and then slowly.
        """
        self.age += 1
        self.size += (size - self.size) / min(self.age, 50)
        memory = min(self.age + 5, 30)
        self.scatter += (scatter - self.scatter) / memory
        by_chance = 2 / math.sqrt(pools * memory)  # a few pools can seem scattered when they are not
        wanted = max(size - _AIMED_SIZE, (self.scatter - _AIMED_SCATTER - by_chance) * 0.7)
        factor = math.exp(min(max(wanted, -0.8), 0.5) * min(2, max(0.02, 6 / self.age)))
        self.width = min(max(self.width * factor, _NARROWEST), 1.0)

    def step_for(self, share: float) -> float:
        """The step in a pool's curve when its level changes by this share."""
        return float(np.interp(math.log1p(share) / 2 / self.width, _SHIFTS, self._steps(), left=0))

    def ratio_for(self, step: float, error: float) -> dict[str, Any]:
        """A change-point's `ratio` and `ratio_is_bound`, for a step that has this standard error.

        There is no ratio if members differ from their history by as much as their level, as near zero.
        """
        if self.width * self.size > 0.5 or self.width < 2 * _NARROWEST:
            return {}
        is_bound = abs(step) + 1.5 * error > _FULL
        size = least_size(step, error) if is_bound else abs(step)
        shift = self.width * float(np.interp(size, self._steps(), _SHIFTS))
        return {"ratio": math.exp(math.copysign(2 * shift, step)), "ratio_is_bound": is_bound}

    def _steps(self) -> Floats:
        """The mean score after each of `_SHIFTS`."""
        scale = np.interp(self.size, _SIZES, _SCALES)
        above, below = (np.logaddexp(0, (_SHIFTS + edge) / scale) for edge in (1, -1))
        return np.asarray(scale * (above - below) - 1)
