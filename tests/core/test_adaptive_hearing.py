"""The adaptive method does not go deaf, and knows how much it can hear."""

import math
import pickle

import numpy as np
import pytest

from benchmarks import blind_spots
from cpd_flow.methods.interface import needs_of
from tests.support.adaptive import adaptive, changes, detector, method_of, noise, of_type, step
from tests.tuning.samples import wander

pytestmark = pytest.mark.slow

COUNT = np.arange(20_000)


@pytest.mark.parametrize(
    ("name", "least"),
    [
        ("3σ after an unsteady start", (0.9, 0.9, 0.9)),
        ("10σ under a cycle", (0.9, 0.9, 0.9)),
        ("3σ under that cycle", (0.8, 0.8, 0.8)),
        ("Rare events, from 2% to 10%", (0.25, 0.85, 0.9)),
        ("A slow creep", (0.9, 0.9, 0.9)),
    ],
)
def test_a_plain_change_is_caught_at_any_epsilon(name, least):
    caught = [blind_spots.simulated(name, epsilon, runs=40)[0] for epsilon in blind_spots.EPSILONS]
    assert (np.array(caught) >= least).all(), caught


SENSORS = {
    "steady": lambda seed: noise(seed, len(COUNT)),
    "drifting": lambda seed: noise(seed, len(COUNT)) + 2 * wander(len(COUNT), 0.99, seed + 1000),
    "cycling": lambda seed: noise(seed, len(COUNT)) + 10 * np.sin(2 * np.pi * COUNT / 288 + seed),
}


def hearing_of(watcher):
    return method_of(watcher).progress()[0]


@pytest.mark.parametrize("epsilon", [1, 4])
@pytest.mark.parametrize("age", [2000, 9000])
@pytest.mark.parametrize("kind", SENSORS)
def test_the_smallest_step_is_right_within_a_factor_of_two(kind, age, epsilon):
    caught = {0.5: [], 2: []}
    for seed in range(40):
        values, watcher = 7 * SENSORS[kind](seed), detector(adaptive(epsilon), seed)
        watcher.extend(values[:age])
        hearing = hearing_of(watcher)
        if math.isnan(hearing["smallest_step"]):  # it is in the middle of a false alarm
            continue
        for factor, hits in caught.items():
            later = values[age : age + hearing["within"]] + factor * hearing["smallest_step"]
            hits.append(bool(pickle.loads(pickle.dumps(watcher)).extend(later)))
    assert len(caught[2]) > 35 and np.mean(caught[0.5]) < 0.9 <= np.mean(caught[2]), caught


def test_a_key_that_is_learning_claims_to_hear_nothing():
    watcher = detector(adaptive())
    watcher.extend(noise(0, 250))
    assert math.isnan(hearing_of(watcher)["smallest_step"])
    watcher.extend(noise(1, 300))
    assert 0.5 < hearing_of(watcher)["smallest_step"] < 5


def periods(draw, epsilon=1, **others):
    watchers = [detector(adaptive(epsilon, **others), seed) for seed in range(30)]
    for seed, watcher in enumerate(watchers):
        watcher.extend(draw(seed)[:12_000])
    return np.array([hearing_of(watcher)["period"] for watcher in watchers])


@pytest.mark.parametrize("epsilon", [1, math.inf])
@pytest.mark.parametrize("period", [96, 288, 672])
def test_a_cycle_is_noticed_with_its_period(period, epsilon):
    found = periods(lambda seed: noise(seed, len(COUNT)) + 5 * np.sin(2 * np.pi * COUNT / period), epsilon)
    assert np.mean(np.abs(found / period - 1) < 0.08) >= 0.9, found


def test_noise_drift_and_a_declared_season_are_no_cycle():
    walks = periods(lambda seed: noise(seed, len(COUNT)).cumsum())
    others = [
        periods(SENSORS["steady"]),
        periods(SENSORS["drifting"]),
        periods(SENSORS["cycling"], season=288),
    ]
    assert np.isfinite([walks, *others]).sum(axis=1).max() <= 2


def test_tied_readings_are_watched_as_soon_as_others():
    at, caught = needs_of(adaptive()).blind + 200, 0
    for seed in range(40):
        values = np.round(20.1 + 0.04 * noise(seed, at + 200) + 0.2 * (np.arange(at + 200) >= at), 1)
        events = detector(adaptive(), seed).extend(values)
        caught += bool(events) and events[0].detected_index >= at
    assert caught >= 34


@pytest.mark.parametrize(("period", "days"), [(96, 9), (672, 12)])
def test_a_large_step_is_caught_while_the_profile_is_gathered_and_a_small_one_later(period, days):
    """Readings are a quarter of an hour apart."""
    right, placed, settings = 0, 0, adaptive(season=period)
    early, late = 96 * days, 96 * days + 3 * needs_of(settings).warm_up
    for seed in range(30):
        values = noise(seed, len(COUNT)) + 3 * np.sin(2 * np.pi * COUNT / period + seed)
        values = (values + 40 * (early <= COUNT) + 3 * (late <= COUNT))[: late + 500]
        found = [alarm.detected_index for alarm in of_type("alarm", detector(settings, seed).extend(values))]
        right += len(found) == 2 and early < found[0] < early + 400 and late < found[1]
        placed += any(
            one.earliest_index <= early <= one.latest_index for one in changes(values, settings, seed)
        )
    assert right >= 24 and placed >= 24


