"""With only epsilon, the adaptive method works out daily and weekly cycles, and running totals."""

import pickle
from datetime import UTC, datetime

import numpy as np
import pytest

from benchmarks import sensors
from benchmarks.sensors import MONDAY, Trial
from cpd_flow import Reading, Settings
from cpd_flow.core.batch import Batch
from cpd_flow.core.times import local_seconds
from cpd_flow.operators.context import Context
from cpd_flow.operators.shard import Shard
from cpd_flow.tuning.config_text import toml_of
from tests.support.adaptive import adaptive, detector, levels_of, noise, of_type
from tests.support.flows import into_one_shard

pytestmark = pytest.mark.slow

COUNT = np.arange(20_000)
TIMES = MONDAY + 70 * 86_400 + 300.0 * COUNT  # from May to July, when no clocks change
DAILY = 10 * np.sin(2 * np.pi * COUNT / 288)


def watched(values, seed=0, times=TIMES, **settings):
    """A detector that has had these readings, and its alarms."""
    watcher = detector(adaptive(**settings), seed)
    return watcher, of_type("alarm", watcher.extend(values, times[: len(values)]))


def total(seed, length=6000):
    return np.random.default_rng(seed).gamma(4, size=length).cumsum().round(3)


@pytest.mark.parametrize(
    ("minutes", "day", "share", "delay"), [(1, 10, 0.95, 60), (5, 30, 0.95, 60), (60, 180, 0.85, 100)]
)
def test_a_step_under_a_daily_cycle_is_caught_soon(minutes, day, share, delay):
    caught = sensors.daily_cycle(Trial(40), minutes, day)
    assert caught.share >= share and caught.delay <= delay


def test_season_none_turns_the_search_off():
    assert sensors.daily_cycle(Trial(20), season="None").share < 0.3
    assert watched(DAILY + noise(0, 20_000), season="none")[0].status().worked_out == ()


@pytest.mark.parametrize("minutes", [1, 5, 15, 60])
def test_weekends_stop_raising_alarms(minutes):
    assert sensors.weekends(Trial(12), minutes)[1] <= 1.5


def test_a_cycle_is_adopted_in_silence_and_through_gaps():
    alarms = 0
    for seed in range(20):
        kept = np.repeat(np.random.default_rng(seed).random(200) > 0.15, 100)
        watcher, found = watched((DAILY + noise(seed, 20_000))[kept], seed, TIMES[kept])
        assert watcher.status().worked_out == ("daily cycle",)
        alarms += len(found)
    assert alarms <= 4


def test_a_large_step_is_caught_while_the_cycle_is_being_learned():
    runs = [
        watched(DAILY[:1200] + noise(seed, 1200) + 150 * (COUNT[:1200] >= 1000), seed) for seed in range(20)
    ]
    assert not any(watcher.status().worked_out for watcher, _ in runs)
    assert sum(any(alarm.detected_index >= 1000 for alarm in found) for _, found in runs) >= 18


@pytest.mark.parametrize("size", [3, 30, 1000, 1e7])
def test_a_step_does_not_spoil_an_adopted_cycle(size):
    runs = [watched(DAILY + noise(seed, 20_000) + size * (COUNT >= 12_000), seed) for seed in range(20)]
    assert all("daily cycle" in watcher.status().worked_out for watcher, _ in runs)
    assert sum(sum(alarm.detected_index >= 12_000 for alarm in found) == 1 for _, found in runs) >= 18


def test_a_cycle_that_fades_away_is_dropped_in_silence():
    fading = DAILY * np.clip(2 - COUNT / 3000, 0, 1)
    runs = [watched(fading + noise(seed, 20_000), seed) for seed in range(20)]
    assert sum(bool(watcher.status().worked_out) for watcher, _ in runs) <= 2
    assert sum(alarm.detected_index > 7000 for _, found in runs for alarm in found) <= 2


def test_a_cycling_sensor_that_freezes_is_one_event():
    runs = [watched(np.where(COUNT < 9000, DAILY + noise(seed, 20_000), 3.0), seed) for seed in range(20)]
    assert sum(len(found) == 1 and not watcher.status().worked_out for watcher, found in runs) >= 18


