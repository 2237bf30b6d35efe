"""What pools find, and what real fleets must not make them do."""

from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from msgspec.structs import replace as altered

from cpd_flow import Detector, Reading, Settings
from cpd_flow.alerts.parsing import parse
from cpd_flow.core.identity import Scope
from cpd_flow.core.keys.cohort import Cohort
from cpd_flow.methods.pooled.scoring import SCORE, comparisons_in
from cpd_flow.methods.pooled.status import statuses
from cpd_flow.operators.stored.pools import StoredPools
from tests.support.pools import (
    DAILY,
    FALL,
    HOUR,
    LATER,
    POOLED,
    SITES,
    START,
    Driver,
    advice,
    events_of,
    fleet,
    incident,
    pairs,
    pooled,
    series,
    told,
)


def comparisons_of(driver, readings):
    return comparisons_in(np.frombuffer(driver.send(readings).records, SCORE)["comparisons"])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"pool_by": None}, "needs pool_by"),
        ({"protect": 24}, "protect as a duration"),
        ({"every": None, "season": None}, "needs every"),
        ({"window": 100}, "takes no window, because"),
        ({"min_change": 1}, "a share below 1"),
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


def test_a_stored_board_opens_under_the_settings_that_it_was_stored_with():
    board = Driver(Settings(epsilon=1, watch="level", pool_by="site", pool_every="20s")).board
    assert StoredPools(board.dump(), []).open().rules.fingerprint == board.rules.fingerprint


def test_one_reading_from_next_year_costs_a_key_no_history():
    readings = series([1.0] * 30)
    readings.insert(20, ("a", altered(readings[0][1], timestamp=4e9)))
    assert not np.isnan(comparisons_of(Driver(), readings)[-7:, 2]).any()


@pytest.mark.parametrize(("factor", "changes"), [(0.93, 0), (0.75, 2)])
def test_min_change_is_a_share(factor, changes):
    assert len(told(events_of(DAILY, incident(factor, size=200)))) == 2
    assert len(told(events_of(replace(DAILY, min_change=0.1), incident(factor, size=200)))) == changes


def test_two_dark_pools_of_four_are_named_and_no_other():
    events = events_of(DAILY, incident(0, during=slice(60, 66), rows=np.arange(200) % 4 < 2))
    assert sorted(told(events)) == [
        (f"site={name}", *what) for name in SITES[:2] for what in (("down", 60), ("up", 66))
    ]


def test_a_pool_that_outweighs_the_others_is_still_named():
    sites = ["south"] * 17 + ["east", "north", "west"]
    values = incident(0, size=150, rows=np.arange(600) % 20 < 17)
    assert {key for key, *_ in told(events_of(DAILY, values, sites=sites))} == {"site=south"}


@pytest.mark.parametrize("sites", [["south"], ["south", "west"]])
def test_with_fewer_than_three_pools_each_is_judged_alone(sites):
    events = events_of(DAILY, incident(0, rows=slice(0, None, len(sites))), sites=sites)
    assert told(events) == [("site=south", "down", 60), ("site=south", "up", 80)]


def test_each_bin_of_each_curve_is_a_summary():
    summaries = [one for one in events_of(DAILY, incident(0), summaries=True) if one.type == "summary"]
    south = [one.level for one in summaries if one.key == "site=south"]
    assert len(summaries) == 5 * (150 - 24) and south[60 - 24] == -1 and abs(south[59 - 24]) < 0.3
    assert parse(summaries[0].to_json().encode()) == summaries[0]


def test_units_do_not_matter_and_weather_is_no_change():
    assert told(events_of(POOLED, fleet() * np.logspace(-200, 200, 100)[:, None])) == FALL
    assert told(events_of(POOLED, fleet() + 1e5)) == FALL
    weather = np.exp(0.1 * np.sin(np.arange(150) / 15))
    assert events_of(DAILY, incident(1) * weather) == []


def test_a_bin_is_compared_with_the_same_time_in_three_seasons_or_with_multiples_of_24_bins():
    found = comparisons_of(Driver(), series([1, 0, 0, 0, 9, 0, 0, 0, -2, 0, 0, 0, 3]))
    assert found[-1] == pytest.approx([1, -0.5, 0.5], rel=0.06) and (found[-2, :2] == 0).all()
    found = comparisons_of(Driver(pooled(season=None)), series(range(1, 51)))
    assert found[-1] == pytest.approx([24 / 76, 48 / 52, np.nan], rel=0.06, nan_ok=True)
    assert (comparisons_of(Driver(), series([0.1] * 39, step=HOUR / 3))[-3:] == 0).all()
    assert comparisons_of(Driver(), series([1.7e308, 0, 0, 0, -1.7e308]))[-1, 0] == -1


