"""A wrong clock never blinds a key for good, and a key that makes no points says so."""

import math
from datetime import timedelta

import numpy as np
import pytest
from bytewax.testing import TestingSource as Source

import cpd_flow.operators as cpd
from cpd_flow import Detector, Reading, Settings
from cpd_flow.core.prepare import spent
from cpd_flow.core.prepare.chain import prepare_series
from cpd_flow.operators.context import Context
from tests.support import clocks
from tests.support.clocks import PACE, START, YEAR
from tests.support.flows import detect, into_one_shard

COUNTED = [{"counter": True}, {"every": "10s"}, {"every": "1m"}, {"counter": True, "every": "1m"}]
SPANS = [{"every": "10s", "protect": "1m"}, {"every": "1m", "protect": "5m", "counter": True}]
A_FEW = 12


@pytest.fixture(autouse=True)
def live(monkeypatch):
    """What a clock spends by running ahead is in the future, as it is for a worker that has caught up."""
    monkeypatch.setattr(spent, "now", lambda: int(START * 1e6))


def exact(**fields):
    return Settings(epsilon=math.inf, window=100, **fields)


def points_lost(times, right, right_from, fields):
    """Of those that a right clock would have made from that place on."""
    wanted, made = (prepare_series(0 * right, own, exact(**fields)) for own in (right, times))
    return len(set(wanted.times[wanted.times > right[right_from]]) - set(made.times[made.rows >= right_from]))


@pytest.mark.slow
@pytest.mark.parametrize("uneven", [False, True])
@pytest.mark.parametrize("fields", COUNTED + SPANS, ids=str)
def test_after_any_faults_a_right_clock_is_soon_watched_again(fields, uneven):
    """A span cannot be paid for twice, so there the key also passes over the bins that the faults filled."""
    for seed in range(300):
        rng = np.random.default_rng(seed)
        times, right_from, wrong = clocks.random_clock(rng)
        sent = rng.random(len(times)) < (0.4 if uneven else 1)
        lost = points_lost(times[sent], clocks.right(len(times))[sent], sent[:right_from].sum(), fields)
        assert lost <= A_FEW + 2 * wrong * (fields in SPANS), seed


def four_leaps(times):
    for leap in range(1, 5):
        times[12 * leap : 12 * leap + 2] += leap * YEAR


def ran_fast(times):
    times[100:200] += 3600 * np.arange(100)


def half_a_day_ahead(times):
    times[20:22] += 43_200


def began_ahead(times):
    times[:200] += YEAR


@pytest.mark.parametrize("fault", [four_leaps, ran_fast, half_a_day_ahead, began_ahead])
@pytest.mark.parametrize("fields", [{}, *COUNTED, *SPANS], ids=str)
def test_a_change_after_a_wrong_clock_is_found_across_restarts(fields, fault):
    times, rates = clocks.right(4000), np.where(np.arange(4000) < 3000, 1.0, 2.0)
    fault(times)
    context = Context(exact(**fields), late="keep" if fields else "drop")
    send, values = into_one_shard(context), rates.cumsum() if "counter" in fields else rates
    found = [
        result
        for part in np.array_split(np.arange(4000), 60)
        for result in send([("a", Reading(values[part], times[part]))])
    ]
    change = [result for result in found if getattr(result, "type", "") == "change_point"][-1]
    assert change.direction == "up" and abs(change.timestamp.timestamp() - times[3000]) <= 60
    assert context.stats.rejected.total() <= 5 * A_FEW and context.stats.clock_setbacks >= 1
    assert not context.stats.stalled_keys


@pytest.mark.parametrize("fields", COUNTED, ids=str)
def test_a_sensor_that_reports_less_often_once_its_clock_is_right_is_watched_again(fields):
    right = np.concatenate([clocks.right(6000), START + 60_000 + 30 * np.arange(4000)])
    times = right + 86_400 * (np.arange(10_000) >= 1680) * (np.arange(10_000) < 6000)
    assert points_lost(times, right, 6000, fields) <= A_FEW