@pytest.mark.parametrize("minutes", [1, 5, 15])
@pytest.mark.parametrize(("zone", "month"), [("Europe/Paris", 3), ("America/Los_Angeles", 10)])
def test_daylight_saving_raises_no_alarm_with_no_timezone(zone, month, minutes):
    times = datetime(2026, month, 1, tzinfo=UTC).timestamp() + np.arange(0, 45 * 86_400, 60.0 * minutes)
    phases, alarms = local_seconds(times, zone) / 86_400, 0
    for seed in range(10):
        watcher, found = watched(
            10 * np.sin(2 * np.pi * (phases + seed / 10)) + noise(seed, len(times)), seed, times
        )
        assert "daily cycle" in watcher.status().worked_out
        alarms += sum(alarm.detected_at.timestamp() > times[0] + 27 * 86_400 for alarm in found)
    assert alarms <= 2


NEITHER = {
    "steady": lambda seed: noise(seed, 20_000),
    "a walk": lambda seed: noise(seed, 20_000).cumsum(),
    "a creep": lambda seed: noise(seed, 20_000) + COUNT / 100,
    "steps": lambda seed: noise(seed, 20_000) + np.repeat(5 * noise(seed + 99, 20), 1000),
    "a cycle of 23 hours": lambda seed: noise(seed, 20_000) + 9 * np.sin(2 * np.pi * COUNT / 272),
}


@pytest.mark.parametrize("kind", NEITHER)
def test_a_sensor_with_neither_is_not_taken_for_one(kind):
    assert sum(bool(watched(NEITHER[kind](seed), seed)[0].status().worked_out) for seed in range(20)) <= 1


def test_a_period_that_is_only_estimated_is_never_advised():
    (advice,) = watched(NEITHER["a cycle of 23 hours"](0), times=np.full(20_000, np.nan))[0].status().advice
    assert "seems to cycle" in advice and not any(map(str.isdigit, advice))


@pytest.mark.parametrize("is_timed", [True, False])
def test_a_total_that_stops_is_told_as_a_trend(is_timed):
    told = []
    for seed in range(20):
        values = np.minimum(total(seed), total(seed)[4000])
        events = detector(adaptive(), seed).extend(values, TIMES[:6000] if is_timed else None)
        told += [change for change in of_type("change_point", events) if change.detected_index < 5000]
    assert (
        19 <= len(told) <= 22 and sum((one.watch, one.direction) == ("trend", "down") for one in told) >= 19
    )
    assert np.median([one.before for one in told]) == pytest.approx(4, abs=0.6)


def test_neither_a_reset_nor_a_slower_poll_is_a_change_of_a_total():
    alarms = 0
    for seed in range(20):
        kept = (COUNT[:9000] < 5000) | (COUNT[:9000] % 2 == 0)
        values = total(seed, 9000) - total(seed, 9000)[3500] * (COUNT[:9000] > 3500)
        watcher, found = watched(values[kept], seed, TIMES[:9000][kept])
        assert watcher.status().worked_out == ("running total",)
        alarms += len(found)
    assert alarms <= 2


@pytest.mark.parametrize(
    "given", [{"watch": "level"}, {"min_change": 1}, {"counter": True}, {"season": 24}], ids=str
)
def test_what_the_user_says_of_a_sensor_wins(given):
    watcher, _ = watched(total(0), **given)
    assert "running total" not in pickle.loads(pickle.dumps(watcher)).status().worked_out
    assert pickle.loads(pickle.dumps(watcher)).settings == adaptive(**given) != adaptive()


def test_a_slow_swing_that_passed_for_a_total_is_let_go():
    values = 1000 * np.sin(COUNT[:9000] / 2500) + 0.01 * noise(0, 9000)
    assert watched(values[:3000])[0].status().worked_out == ("running total",)
    assert watched(values)[0].status().worked_out == ()


