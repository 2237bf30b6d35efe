"""What pools find, and what real fleets must not make them do."""

import json
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from cpd_flow import Detector, Reading, Settings
from cpd_flow.alerts.parsing import parse
from cpd_flow.alerts.wording import Wording
from cpd_flow.core.identity import Scope
from cpd_flow.core.keys.cohort import Cohort
from cpd_flow.methods.pooled import open_bins, roster
from cpd_flow.methods.pooled.scoring import FULL, SCORE
from cpd_flow.methods.pooled.status import statuses
from tests.support.pools import (
    AT_40,
    HOUR,
    POOLED,
    SITES,
    START,
    Driver,
    events_of,
    fleet,
    pairs,
    pooled,
    told,
)

FALL = [("site=south", "down", AT_40)]
LATER = START + 1e7  # a moment at which all of a test's readings are in the past


def scores_of(driver, readings):
    records = np.frombuffer(driver.send(readings).records, SCORE)
    return list(zip(records["score"] / FULL, records["gaps"], strict=True))


def series(values, step=HOUR, start=START, **labels):
    return [
        ("a", Reading(float(v), start + n * step, labels={"site": "x", **labels}))
        for n, v in enumerate(values)
    ]


def advice(driver):
    return {one.key: one.advice[0] for one, _ in statuses(driver.board) if one.advice}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"pool_by": None}, "needs pool_by"),
        ({"protect": 24}, "protect as a duration"),
        ({"every": None, "season": None}, "needs every"),
        ({"window": 100}, "takes no window, because"),
        ({"min_change": 1}, "takes no min_change, because"),
        ({"transform": "log"}, "takes no transform"),
        ({"watch": "spread"}, "compares only levels"),
        ({"pool_every": "1h"}, "its bins are those of every"),
        ({"season": "90m"}, "whole bins"),
        ({"season": "1000d"}, "can have 10,080 bins"),
        ({"member_by": "site"}, "name one label"),
        ({"lateness": 5}, "lateness must be a duration"),
        ({"method": "tuned", "season": None}, "pool_by needs method pooled or adaptive"),
        ({"method": "adaptive"}, "needs pool_every"),
    ],
)
def test_settings_that_cannot_work_say_why(changes, words):
    with pytest.raises(ValueError, match=words):
        pooled(**changes)


def test_false_alarms_are_a_year_apart_unless_given_and_a_detector_has_no_pools():
    assert (POOLED.false_alarm_every, pooled(false_alarm_every=1_000_000).false_alarm_every) == (8760, 1e6)
    assert pooled(every="1m").false_alarm_every == 525_600
    assert Settings(epsilon=1).false_alarm_every == 1e6
    with pytest.raises(ValueError, match="cannot watch pools"):
        Detector(POOLED)


def test_a_step_gives_an_alarm_and_a_change_point_that_read_as_sentences():
    alarm, change = events_of(POOLED, fleet())
    assert told([change]) == FALL and change.alarm_id == alarm.id != change.id
    assert (alarm.detected_index, change.detected_index, alarm.members) == (40, 43, 25)
    assert parse(change.to_json().encode()) == change and json.loads(alarm.to_json())["labels"] == {
        "site": "south"
    }
    assert Wording(always_dated=True).sentence(change) == (
        "site south: the level across 25 members fell against the other pools at 15:00 on 2 Mar 2026"
    )
    assert {one.direction for one in events_of(pooled(direction="up"), fleet())} <= {"up"}


def test_units_do_not_matter_and_a_step_that_all_share_is_no_change():
    assert told(events_of(POOLED, fleet() * np.logspace(-200, 200, 100)[:, None])) == FALL
    assert events_of(POOLED, fleet(shift=0) + 9 * (np.arange(60) >= 40)) == []


def test_a_bin_is_scored_against_the_same_time_in_three_seasons_or_against_a_day_before():
    assert scores_of(Driver(), series([1, 0, 0, 0, 5, 0, 0, 0, 2, 0, 0, 0, 3]))[-1] == (1 / 3, 0)
    assert scores_of(Driver(pooled(season=None)), series([*range(47), 17.5]))[-1] == (0.5, 0)
    assert scores_of(Driver(), series([0.1] * 39, step=HOUR / 3))[-3:] == [(0, 0)] * 3


@pytest.mark.parametrize("day", [(2026, 3, 26), (2026, 10, 22)])
def test_a_season_follows_the_clock_through_daylight_saving(day):
    zone = ZoneInfo("Europe/Berlin")
    start = datetime(*day, tzinfo=zone).timestamp()
    hours = [datetime.fromtimestamp(start + n * HOUR, zone).hour for n in range(24 * 7)]
    found = scores_of(Driver(pooled(season="1d", timezone=zone.key)), series(hours, start=start))
    assert sum(score != 0 for score, _ in found) <= 3  # the hour that was left out has no like