def test_a_sensor_that_swaps_its_readings_is_watched_again():
    right = clocks.right(3000)[np.arange(3000) ^ 1]
    times = right + YEAR * (np.arange(3000) // 2 == 50)
    assert points_lost(times, right, 102, {"every": "1m"}) <= A_FEW


def test_with_late_readings_dropped_a_right_clock_is_soon_heard_again():
    for seed in range(100):
        times, right_from, _ = clocks.random_clock(np.random.default_rng(seed), after=300)
        send = into_one_shard(Context(exact(), late="drop"))
        send([("a", Reading(0 * times[:right_from], times[:right_from]))])
        assert sum(late.count for late in send([("a", Reading(np.zeros(300), times[right_from:]))])) <= A_FEW


@pytest.mark.parametrize("fields", COUNTED + SPANS, ids=str)
def test_readings_that_are_sent_again_make_no_point_though_the_clock_once_leapt(fields):
    times = clocks.right(3000)
    times[:10] -= 50 * YEAR
    again = np.concatenate([times[:2900], times[2860:]])
    once, twice = (prepare_series(own, own, exact(**fields)).times.tolist() for own in (times, again))
    assert once == twice


@pytest.mark.parametrize("fields", COUNTED + SPANS, ids=str)
def test_one_keys_clock_does_not_touch_another(fields):
    right, wrong = clocks.right(1500), clocks.right(1500) + YEAR * np.arange(1500)
    values = np.where(np.arange(1500) < 1000, 1.0, 2.0).cumsum()
    pairs = [
        (key, Reading(values[row], own[row]))
        for row in range(1500)
        for key, own in [("b", wrong), ("a", right)]
    ]
    alone, beside = (
        into_one_shard(Context(exact(**fields), secret="s"))(own) for own in (pairs[1::2], pairs)
    )
    assert [event for event in beside if event.key == "a"] == alone != []


STUCK = {
    "stuck": lambda count: [START + 1000] * count,
    "flickering": lambda count: [START + 1000, START + 1001] * (count // 2),
    "looping": lambda count: [START + 1000 + second % 5 for second in range(count)],
    "gone": lambda count: [None] * count,
}


@pytest.mark.parametrize("clock", STUCK)
@pytest.mark.parametrize("fields", COUNTED + SPANS, ids=str)
def test_a_key_that_makes_no_points_is_counted_and_logged_until_it_does(fields, clock, caplog):
    context = Context(exact(**fields))
    send = into_one_shard(context)
    send([(key, Reading(1.0, time)) for time in clocks.right(100) for key in ("pump", "other")])
    assert not context.stats.stalled_keys and not caplog.text
    send([("pump", Reading(1.0, time)) for time in STUCK[clock](200)])
    assert context.stats.stalled_keys == caplog.text.count("key 'pump' is not being watched") == 1
    send([("pump", Reading(1.0, START + 2000))])
    assert not context.stats.stalled_keys


def test_a_detector_logs_a_stuck_clock_and_not_a_coarse_one(caplog):
    detector = Detector(exact(every="1m"), key="pump")
    for second, size in enumerate(np.random.default_rng(0).integers(1, 200, 500)):
        detector.extend(np.zeros(size), np.full(size, START + second))
    assert not caplog.text
    detector.extend(np.zeros(1000), np.full(1000, START + 500))
    assert "key 'pump' is not being watched" in caplog.text


@pytest.mark.parametrize("fields", [{"every": "1h"}, {"counter": True}], ids=str)
def test_a_key_that_makes_no_points_is_silent_and_one_that_fills_a_long_bin_is_not(fields):
    def item(key, time):
        return key, Reading(1.0, time)

    pause, stats = Source.PAUSE(timedelta(seconds=0.02)), cpd.Stats()
    items = [one for tick in range(75) for one in (item("stuck", START), item("well", START + tick), pause)]
    told = detect([*items, item("stuck", START + PACE)], exact(**fields), silent_after="500ms", stats=stats)
    assert [(event.key, event.type) for event in told["silences"]] == [
        ("stuck", "silent"),
        ("stuck", "resumed"),
    ]
    assert told["silences"][1].resumed_at.timestamp() == START + PACE