def shard_after(values, settings):
    send = into_one_shard(Context(settings, secret="the secret of these tests"))
    send([("a", Reading(values, TIMES[: len(values)]))])
    return send.shard


def test_a_total_goes_back_to_its_level_once_it_has_a_min_change():
    stored = shard_after(total(0, 3000), adaptive()).snapshot()
    shard = Shard(Context(adaptive(min_change=1), secret="the secret of these tests"), stored)
    (cohort,) = shard.keys.cohorts
    assert cohort.method.progress()["is_total"].all()
    cohort.take(Batch.of_series("a", total(0)[3000:3100], TIMES[3000:3100]), np.zeros(1, np.int64), 0.0)
    assert not cohort.method.progress()["is_total"].any()


def test_members_of_a_pool_work_nothing_out():
    settings = Settings(epsilon=1, pool_by="site", pool_every="2h")
    for values in (total(0), DAILY + noise(0, 20_000)):
        progress = shard_after(values, settings).keys.cohorts[0].method.progress()
        assert not progress["is_total"].any() and not progress["has_daily_cycle"].any()


@pytest.mark.parametrize("length", [300, 1000, 6000])
def test_a_key_is_under_2_kb_while_it_learns_its_cycle_and_after(length):
    send = into_one_shard(Context(adaptive(), secret="the secret of these tests"))
    send([(f"sensor-{n}", Reading(DAILY[:length] + noise(n, length), TIMES[:length])) for n in range(200)])
    assert len(send.shard.snapshot()[2]) < 200 * 2000


def test_a_counter_that_wraps_and_a_pulse_meter_give_the_right_direction():
    assert sensors.wrapping_counter(Trial(40)).share >= 0.95 and sensors.pulse_meter(Trial(40)).share >= 0.95


def test_a_timezone_needs_no_timestamps():
    times = np.where(COUNT % 20 == 0, np.nan, TIMES)
    for own in (times, np.full(20_000, np.nan)):
        assert (
            len(watched(noise(0, 3000) + 9 * (COUNT[:3000] >= 2000), 0, own, timezone="Europe/Paris")[1]) == 1
        )


def test_a_gauge_that_fills_and_then_holds_is_watched_by_its_level_again():
    values = np.where(COUNT[:9000] < 8000, np.minimum(COUNT[:9000] / 20, 100), 20)
    assert sum(any(a.detected_index >= 8000 for a in watched(values, seed)[1]) for seed in range(20)) >= 18


@pytest.mark.parametrize("days", [7, -60])
def test_a_leap_of_the_clock_during_its_climb_spoils_no_total(days):
    times, befores = TIMES[:6000] + days * 86_400 * (COUNT[:6000] > 600), []
    for seed in range(10):
        events = detector(adaptive(), seed).extend(np.minimum(total(seed), total(seed)[4000]), times)
        befores += [change.before for change in of_type("change_point", events) if change.watch == "trend"]
    assert len(befores) >= 9 and np.median(befores) == pytest.approx(4, abs=0.6)


@pytest.mark.parametrize("watch", ["level", "any"])
def test_a_meter_that_runs_backwards_for_long_is_told_no_absurd_level_and_is_heard_again(watch):
    heard = 0
    for seed in range(20):
        use = np.random.default_rng(seed).gamma(4, size=12_000) * np.where(COUNT[:12_000] < 10_000, 1, 3)
        use[3000:5000] *= -1
        found = of_type(
            "change_point", detector(adaptive(counter=True, watch=watch), seed).extend(use.cumsum())
        )
        assert not (np.abs(levels_of(found)) > 1e6).any()
        heard += any(abs(change.index - 10_000) < 100 for change in found)
    assert heard >= 18


def test_season_none_is_no_season_to_a_method_that_seeks_none():
    assert Settings(epsilon=1, method="tuned", season="none") == Settings(epsilon=1, method="tuned")


def test_a_config_that_plan_prints_keeps_a_watch_that_was_given():
    assert 'watch = "level"' in toml_of(adaptive(watch="level")) and "watch" not in " ".join(
        toml_of(adaptive())
    )
