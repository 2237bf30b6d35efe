"""Making a sample long enough to try settings on, when a method takes longer than that to learn."""

import numpy as np

from cpd_flow.core import durations
from cpd_flow.tuning.history import SensorHistory


def lengthened(
    history: SensorHistory, times_over: float, cycle: int | str | None, counter: str | None
) -> SensorHistory:
    """Its whole cycles are repeated. With no cycle it runs back and forth, so that no step comes of it.

    `counter` is its kind, if it is one.
    """
    if times_over <= 1:
        return history
    rows, seconds = _whole_cycles(history, cycle)
    copies = int(times_over * len(history) / rows) + 1
    once = history.values[:rows]
    if counter:
        once = np.maximum(-np.inf if counter == "net" else 0, np.diff(once, prepend=once[0]))
    if cycle is None:
        values = np.concatenate([once[::-1] if number % 2 else once for number in range(copies)])
    else:  # each copy starts at the level where the last one ended
        span = cycle if isinstance(cycle, int) else round(durations.seconds(cycle) / (history.interval or 1))
        drift = 0.0 if counter else once[-span:].mean() - once[:span].mean()
        values = np.concatenate([once + number * drift for number in range(copies)])
    times = np.concatenate([history.times[:rows] + number * seconds for number in range(copies)])
    return SensorHistory(values.cumsum() if counter else values, times)


def _whole_cycles(history: SensorHistory, cycle: int | str | None) -> tuple[int, float]:
    """How many rows they take, and how many seconds."""
    rows = len(history) - (len(history) % cycle if isinstance(cycle, int) else 0) or len(history)
    if history.interval is None:
        return rows, 0.0
    clock = history.clock - history.clock[0]
    seconds = clock[rows - 1] + history.interval
    if isinstance(cycle, str):
        period = durations.seconds(cycle)
        seconds = max(1, (seconds + history.interval / 2) // period) * period
        rows = int(np.searchsorted(clock, seconds - history.interval / 2))
    return rows, float(seconds)
