"""Trying settings on the sample itself, where simulated noise would leave out its drift and its cycles."""

import statistics
from collections.abc import Sequence

import numpy as np

from cpd_flow.core.settings import Settings, readings_per_point
from cpd_flow.planning.history import History
from cpd_flow.planning.methods import patience, warm_up
from cpd_flow.planning.power import Outcome
from cpd_flow.planning.sample import Sample
from cpd_flow.planning.steps import spread_over, with_step

_QUIET_RUNS, _STEPS = 5, 20


def false_alarms(sample: Sample, settings: Settings) -> float | None:
    """In one pass. None if the sample ends before the method can raise any."""
    if len(sample.points) * readings_per_point(settings.watch) <= warm_up(settings, sample.history.interval):
        return None
    return statistics.fmean(len(sample.history.alarms(settings, str(run))) for run in range(_QUIET_RUNS))


def try_steps(sample: Sample, rivals: Sequence[Settings], size: float) -> list[Outcome] | None:
    """How each does on the same steps, of this size in the sensor's units. None if they do not fit."""
    history, example = sample.history, rivals[0]
    rows, wait = history.points(example).rows, max(map(patience, rivals))
    first, last = max(warm_up(settings, history.interval) for settings in rivals), len(rows) - wait - 1
    if last < first:
        return None
    rng, size = np.random.default_rng(0), -size if example.direction == "down" else size
    delays: list[list[int]] = [[] for _ in rivals]
    for at in spread_over(first, last, _STEPS, rng):
        row, end = int(rows[at]), int(rows[at + wait]) + 1
        changed = with_step(History(history.values[:end], history.times[:end]), row, size, example, rng)
        for settings, found in zip(rivals, delays, strict=True):
            later = [alarm for alarm in changed.alarms(settings, str(at)) if alarm >= row]
            found += [int(np.searchsorted(rows, alarm)) - at for alarm in later[:1]]
    return [
        Outcome(len(found) / _STEPS, int(statistics.median(found)) if found else None, None, None)
        for found in delays
    ]