def test_the_keys_of_one_member_count_once():
    driver, values = Driver(pooled(member_by="home")), fleet()
    driver.send(
        [
            (f"{key}/{part}", Reading(one.value, one.timestamp, labels={**one.labels, "home": key}))
            for key, one in pairs(values)
            for part in "abc"[: len(key)]
        ]
    )
    events = driver.board.close_all()
    assert told(events) == FALL and events[0].members == 25


def test_gaps_silent_members_uneven_pools_and_mistyped_labels_leave_the_one_change():
    values, rng = fleet(size=60), np.random.default_rng(1)
    values[rng.random(values.shape) < 0.1] = np.nan
    values[:12, 25:], values[12:24, :30] = np.nan, np.nan
    sites = [SITES[row % 4] for row in range(240)]
    sites[100:108], sites[200::4] = [f"typo {n}" for n in range(8)], ["north"] * 10
    assert told(events_of(pooled(epsilon=10), values, sites=sites)) == FALL


@pytest.mark.parametrize(("every", "hours"), [(4, 1), (4, 4), (8, 4), (4, 9)])
def test_an_outage_in_one_pool_is_no_change_though_the_weather_turns(every, hours):
    values = fleet(size=100, shift=0) + 9 * (np.arange(60) >= 34)
    values[2::every, 34 : 34 + hours] = np.nan
    assert events_of(POOLED, values) == []


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["standard_cauchy", "poisson"])
def test_pools_that_are_alike_keep_within_their_false_alarms(kind):
    values = getattr(np.random.default_rng(0), kind)(size=(200, 1500)).astype(float)
    alarms = events_of(pooled(epsilon=10, pool_tolerance=0, false_alarm_every=200), values)[::2]
    assert 3 <= len(alarms) <= 4 * 1500 / 200


def test_a_bin_closes_once_all_have_passed_it_or_most_have_for_the_lateness():
    driver, values = Driver(), fleet(bins=6)
    driver.send(pairs(values[:, :3]), LATER)
    driver.close_due(LATER)
    assert driver.closed == 2
    for number, closed in [(3, 2), (4, 3), (5, 4)]:
        driver.send(pairs(values[:-1, number : number + 1], START + number * HOUR), LATER)
        driver.close_due(LATER)
        assert driver.closed == closed
    driver.send([("m99", Reading(0.0, START + 3 * HOUR, labels={"site": "west"}))], LATER)
    assert [(key, one.reason, one.count) for key, one in driver.refused] == [("site=west", "late", 1)]


@pytest.mark.parametrize("error", [-1e9, -5 * HOUR, 5 * HOUR, 1e6, 1e9])
def test_wrong_clocks_neither_hang_a_bin_nor_close_one_early(error):
    driver, values, events = Driver(), fleet(size=30), []
    for number in range(60):
        readings = pairs(values[:, number : number + 1], START + number * HOUR)
        readings[:8] = [
            (key, Reading(one.value, one.timestamp + error, labels=one.labels)) for key, one in readings[:8]
        ]
        driver.send(readings, LATER)
        events += driver.close_due(LATER)
        assert number < 2 or number - 1 <= driver.closed <= number
    assert [(one.key, one.timestamp.timestamp()) for one in events[1:]] == [("site=south", START + 39 * HOUR)]
    assert events[1].index == (44 if error == -5 * HOUR else 39)


def test_when_most_fall_silent_the_workers_clock_closes_the_bin():
    driver, values = Driver(), fleet(bins=9)
    values[30:, 3:] = np.nan
    for number in range(9):
        now = START + (number + 0.5) * HOUR
        driver.send(pairs(values[:, number : number + 1], START + number * HOUR), now)
        driver.close_due(now)
        assert number < 2 or number - 1 <= driver.closed <= number


def test_a_fleet_whose_clocks_leap_into_the_future_is_watched_once_they_are_back():
    driver, values = Driver(), fleet(bins=4)
    for start in (START, START + 1e9, START + 4 * HOUR):
        driver.send(pairs(values, start), LATER)
        driver.close_due(LATER)
    assert 6 <= driver.closed < 9


def test_past_the_limits_pools_are_refused_and_the_oldest_bins_close(monkeypatch):
    monkeypatch.setattr(roster, "MAX_POOLS", 3)
    monkeypatch.setattr(open_bins, "MAX_MARKS", 10 * (75 + 100))
    driver = Driver()
    driver.send([*pairs(fleet()), ("m0", Reading(0.0, 9e9, labels={"site": "east"}))])
    assert [(key, one.reason, one.count) for key, one in driver.refused] == [
        ("site=west", "too_many_pools", 1500)
    ]
    assert [one.count for _, one in driver.board.drop_excess(LATER)] == [1]
    assert told(driver.board.close_excess()) == FALL and driver.closed == 50


def test_a_member_stays_in_its_first_pool_until_it_is_evicted_and_idle_seats_go():
    driver = Driver()

    def sizes():
        return {one.key: size for one, size in statuses(driver.board)}

    driver.send(series([0], site="a") + series([0, 0], site="b"))
    assert sizes() == {"site=a": 1}
    driver.evict("a")
    driver.send(series([0], site="b"))
    assert sizes() == {"site=a": 0, "site=b": 1}
    driver.send([("b", one) for _, one in series([0] * 99, site="c")])
    driver.board.close_all()
    driver.board.evict(HOUR)
    assert sizes() == {"site=c": 1} and len(driver.board.roster.members) == 1