@pytest.mark.parametrize(
    "others", [{}, {"watch": "any"}, {"season": 96}, {"watch": "any", "season": 96}], ids=str
)
def test_a_meter_that_freezes_is_one_event(others):
    single = 0
    for seed in range(40):
        use = np.exp(0.3 * noise(seed, 9000) + 0.6 * np.sin(2 * np.pi * COUNT[:9000] / 96)) * (
            COUNT[:9000] < 5000
        )
        found = changes(use.cumsum(), adaptive(2, counter=True, **others), seed)
        single += sum(change.detected_index >= 5000 for change in found) == 1
    assert single >= 38


def cycling(seed, length, size=10):
    return 20 + noise(seed, length) + size * np.sin(2 * np.pi * COUNT[:length] / 96)


@pytest.mark.parametrize("jitter", [0, 0.003])
@pytest.mark.parametrize(
    "others", [{}, {"watch": "any"}, {"watch": "any", "min_change": 0.5}, {"watch": "spread"}], ids=str
)
def test_a_seasonal_sensor_tells_once_of_a_freeze_and_of_a_thaw_and_keeps_its_profile(others, jitter):
    right, settings = 0, adaptive(2, season=96, **others)
    for seed in range(20):
        values, frozen = cycling(seed, 8500) + 4 * (COUNT[:8500] > 8000), slice(5000 + 5 * seed, 7000)
        values[frozen] = values[frozen.start] + jitter * noise(seed, 8500)[frozen]
        events = detector(settings, seed).extend(values)
        alarms, found = events[::2], events[1::2]
        assert [(alarm.id, alarm.watch) for alarm in alarms] == [(one.alarm_id, one.watch) for one in found]
        thousands = [change.detected_index // 1000 for change in found]
        is_each_told = thousands == ([5, 7] if settings.watch == "spread" else [5, 7, 8])
        right += is_each_told and found[0].watch == ("spread" if others else "level")
    assert right >= 18


@pytest.mark.parametrize("watch", ["level", "any"])
@pytest.mark.parametrize("length", [200, 300])
def test_a_fault_that_ends_during_the_look_has_that_end_within_its_interval(watch, length):
    right = 0
    for seed in range(20):
        values = cycling(seed, 6000) + 6 * (abs(COUNT[:6000] - 5000 - length / 2) < length / 2)
        found = changes(values, adaptive(season=96, watch=watch), seed)
        right += len(found) == 2 and found[1].earliest_index <= 5000 + length <= found[1].latest_index
    assert right >= 16


def test_a_sensor_that_gets_noisier_is_not_taken_for_frozen():
    for seed in range(20):
        watcher = detector(adaptive(season=96, watch="any"), seed)
        watcher.extend(cycling(seed, 6500, size=2) + 3 * noise(seed + 100, 6500) * (COUNT[:6500] > 5000))
        assert not method_of(watcher).dump().tables["cycles"].array()["frozen"][0]


def test_a_median_that_misses_its_part_of_the_cycle_does_not_spoil_the_levels():
    """About one profile in thirty has such a median."""
    count, befores = COUNT[:2800], []
    for seed in range(150):
        values = noise(seed, len(count)) + 10 * np.sin(2 * np.pi * count / 96) + 6 * (count >= 2500)
        befores += [change.before for change in changes(values, adaptive(2, season=96), seed)]
    assert len(befores) > 140 and np.abs(befores).max() < 8


@pytest.mark.parametrize("stuck_on", [20.0, 20.1, -0.003, 1013.25])
def test_a_constant_is_watched_as_soon_as_other_readings(stuck_on):
    at = needs_of(adaptive()).blind + 60
    values = stuck_on + (COUNT[: at + 100] >= at)
    assert sum(bool(detector(adaptive(), seed).extend(values)) for seed in range(40)) >= 36


def test_a_step_is_still_a_change_of_level_when_the_spread_is_watched_too():
    for size in (1, 2, 5):
        runs = [changes(step(seed, size), adaptive(watch="any"), seed) for seed in range(40)]
        assert sum([change.watch for change in run] == ["level"] for run in runs) >= 37


@pytest.mark.parametrize(("size", "period"), [(2, 200), (3, 1000), (10, 288), (10, 2000)])
def test_a_sensor_that_begins_to_swing_raises_a_few_alarms_and_then_hears_again(size, period):
    counts, heard = [], 0
    for seed in range(10):
        swing = size * np.sin(2 * np.pi * COUNT / period) * (COUNT >= 4000)
        found = changes(noise(seed, len(COUNT)) + swing + 10 * size * (COUNT >= 19_000), adaptive(2), seed)
        counts.append(sum(change.detected_index < 19_000 for change in found))
        heard += counts[-1] < len(found)
    assert np.median(counts) <= 11 and heard >= 9, counts


def test_a_brief_dropout_does_not_deafen_it():
    values = [step(seed, 3, at=2900, length=3300) for seed in range(30)]
    for own in values:
        own[2000:2300] = -1e3
    assert sum(len(changes(own, adaptive(), seed)) == 3 for seed, own in enumerate(values)) >= 27


@pytest.mark.parametrize("share", [0.2, 0.3, 0.5])
def test_a_switch_keeps_the_promise_when_the_spread_is_watched(share):
    """It allows three alarms in so many readings."""
    switches = (1.0 * (np.random.default_rng(seed).random(5000) < share) for seed in range(600))
    assert sum(len(changes(own, adaptive(watch="any"), seed)) for seed, own in enumerate(switches)) <= 6


def test_a_profile_from_far_noisier_days_is_learned_again():
    cycle, heard = 3 * np.sin(2 * np.pi * COUNT / 96) + 5 * (COUNT >= 15_000), 0
    for seed in range(20):
        values = cycle + noise(seed, len(COUNT)) * np.where(COUNT < 5000, 1000, 1)
        heard += any(abs(change.index - 15_000) < 50 for change in changes(values, adaptive(season=96), seed))
    assert heard >= 18
