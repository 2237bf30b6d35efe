"""Kinds of series that have broken other detectors."""

import numpy as np
import pytest

from cpd_flow import Detector, Settings
from tests.support.flows import detect

TIME = np.arange(6000)
NOISE = np.random.default_rng(0).normal(size=6000)
STEP = NOISE + 4 * (TIME >= 3000)


@pytest.fixture(params=["tuned", "paper"])
def changes(request):
    def find(values, **fields):
        settings = Settings(epsilon=8, method=request.param, **fields)
        events = Detector(settings, secret="seed").extend(values)
        assert [event.type for event in events] == (["alarm", "change_point"] * len(events))[: len(events)]
        found = [(event.direction, round(event.index / 200) * 200) for event in events[1::2]]
        return found + [("pending", None)] * (len(events) % 2)

    return find


def test_constant(changes):
    assert changes(np.full(50_000, 3.0)) == []


def test_mostly_zeros(changes):
    sparse = np.where(NOISE > 2, NOISE, 0)
    assert changes(sparse) == []
    assert changes(sparse + (TIME >= 3000)) == [("up", 3000)]


def test_five_points_long(changes):
    assert changes([1, 1, 9, 9, 9]) == []


def test_one_nan_before_a_step():
    values = [*STEP[:2990].tolist(), float("nan"), *STEP[2990:].tolist()]
    found = detect([("a", value) for value in values], Settings(epsilon=float("inf"), method="tuned"))
    assert (len(found["rejected"]), [change.index for change in found["change_points"]]) == (1, [3000])


@pytest.mark.parametrize(
    "values", [STEP * 1e300, STEP * 1e-300, STEP + 1e12], ids=["1e300", "1e-300", "+1e12"]
)
def test_scale_and_offset(changes, values):
    assert changes(values) == changes(STEP) == [("up", 3000)]


@pytest.mark.parametrize("size", [1, 2, 5, 1000])
@pytest.mark.parametrize("at", [2800, 3000, 3200])
def test_one_step_gives_one_alarm(changes, size, at):
    assert [direction for direction, _ in changes(NOISE + size * (at <= TIME))] == ["up"]


def test_a_trend_that_reverses(changes):
    assert changes(NOISE - 2 * np.abs(TIME - 3000), watch="trend") == [("down", 3000)]


def test_noise_that_grows(changes):
    growing = NOISE * np.where(TIME >= 3000, 8, 1)
    assert changes(growing) == []
    assert changes(growing, watch="spread", window=1000) == [("up", 3000)]


def test_a_slow_creep_under_min_change(changes):
    creep = 20 + 1e-4 * TIME + 0.001 * NOISE
    assert len(changes(creep)) > 5
    assert changes(creep, min_change=0.1) == []
    # The locator ignores min_change, and the creep's ranks hide a step's exact place from it.
    ((direction, index),) = changes(creep + (TIME >= 3000), min_change=0.1)
    assert direction == "up" and abs(index - 3000) <= 250
