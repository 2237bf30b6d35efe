"""Turning readings into the points that a method watches, and turning levels back into the sensor's units.

A transform such as `log` applies to each reading alone, and the pairs for `trend` and `spread` do not
overlap. So a reading affects only one point, which the privacy proofs rely on.
"""

import math
import sys

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.jit import kernel

_LOG, _EXP = 0, 1  # any higher code is the degree of a root
_TINY = math.ulp(0.0)
_LARGEST_EXPONENT = math.log(sys.float_info.max) - 1


def to_points(readings: NDArray[np.float64], watch: str, transform: str | None) -> NDArray[np.float64]:
    """Transformed readings for `level`; differences within disjoint pairs for `trend` and `spread`."""
    if transform is not None:
        code = _LOG if transform == "log" else _EXP if transform == "exp" else int(transform[4:])
        readings = _transformed(np.ascontiguousarray(readings), code)
    if watch == "level":
        return readings
    # A difference that overflows ranks as infinite. A warning would tell of the readings' size.
    with np.errstate(all="ignore"):
        differences = readings[1::2] - readings[:-1:2]
    return differences if watch == "trend" else np.abs(differences)


def untransformed(level: float, transform: str | None) -> float:
    """Undo a transform. If no reading would give this level, return the reading that comes nearest."""
    if transform is None:
        return level
    if transform == "log":
        return math.exp(min(level, _LARGEST_EXPONENT))
    if transform == "exp":
        return math.log(max(level, _TINY))
    degree = int(transform[4:])
    size = min(abs(level), math.exp(_LARGEST_EXPONENT / degree)) ** degree
    return size if level >= 0 else -size * (degree % 2)


def step_in_units(level: float, step: float, transform: str | None) -> float:
    """The size in the sensor's units of a step from a level, where both are on the transformed scale."""
    return abs(untransformed(level + step, transform) - untransformed(level, transform))


@kernel
def _transformed(readings: NDArray[np.float64], code: int) -> NDArray[np.float64]:
    """A reading outside the function's domain is clamped, because refusing it would disclose it."""
    out = np.empty(len(readings))
    for i in range(len(readings)):
        x = readings[i]
        if code == _LOG:
            out[i] = math.log(max(x, _TINY))
        elif code == _EXP:
            out[i] = math.exp(min(x, _LARGEST_EXPONENT))
        elif x >= 0:
            out[i] = x ** (1 / code)
        else:
            out[i] = -((-x) ** (1 / code)) if code % 2 else 0.0
    return out
