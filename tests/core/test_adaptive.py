"""What the adaptive method finds, and what it leaves alone."""

import math
import sys
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from cpd_flow import Settings
from cpd_flow.methods.interface import needs_of
from tests.support.adaptive import adaptive, changes, detector, levels_of, noise, of_type, step

RUNS = range(100)


def first_events(size, settings, **series):
    """The first alarm and change-point of each run that has them, and no more."""
    runs = [detector(settings, seed).extend(step(seed, size, **series)) for seed in RUNS]
    return [events for events in runs if len(events) == 2]


def test_a_large_step_is_told_soon_and_placed_well():
    found = first_events(5, adaptive())
    assert len(found) >= 98
    assert np.median([alarm.detected_index for alarm, _ in found]) <= 2048
    assert np.median([change.detected_index for _, change in found]) <= 2120
    assert np.median([abs(change.index - 2000) for _, change in found]) <= 4
    assert np.median([change.latest_index - change.earliest_index for _, change in found]) <= 25
    assert all(change.alarm_id == alarm.id and change.direction == "up" for alarm, change in found)


@pytest.mark.parametrize(("size", "least"), [(1, 97), (-0.5, 82)])
def test_a_small_step_is_caught(size, least):
    assert sum(2000 <= alarm.detected_index <= 2500 for alarm, _ in first_events(size, adaptive())) >= least


@pytest.mark.parametrize("size", [1, -2, 5, -30, 1000, 1e7])
def test_the_levels_and_the_interval_are_right_nine_times_in_ten(size):
    found, allowed = [change for _, change in first_events(size, adaptive())], max(0.6, abs(size) / 20)
    assert (np.abs(levels_of(found) - (20, 20 + size)) < allowed).all(axis=1).sum() >= 88
    assert sum(c.earliest_index <= 2000 <= c.latest_index for c in found) >= 86
    assert all(c.earliest_index <= c.index <= c.latest_index <= c.detected_index for c in found)


@pytest.mark.parametrize(
    ("scale", "offset"), [(1e-200, 0), (1e200, 0), (1, 1e9), (1e-200, -1e9), (1e200, 1e9)]
)
def test_any_scale_and_offset(scale, offset):
    runs = [changes((step(seed, 5, level=0) + offset) * scale, adaptive(), seed) for seed in range(40)]
    found = [run[0] for run in runs if len(run) == 1]
    assert len(found) >= 39 and np.median([change.detected_index for change in found]) <= 2120
    assert np.median([(change.after - change.before) / scale for change in found]) == pytest.approx(
        5, abs=0.3
    )


