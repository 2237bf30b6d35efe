"""What `plan` makes of a sample."""

import numpy as np
import pytest

from cpd_flow.tuning.history import SensorHistory
from cpd_flow.tuning.sample import looks_like_a_counter, study
from tests.tuning.samples import DAY, HOUR, START, meter, noise, office, wander


def facts_of(values, times=None, **chosen):
    return study(SensorHistory.of(values, times), {"epsilon": 1, **chosen}).facts


def evenly(size, interval):
    return START + interval * np.arange(size, dtype=float)


@pytest.mark.parametrize("hours", [3000, 1500])
def test_a_small_daily_cycle_is_found_under_weather_and_outages(hours):
    for seed in range(0, 20, 2):
        found = facts_of(*office(hours, seed))
        assert (found.period, found.seasons[0], found.independent) == (24, "1d", False)


def test_a_week_is_found_beside_a_day_or_alone():
    times = evenly(24 * 70, HOUR)
    weekend, daily = (times - START) // DAY % 7 > 4, np.sin(2 * np.pi * times / DAY)
    assert facts_of(noise(len(times)) + 3 * daily, times).seasons == ("1d",)
    assert facts_of(noise(len(times)) + 3 * daily * ~weekend - 3 * weekend, times).seasons == ("1d", "7d")
    days = facts_of(noise(140) - 4 * (np.arange(140) % 7 > 4), evenly(140, DAY))
    assert (days.period, days.seasons) == (7, ("7d",))


def test_uneven_timestamps_keep_their_day():
    times = START + np.cumsum(np.random.default_rng(0).exponential(600, 3000))
    assert facts_of(noise(3000) + 2 * np.sin(2 * np.pi * times / DAY), times).seasons == ("1d",)


def test_another_period_is_found_by_count():
    values = noise(8000) + 4 * np.sin(2 * np.pi * np.arange(8000) / 72)
    assert facts_of(values).seasons == (72,)
    timed = facts_of(values, evenly(8000, 60))
    assert (timed.period, timed.seasons[0]) == (72, "72m")


@pytest.mark.parametrize("memory", [0.01, 0.9, 0.99, 0.999])
def test_a_sensor_that_only_wanders_is_seldom_given_a_cycle(memory):
    sizes = [100, 300, 1000, 3000] * 10
    found = [facts_of(wander(size, memory, seed), evenly(size, HOUR)) for seed, size in enumerate(sizes)]
    assert sum(one.period is not None for one in found) <= 1


def test_a_counter_is_studied_by_its_rate():
    found = facts_of(meter(), evenly(3000, 10))
    assert found.counter and found.independent and found.noise == pytest.approx(0.1, rel=0.1)
    assert not facts_of(meter(), counter=False).counter


@pytest.mark.parametrize(
    ("values", "is_one"),
    [
        (np.cumsum(noise(2000) > 1.5), True),
        (np.cumsum(np.abs(noise(2000))) % 256, True),
        (np.arange(2000) / 3 + 100 + noise(2000), False),
        (noise(2000) > 0, False),
        (np.abs(noise(2000)), False),
        (np.arange(2000) // 500, False),
        (np.zeros(2000), False),
    ],
    ids=[
        "rare events",
        "wrapping",
        "a noisy ramp",
        "on and off",
        "positive noise",
        "a few steps",
        "constant",
    ],
)
def test_only_a_running_total_looks_like_one(values, is_one):
    assert looks_like_a_counter(values.astype(float)) == is_one
