"""Adding a change of a known size and place to the user's own readings."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.settings import Settings
from cpd_flow.core.transforms import to_points, untransformed
from cpd_flow.tuning.history import Floats, SensorHistory

_LARGEST = 1e290  # so that a total of such rates is still finite


def spread_over(first: int, last: int, count: int, rng: np.random.Generator) -> Iterator[int]:
    """Places from `first` to `last`, each at random within its own share of that stretch."""
    for share in range(count):
        yield first + int((share + rng.random()) / count * (last + 1 - first))


def with_step(
    history: SensorHistory, row: int, size: float, settings: Settings, rng: np.random.Generator
) -> SensorHistory:
    """From `row` to the end, the level moves by `size`, in the sensor's units."""
    return changed(history, change_of(np.arange(len(history)) - row, size, settings.watch, rng), settings)


def change_of(since: NDArray[np.int64], size: float, watch: str, rng: np.random.Generator) -> Floats:
    """For each row, given how many points after the change it is. A row from before it has a negative count.

    Under `trend` the slope moves by `size` a point, and under `spread` noise of that deviation is added.
    """
    if watch == "trend":
        return size * np.maximum(since, 0.0)
    if watch == "spread":
        return np.where(since < 0, 0.0, size * rng.normal(size=max(1, since.max() + 1))[np.maximum(since, 0)])
    return size * (since >= 0).astype(np.float64)


def changed(
    history: SensorHistory, change: Floats, settings: Settings, scale: str | None = None
) -> SensorHistory:
    """The change is on the scale of that transform.

    For a counter, it is the rate that moves. Its total never resets, and only a net meter's runs backwards.
    """
    if not settings.counter:
        return SensorHistory(_added(history.values, change, scale), history.times)
    least = -np.inf if settings.counter_kind == "net" else 0
    increments = np.maximum(least, np.diff(history.values))
    lengths = np.ones(len(increments)) if history.interval is None else np.diff(history.clock)
    rates = np.divide(increments, lengths, out=np.zeros(len(lengths)), where=lengths > 0)
    increments += (_added(rates, change[1:], scale) - rates) * lengths
    return SensorHistory(np.concatenate(([0.0], np.cumsum(np.maximum(least, increments)))), history.times)


def _added(values: Floats, change: Floats, scale: str | None) -> Floats:
    if scale is None:
        return values + change
    values, rows = values.copy(), np.flatnonzero(change)
    moved = (to_points(values[rows], "level", scale) + change[rows]).tolist()
    values[rows] = np.clip([untransformed(level, scale) for level in moved], -_LARGEST, _LARGEST)
    return values