@pytest.mark.parametrize("day", [(2026, 3, 26), (2026, 10, 22)])
def test_a_season_follows_the_clock_through_daylight_saving(day):
    zone = ZoneInfo("Europe/Berlin")
    start = datetime(*day, tzinfo=zone).timestamp()
    hours = [datetime.fromtimestamp(start + n * HOUR, zone).hour for n in range(24 * 7)]
    found = comparisons_of(Driver(pooled(season="1d", timezone=zone.key)), series(hours, start=start))
    assert (abs(found) > 0).sum() <= 3 and np.isnan(
        found[73:]
    ).sum() <= 3  # the hour that was left out has no like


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
    assert {key for key, *_ in told(events_of(POOLED, values))} <= {"site=*"}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["standard_cauchy", "poisson"])
def test_pools_that_are_alike_keep_within_their_false_alarms(kind):
    values = getattr(np.random.default_rng(0), kind)(size=(200, 1500)).astype(float)
    alarms = events_of(pooled(epsilon=10, pool_tolerance=0, false_alarm_every=200), values)[::2]
    assert 1 <= len(alarms) <= 4 * 1500 / 200


@pytest.mark.parametrize(
    ("settings", "rows", "words"),
    [
        (pooled(epsilon=0.5), np.arange(100), "next to nothing"),
        (POOLED, np.arange(40), "not watched until it has 20"),
        (POOLED, np.flatnonzero(np.arange(100) % 4 < 2), "With fewer than 3 pools"),
    ],
)
def test_a_pool_that_cannot_show_a_change_is_named(settings, rows, words):
    driver, values = Driver(settings), np.full((100, 20), np.nan)
    values[rows] = 0
    driver.send(pairs(values))
    driver.board.close_all()
    assert words in advice(driver)["site=east"]
    (east,) = [one for one, _ in statuses(driver.board) if one.key == "site=east"]
    assert (east.stage == "watching") == ("not watched" not in east.advice[0])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("season", "every", "hours"), [(None, 4, 4), ("1d", 8, 24)])
def test_an_outage_in_a_pools_history_is_no_change(season, every, hours, seed):
    values = fleet(size=200, bins=240, shift=0, seed=seed) + 3 * np.sin(np.arange(240) * np.pi / 12)
    values += np.random.default_rng(seed).normal(0, 0.3, 240).cumsum()
    values[2::every, 150 : 150 + hours] = np.nan
    assert {key for key, *_ in told(events_of(pooled(season=season, false_alarm_every=1e5), values))} <= {
        "site=*"
    }


@pytest.mark.parametrize("gappy", [[2], [0, 1]])
def test_steady_gaps_in_some_pools_blind_none(gappy):
    values, rng = fleet(size=100, shift=-2), np.random.default_rng(0)
    values[np.isin(np.arange(400) % 4, gappy)[:, None] & (rng.random(values.shape) < 0.3)] = np.nan
    assert told(events_of(POOLED, values)) == [("site=south", "down", pytest.approx(40, abs=3))]


def test_settings_that_only_judge_the_curves_start_nothing_again():
    driver = Driver()
    driver.send(pairs(fleet()[:, :39]))
    driver.board.close_all()
    driver.reload(
        pooled(lateness="2h", pool_least=5, pool_tolerance=0.1, false_alarm_every=1e5, min_change=0.01)
    )
    driver.send(pairs(fleet()[:, 39:], START + 39 * HOUR))
    assert told(driver.board.close_all()) == FALL


def test_an_alarm_still_gets_its_change_point_after_new_settings():
    driver, values = Driver(DAILY), incident(0.85)
    driver.send(pairs(values[:, :62]))
    (alarm,) = driver.close_due(LATER)
    driver.reload(replace(DAILY, epsilon=9))
    driver.send(pairs(values[:, 62:64], START + 62 * HOUR))
    assert [(one.alarm_id, one.index) for one in driver.close_due(LATER)] == [(alarm.id, 60)]


def test_the_options_of_pools_are_none_of_an_adaptive_keys_business():
    plain = Settings(epsilon=1, method="adaptive")
    with_pools = replace(plain, pool_by="site", pool_every="1m", member_by="home", lateness="1h")
    assert Driver(with_pools).cohort.method.fingerprint == Cohort(plain, Scope(b"")).method.fingerprint