@pytest.mark.parametrize(
    ("settings", "rows", "words"),
    [
        (pooled(epsilon=1), np.arange(100), "next to nothing"),
        (POOLED, np.arange(40), "not watched until it has 20"),
        (POOLED, np.flatnonzero(np.arange(100) % 4 < 2), "With two pools"),
        (POOLED, np.arange(0, 100, 4), "only pool"),
    ],
)
def test_a_pool_that_cannot_show_a_change_is_named(settings, rows, words):
    driver, values = Driver(settings), np.full((100, 20), np.nan)
    values[rows] = 0
    driver.send(pairs(values))
    driver.board.close_all()
    assert words in advice(driver)["site=east"]
    assert (next(statuses(driver.board)).status.stage == "watching") == (
        "not watched" not in advice(driver)["site=east"]
    )


def test_a_pools_stage_follows_only_the_events_that_are_out():
    driver, events, stages = Driver(), [], []
    for number in range(60):
        driver.send(pairs(fleet()[:, number : number + 1], START + number * HOUR))
        events += driver.board.close_all()
        stages += [one.stage for one, _ in statuses(driver.board) if one.key == "site=south"]
        if number == 45:
            for unpublished, stage in ((events, "watching"), (events[1:], "locating")):
                assert [one.stage for one, _ in statuses(driver.board, unpublished)][2] == stage
    assert stages == ["learning"] * 15 + ["watching"] * 25 + ["locating"] * 3 + ["resting"] * 16 + [
        "watching"
    ]
    assert advice(driver) == {}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("season", "every", "hours"), [(None, 4, 4), ("1d", 8, 24)])
def test_an_outage_in_a_pools_history_is_no_change(season, every, hours, seed):
    values = fleet(size=200, bins=240, shift=0, seed=seed) + 3 * np.sin(np.arange(240) * np.pi / 12)
    values += np.random.default_rng(seed).normal(0, 0.3, 240).cumsum()
    values[2::every, 150 : 150 + hours] = np.nan
    assert events_of(pooled(season=season, false_alarm_every=1e5), values) == []


@pytest.mark.parametrize("gappy", [[2], [0, 1]])
def test_steady_gaps_in_some_pools_blind_none(gappy):
    values, rng = fleet(size=100, shift=-2), np.random.default_rng(0)
    values[np.isin(np.arange(400) % 4, gappy)[:, None] & (rng.random(values.shape) < 0.3)] = np.nan
    assert told(events_of(POOLED, values)) == [("site=south", "down", pytest.approx(40, abs=3))]


def test_a_backlog_goes_on_past_the_hour_when_most_of_the_fleet_stopped():
    driver, values = Driver(), fleet(size=50, bins=60)
    values[80:, 20:] = np.nan
    driver.send(pairs(values), LATER)
    assert told(driver.close_due(LATER)) == FALL and driver.closed == 59


def test_a_stray_clock_closes_no_bin_of_the_future_and_does_not_lengthen_a_file():
    driver = Driver()
    driver.send(series([0, 0], start=LATER + 1e8), LATER)
    driver.close_due(LATER)
    driver.send(pairs(fleet()), LATER)
    assert told(driver.board.close_all()) == FALL and driver.closed == 60 and not driver.refused


def test_bins_that_are_too_narrow_are_named():
    driver, values = Driver(pooled(season="3h")), fleet(size=90, shift=0)
    values[(np.arange(360)[:, None] // 4 + np.arange(60)) % 3 > 0] = np.nan
    driver.send(pairs(values))
    driver.board.close_all()
    assert "only 33% of its bins" in advice(driver)["site=east"]


def test_the_stored_name_of_settings_has_only_those_that_are_set():
    assert list(json.loads(Driver(pooled(lateness="2h")).board.rules.fingerprint)) == [
        "epsilon",
        "every",
        "false_alarm_every",
        "method",
        "pool_by",
        "protect",
        "season",
    ]


def test_the_options_of_pools_are_none_of_an_adaptive_keys_business():
    plain = Settings(epsilon=1, method="adaptive")
    with_pools = replace(plain, pool_by="site", pool_every="1m", member_by="home", lateness="1h")
    assert Driver(with_pools).cohort.method.fingerprint == Cohort(plain, Scope(b"")).method.fingerprint


@pytest.mark.parametrize(("size", "named"), [(10, 4), (18, 0)])
def test_a_pool_on_summaries_is_called_too_small_by_the_bar_that_it_really_has(size, named):
    """A bin of 20 readings may raise a false alarm 20 times as often as a bin of one."""
    driver = Driver(Settings(epsilon=1, method="adaptive", pool_by="site", pool_every="20s"))
    driver.send(pairs(fleet(size, bins=600, shift=0), step=1.0))
    driver.close_due(1e12)
    assert sum("next to nothing" in text for text in advice(driver).values()) == named
