"""Audits of what `budget` charges for counters, bins and spans.

Every method spends `budget.per_point` on each point that differs. So the charge is right if neighbours never
differ in more points than it, and the audit has power if some neighbours differ in exactly that many.
"""

import math

import numpy as np
import pytest

from cpd_flow import Detector, Settings
from cpd_flow.core import budget, durations
from cpd_flow.core.prepare.chain import prepare_series
from tests.privacy.test_audit import audited_epsilon

ROWS = 120
CASES = [
    {"counter": True},
    {"counter": True, "protect": 3},
    {"every": "10s"},
    {"every": "10s", "protect": 3},
    {"every": "10s", "counter": True},
    {"every": "10s", "counter": True, "protect": 2},
    {"every": "10s", "protect": "30s"},
    {"every": "10s", "protect": "25s"},
    {"every": "10s", "protect": "30s", "counter": True},
]


def protected_rows(settings, times, rng):
    if isinstance(settings.protect, int):
        return rng.choice(ROWS, settings.protect, replace=False)
    start = rng.choice(times)
    return np.flatnonzero((start <= times) & (times <= start + durations.seconds(settings.protect)))


def neighbours(settings, rng):
    """Streams with resets, gaps and readings out of order, that differ in some totals or some use."""
    times = np.cumsum(rng.choice([0, 1, 3, 5, 9, 9, 25], ROWS)).astype(float)
    if not settings.counter or isinstance(settings.protect, int):
        times[rng.choice(ROWS, 4)] += rng.choice([-300, -20, 20, 300, 1e9], 4)
    use, resets = rng.integers(0, 50, ROWS), np.flatnonzero(rng.random(ROWS) < 0.25)
    rows = protected_rows(settings, times, rng)

    unit = rng.choice([1, 10, 1000])  # totals with decimals are not exact as floats

    def totals(use):
        return np.concatenate([np.cumsum(part) for part in np.split(use, resets)]) / unit

    if settings.counter and rng.random() < 0.5:
        more = use.copy()
        if not isinstance(settings.protect, int):  # the span's last interval ends after it
            rows = np.append(rows, min(rows[-1] + 1, ROWS - 1))
        more[rows] += rng.integers(1, 500, len(rows))
        return totals(use), totals(more), times
    other = totals(use)
    other[rows] = rng.integers(-1000, 1000, len(rows))
    return totals(use), other, times


@pytest.mark.slow
@pytest.mark.parametrize("fields", CASES, ids=str)
def test_neighbours_differ_in_as_many_points_as_are_charged_and_in_nothing_public(fields):
    settings, rng, most = Settings(epsilon=math.inf, **fields), np.random.default_rng(0), 0
    for _ in range(1500):
        *both, times = neighbours(settings, rng)
        one, other = (prepare_series(values, times, settings) for values in both)
        assert (one.times.tolist(), one.dropped) == (other.times.tolist(), other.dropped)
        most = max(most, np.count_nonzero(one.values != other.values))
    assert most == budget.points_reached(settings)


# End to end. The protected readings reach the last six points of the first window, and move them all the
# same way. The outcome is whether the first check fires.

WINDOW, EPSILON = 38, 3.0


def counter_streams():
    """A total raises one rate and lowers the next, so it is the spread of two pairs that they move alike."""
    totals = np.cumsum([0.0] + [10, 11] * (WINDOW - 6) + [10] * 12)
    other = totals.copy()
    other[[-11, -7, -3]] += 5
    return [(own, np.arange(len(own), dtype=float)) for own in (totals, other)]


def span_streams():
    """Readings 50 seconds apart lie in the first and the sixth of some bins."""
    times = 10.0 * np.arange(WINDOW + 1)
    return [(np.array([0.0] * (WINDOW - 6) + [spike] * 6 + [0.0]), times) for spike in (1, -1)]


@pytest.mark.slow
@pytest.mark.parametrize("charged", [True, False], ids=["as charged", "charged for one point"])
@pytest.mark.parametrize(
    ("fields", "streams"),
    [
        ({"counter": True, "protect": 3, "watch": "spread", "window": 2 * WINDOW}, counter_streams()),
        ({"every": "10s", "protect": "50s", "window": WINDOW}, span_streams()),
    ],
    ids=["counter", "span"],
)
def test_the_alarm_keeps_to_its_share_only_with_the_full_charge(fields, streams, charged, monkeypatch):
    if not charged:
        monkeypatch.setattr(budget, "points_reached", lambda settings: 1)
    # A mechanism is cached by its settings, so the one that is broken on purpose has a gamma of its own.
    gamma = 0.1 if charged else 0.1001
    settings = Settings(epsilon=EPSILON, direction="up", threshold=0.7, gamma=gamma, **fields)

    def observe(stream, secret):
        return [bool(Detector(settings, secret=secret).extend(*stream))]

    found = audited_epsilon(observe, streams, 1500)
    assert (found <= 0.55 * EPSILON) == charged