INDEPENDENT = {
    "normal": lambda rng, n: rng.normal(size=n),
    "cauchy": lambda rng, n: rng.standard_cauchy(n),
    "skewed": lambda rng, n: rng.lognormal(size=n),
    "on or off": lambda rng, n: rng.integers(2, size=n),
    "seldom on": lambda rng, n: rng.random(n) < 0.05,
    "counts": lambda rng, n: rng.poisson(1.5, n),
    "rounded": lambda rng, n: np.round(rng.normal(20.3, 0.5, n)),
    "constant": lambda rng, n: np.full(n, 20.1),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", INDEPENDENT)
@pytest.mark.parametrize("epsilon", [0.1, 1, math.inf])
def test_independent_readings_keep_the_promise_in_one_long_stream_and_in_short_ones(kind, epsilon):
    values = INDEPENDENT[kind](np.random.default_rng(1), 600_000).astype(float)
    settings = adaptive(epsilon, false_alarm_every=20_000)
    for count in (1, int(200 * min(epsilon, 1))):
        streams = enumerate(np.split(values, count))
        assert sum(len(changes(stream, settings, seed)) for seed, stream in streams) <= 30 + 2 * 30**0.5


def test_sensors_that_wander_are_quiet_and_still_heard():
    count, quiet, heard = np.arange(20_000), 0, 0
    for seed in range(10):
        wandering = np.convolve(noise(seed, 20_100), 0.9 ** np.arange(101), "valid") * math.sqrt(0.19)
        for values in (
            wandering,
            noise(seed, 20_000) + count / 100,
            noise(seed, 20_000) + 5 * np.sin(count / 45.8),
        ):
            found = changes(values + 60 * (count >= 19_000), adaptive(2), seed)
            quiet += sum(change.detected_index < 19_000 for change in found)
            heard += any(abs(change.index - 19_000) < 50 for change in found)
    assert quiet <= 12 and heard >= 28


def test_a_transition_in_two_stages_is_one_event_and_a_staircase_is_not():
    count = np.arange(4000)
    for gap, expected in [(70, 1), (130, 1), (400, 2)]:
        runs = [step(seed, 4, length=4000) + 4 * (count >= 2000 + gap) for seed in range(30)]
        assert sum(len(changes(run, adaptive(), seed)) == expected for seed, run in enumerate(runs)) >= 28


def test_a_bad_start_is_learned_again_in_silence():
    """The first median sees only a placeholder, so the first centre is far outside the data."""
    right = 0
    for seed in range(40):
        values = step(seed, 5, at=4000, length=4500)
        values[:120] = 1e30
        found = changes(values, adaptive(), seed)
        assert all(change.detected_index > 4000 for change in found)
        right += len(found) == 1
    assert right >= 37


@pytest.mark.parametrize(("before", "after"), [(0.2, 0.7), (0.85, 0.4), (0.5, 0.05)])
def test_on_off_readings_give_the_share_that_is_on(before, after):
    share, right = np.where(np.arange(4500) < 3000, before, after), 0
    for seed in range(30):
        found = changes((np.random.default_rng(seed).random(4500) < share) * 1.0, adaptive(), seed)
        right += len(found) == 1 and (np.abs(levels_of(found) - (before, after)) < (0.2, 0.25)).all()
    assert right >= 24


def test_a_constant_that_steps():
    (change,) = changes([20.1] * 1000 + [25.5] * 500, adaptive(2))
    assert (change.before, change.after) == pytest.approx((20.1, 25.5), rel=1e-5) and abs(
        change.index - 1000
    ) < 9


@pytest.mark.parametrize("watch", ["any", "spread"])
@pytest.mark.parametrize("kind", ["frozen", "tripled"])
def test_a_change_of_spread_is_one_event_with_its_place(watch, kind):
    found = []
    for seed in RUNS:
        values = noise(seed, 5000)
        values[2000:] = values[1999] if kind == "frozen" else 3 * values[2000:]
        found.append(changes(values + 20, adaptive(watch=watch), seed))
    assert sum(len(run) == 1 for run in found) >= (95 if kind == "frozen" else 90)
    spreads = [run[0] for run in found if run and run[0].watch == "spread"]
    assert len(spreads) >= 90 and np.median([abs(change.index - 2000) for change in spreads]) < 20
    before, after = np.nanmedian(levels_of(spreads), axis=0)
    assert before == pytest.approx(1, abs=0.2) and after == pytest.approx(3 * (kind != "frozen"), abs=0.45)
    assert np.isnan(levels_of(spreads)).sum() <= 4


def test_watch_and_direction_choose_the_events():
    count = np.arange(7000)
    values = noise(0, 7000) * np.where(count < 5000, 1, 5) + 6 * ((count >= 2000) & (count < 3000))

    def told(**settings):
        return [(change.watch, change.direction) for change in changes(values, adaptive(**settings))]

    assert told(watch="any") == [("level", "up"), ("level", "down"), ("spread", "up")]
    assert told() == [("level", "up"), ("level", "down")] and told(watch="spread") == [("spread", "up")]
    assert told(watch="any", direction="down") == [("level", "down")] and told(direction="up") == [
        ("level", "up")
    ]


def test_a_trend_gives_its_slopes():
    count = np.arange(6000)
    (change,) = changes(noise(0, 6000) + count + 4 * np.maximum(0, count - 4000), adaptive(watch="trend"))
    assert (change.watch, change.direction) == ("trend", "up") and abs(change.index - 4000) < 25
    assert (change.before, change.after) == pytest.approx((1, 5), abs=0.8)


def test_min_change_is_a_floor():
    def caught(size):
        return sum(
            len(changes(step(seed, size, length=4000), adaptive(min_change=6), seed)) for seed in range(30)
        )

    assert caught(4) == 0 and caught(12) == 30


def test_a_transform_is_watched_and_its_levels_are_in_the_sensors_units():
    (change,) = changes(np.exp(step(0, 5, level=0) / 10) * 100, adaptive(transform="log"))
    assert (change.before, change.after) == pytest.approx((100, 100 * math.exp(0.5)), rel=0.07)


def cycle(shape, phases):
    wave = np.sin(2 * np.pi * phases)
    return 10 * (wave if shape == "sine" else np.sign(wave))


@pytest.mark.parametrize("shape", ["sine", "square"])
@pytest.mark.parametrize(("period", "season"), [(288, 288), (288, "1d"), (24, "1d"), (2000, 2000)])
def test_a_step_under_a_cycle(shape, period, season):
    """With a duration, a tenth of the readings are missing."""
    length, exact = max(7000, 7 * period), 0
    for seed in range(20):
        rng, count = np.random.default_rng(seed), np.arange(length)
        at = length - 700 - int(rng.integers(period))
        values = rng.normal(size=length) + cycle(shape, count / period + rng.random()) + 3 * (count >= at)
        kept = np.ones(length, bool)
        while isinstance(season, str) and kept.mean() > 0.9:
            kept[(start := rng.integers(length)) : start + rng.integers(period)] = False
        found = changes(values[kept], adaptive(season=season), seed, count[kept] * 86_400 / period)
        exact += [abs(change.index - kept[:at].sum()) < 40 for change in found] == [True]
    assert exact >= 18


def test_a_season_follows_the_local_clock_through_daylight_saving():
    start = datetime(2026, 3, 10, tzinfo=ZoneInfo("UTC"))
    times = [start + timedelta(minutes=5 * number) for number in range(288 * 28)]
    hours = np.array([time.astimezone(ZoneInfo("Europe/Paris")).hour for time in times])
    values = noise(0, len(times)) + 10 * np.sin(2 * np.pi * (hours + np.arange(len(times)) % 12 / 12) / 24)
    assert not changes(values, adaptive(2, season="1d", timezone="Europe/Paris"), 0, times)
    assert changes(values, adaptive(2, season="1d"), 0, times)[0].detected_at.day in (29, 30)


def test_a_profile_keeps_learning():
    count = np.arange(288 * 150)
    values = noise(0, len(count)) + np.minimum(10 + count / 4000, 14) * np.sin(2 * np.pi * count / 288)
    summaries = of_type("summary", detector(adaptive(season=288), summaries=True).extend(values))
    assert np.std([summary.level for summary in summaries[-200:]]) < 0.6  # a fixed profile leaves 2.6


def test_a_season_by_the_clock_needs_timestamps():
    watcher = detector(adaptive(season="1d"))
    with pytest.raises(ValueError, match="a season of 1d places readings by their timestamps"):
        watcher.update(1.0)
    assert watcher.count == 0


def test_times_are_those_of_the_readings_through_gaps():
    times = 1.7e9 + 30 * np.arange(2700) + 9000 * np.searchsorted([500, 1995, 2004, 2030], np.arange(2700))
    events = detector(adaptive(), summaries=True).extend(step(0, 5), times)
    (change,) = of_type("change_point", events)
    pairs = [(change.index, change.timestamp), (change.detected_index, change.detected_at)]
    pairs += [(change.earliest_index, change.earliest_at), (change.latest_index, change.latest_at)]
    pairs += [(summary.first_index, summary.first_at) for summary in of_type("summary", events)]
    assert all(times[index] == moment.timestamp() for index, moment in pairs)


def test_uneven_times_are_close():
    for seed in range(20):
        times = 1.7e9 + np.cumsum(np.random.default_rng(seed).exponential(size=2700))
        (change, *_) = changes(step(seed, 5), adaptive(), seed, times)
        assert abs(np.searchsorted(times, change.timestamp.timestamp()) - change.index) <= 10


def test_summaries_follow_the_sensor_and_change_no_other_event():
    events = detector(adaptive(), summaries=True).extend(step(0, 5))
    assert [event for event in events if event.type != "summary"] == detector(adaptive()).extend(step(0, 5))
    early = [summary for summary in of_type("summary", events) if summary.last_index < 2000]
    assert np.mean([summary.level for summary in early]) == pytest.approx(20, abs=0.15)
    assert np.median([summary.spread for summary in early]) == pytest.approx(1, abs=0.2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "others", [{}, {"watch": "any"}, {"watch": "trend"}, {"season": 7}, {"transform": "exp"}]
)
def test_the_largest_and_smallest_numbers_give_finite_events(others):
    rng, largest = np.random.default_rng(0), sys.float_info.max
    pools = [[largest], [-largest], [largest, -largest], [0.0], [5e-324, 0.0], [1.0, 1e308], [-1e-310, 3.0]]
    values = np.concatenate([rng.choice(pools[pool], 900) for pool in rng.integers(len(pools), size=60)])
    events = detector(adaptive(3, **others), summaries=True).extend(values)
    assert len(events) > 1000
    assert not any("NaN" in event.to_json() or "Infinity" in event.to_json() for event in events)


def test_warm_up_is_when_a_key_can_first_alarm():
    start = needs_of(adaptive()).blind
    assert len(first_events(50, adaptive(), at=start + 200, length=start + 700)) >= 90
    assert not any(detector(adaptive(), seed).extend(step(seed, 50, start - 50, start - 1)) for seed in RUNS)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "adaptive", "window": 200}, "takes no window, because"),
        ({"method": "adaptive", "gamma": 0.2}, "takes no gamma"),
        ({"method": "adaptive", "threshold": 0.8}, "takes no threshold"),
        ({"method": "adaptive", "protect": 10**6}, "raise epsilon, or lower protect"),
        ({"watch": "any", "method": "tuned"}, "watch any needs method adaptive"),
    ],
)
def test_settings_that_do_not_fit_the_method(settings, message):
    with pytest.raises(ValueError, match=message):
        Settings(epsilon=1, **settings)
