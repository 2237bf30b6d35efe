"""What pools find, and what real fleets must not make them do."""

import json
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from msgspec.structs import replace as altered

from cpd_flow import Detector, Reading, Settings
from cpd_flow.alerts.parsing import parse
from cpd_flow.alerts.wording import Wording
from cpd_flow.core.identity import Scope
from cpd_flow.core.keys.cohort import Cohort
from cpd_flow.methods.pooled import analysis, open_bins
from cpd_flow.methods.pooled.band import Band
from cpd_flow.methods.pooled.curves import Step
from cpd_flow.methods.pooled.incidents import Incidents, Teller
from cpd_flow.methods.pooled.rules import rules_for
from cpd_flow.methods.pooled.scoring import SCORE, comparisons_in
from cpd_flow.methods.pooled.status import statuses
from cpd_flow.operators.stored.pools import StoredPools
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
DAILY = pooled(season="1d")
LATER = START + 1e7  # a moment at which all of a test's readings are in the past


def comparisons_of(driver, readings):
    return comparisons_in(np.frombuffer(driver.send(readings).records, SCORE)["comparisons"])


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


def incident(factor=0.75, size=50, bins=150, seed=0, during=slice(60, 80), rows=slice(2, None, 4)):
    values = fleet(size, bins, shift=0, seed=seed) * 3 - 40  # noise is 15% of the level
    values[rows, during] *= factor
    return values


def test_an_incident_has_a_size_and_an_end_that_read_as_sentences():
    fall, fell, rise, rose = events = events_of(DAILY, incident(0.8))
    assert told(events) == [("site=south", "down", 60), ("site=south", "up", 80)]
    assert (fell.alarm_id, rose.alarm_id, fall.members) == (fall.id, rise.id, 50)
    assert (fall.ends_id, fell.ends_id, rise.ends_id, rose.ends_id) == (None, None, fall.id, fall.id)
    assert fell.ratio == pytest.approx(0.8, abs=0.05)
    assert fell.earliest_index <= 60 <= fell.latest_index
    assert [parse(one.to_json().encode()) for one in events] == events
    assert json.loads(fall.to_json())["labels"] == {"site": "south"}
    sentence = Wording(always_dated=True, pool_quantity="use").sentence
    assert (
        sentence(replace(fell, ratio=0.75, ratio_is_bound=False))
        == "use on site south fell by about 25% at 12:00 on 3 Mar 2026"
    )
    assert sentence(rise) == "use on site south is back, noticed at 08:00 on 4 Mar 2026"
    assert sentence(rose) == "use on site south is back, since 08:00 on 4 Mar 2026"


def test_a_blackout_has_only_a_least_size_and_levels_around_zero_have_none():
    _, fell, *_ = events_of(DAILY, incident(0))
    assert fell.ratio_is_bound and "fell by at least" in Wording().sentence(fell)
    assert "ratio" not in events_of(DAILY, fleet(bins=100, at=90, shift=-3) - 20)[1].to_dict()


def test_an_alarm_that_one_noisy_bin_raised_waits_for_its_size():
    """Such an alarm overstates its step, so a size that was told at once would claim too much."""
    teller, band = Teller(rules_for(DAILY), Incidents(), 0, 100), Band(width=0.1)
    teller.of_step("south", 50, Step(1, 100, 100, 100, size=-1.3, error=0.28), np.array([-1.3]))
    assert teller.of_waiting("south", -1.3, band, at_once=False) == []
    (later,) = Teller(rules_for(DAILY), teller.incidents, 0, 107).of_waiting(
        "south", -0.5, band, at_once=False
    )
    assert not later.ratio_is_bound and 0.7 < later.ratio < 0.8


def test_a_recovery_in_two_steps_ends_the_incident_at_the_second():
    values = incident(0.8, size=200, during=slice(60, 76))
    values[2::4, 68:76] *= 0.95 / 0.8 - 0.08
    changes = events_of(DAILY, values)[1::2]
    assert [(one.index, bool(one.ends_id)) for one in changes] == [(60, False), (68, False), (76, True)]


def test_a_blackout_after_a_small_rise_is_no_recovery():
    values = incident(1.08, size=200, during=slice(60, None))
    values[2::4, 75:] = 0
    rise, fall = events_of(DAILY, values[:, :80])[::2]
    assert (fall.direction, fall.ends_id, fall.is_back) == ("down", rise.id, False)
    assert "has fallen" in Wording().sentence(fall)
    assert [one.is_back for one in events_of(replace(DAILY, direction="up"), values[:, :80])[::2]] == [
        None,
        True,
    ]
    assert [one.ends_id for one in events_of(replace(DAILY, direction="down"), values[:, :80])[::2]] == [None]


def test_an_incident_of_six_days_still_has_its_end():
    assert [one.is_back for one in events_of(DAILY, incident(0, bins=220, during=slice(60, 204)))[::2]] == [
        None,
        True,
    ]


def test_a_silent_pool_whose_members_are_evicted_is_closed():
    driver, values = Driver(), fleet(bins=120, shift=0)
    values[2::4, 20:] = np.nan
    driver.send(pairs(values[:, :110]))
    (silent,) = driver.board.close_all()
    driver.board.evict(HOUR)
    driver.send(pairs(values[:, 110:], START + 110 * HOUR))
    (gone,) = driver.board.close_all()
    assert gone.silent_id == silent.id and Wording().sentence(gone) == "site south has no members left"
    assert advice(driver) == {}


def test_new_members_for_the_same_keys_make_no_pool_silent():
    driver = Driver()
    for first in (0, 30):
        readings = pairs(fleet(bins=30, shift=0), START + first * HOUR)
        driver.send(
            [(key, altered(one, labels={**one.labels, "home": f"of {key}"})) for key, one in readings]
        )
        assert driver.board.close_all() == []
        driver.reload(pooled(member_by="home"))


def test_a_stored_board_opens_under_the_settings_that_it_was_stored_with():
    board = Driver(Settings(epsilon=1, watch="level", pool_by="site", pool_every="20s")).board
    assert StoredPools(board.dump(), []).open().rules.fingerprint == board.rules.fingerprint


def test_one_reading_from_next_year_costs_a_key_no_history():
    readings = series([1.0] * 30)
    readings.insert(20, ("a", altered(readings[0][1], timestamp=4e9)))
    assert not np.isnan(comparisons_of(Driver(), readings)[-7:, 2]).any()


def test_a_direction_hides_the_other_incidents_with_their_ends():
    assert [one.direction for one in events_of(replace(DAILY, direction="down"), incident())[::2]] == [
        "down",
        "up",
    ]
    assert events_of(replace(DAILY, direction="up"), incident()) == []


@pytest.mark.parametrize(("factor", "changes"), [(0.93, 0), (0.75, 2)])
def test_min_change_is_a_share(factor, changes):
    assert len(told(events_of(DAILY, incident(factor, size=200)))) == 2
    assert len(told(events_of(replace(DAILY, min_change=0.1), incident(factor, size=200)))) == changes


def test_blackouts_on_three_days_are_each_found_and_the_towns_is_one_page():
    values = incident(1, size=134, bins=260)
    for rows, at in [
        (slice(0, None, 4), 100),
        (slice(1, None, 4), 124),
        (slice(2, None, 4), 148),
        (slice(None), 200),
    ]:
        values[rows, at : at + 6] = 0
    events = events_of(replace(DAILY, epsilon=4), values)
    assert told(events) == [
        (f"site={name}", direction, pytest.approx(at + later, abs=1))
        for name, at in [("east", 100), ("north", 124), ("south", 148), ("*", 200)]
        for direction, later in [("down", 0), ("up", 6)]
    ]
    assert "the level on every site fell by at least" in Wording().sentence(events[-3])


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


def test_a_pool_that_loses_most_members_is_silent_once_and_one_whose_members_move_is_not():
    values = incident(1)
    values[2::4][:40, 60:75] = np.nan
    silent, resumed = events_of(DAILY, values)
    assert (silent.key, silent.type, silent.members, resumed.silent_id) == (
        "site=south",
        "silent",
        50,
        silent.id,
    )
    assert (silent.last_heard_at.timestamp(), resumed.resumed_at.timestamp()) == (
        START + 60 * HOUR,
        START + 75 * HOUR,
    )
    assert Wording().sentence(silent).startswith("most of site south has been silent since")

    driver = Driver()
    driver.send(pairs(fleet(bins=20, shift=0)))
    driver.send(
        [(key, altered(one, labels={"site": "all"})) for key, one in pairs(fleet(bins=9), START + 20 * HOUR)]
    )
    assert driver.board.close_all() == []


def test_a_fleet_that_stops_is_silent_by_the_workers_clock_and_its_backlog_is_still_taken():
    driver, values = Driver(), fleet(shift=0)
    driver.send(pairs(values[:, :20]), START + 20 * HOUR)
    found = [driver.close_due(START + hour * HOUR) for hour in range(20, 40)]
    ((silent,),) = filter(None, found)
    assert (silent.key, silent.type) == ("site=*", "silent") and "silent since" in advice(driver)["site=*"]
    driver.send(pairs(values[:, 20:40], START + 20 * HOUR), START + 40 * HOUR)
    assert [one.silent_id for one in driver.close_due(START + 40 * HOUR)] == [
        silent.id
    ] and not driver.refused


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
    assert [(one.key, one.timestamp.timestamp()) for one in events[1:]] == [("site=south", START + 40 * HOUR)]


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


def test_past_the_limits_pools_are_left_out_and_the_oldest_bins_close(monkeypatch):
    monkeypatch.setattr(analysis, "MAX_POOLS", 3)
    monkeypatch.setattr(open_bins, "MAX_MARKS", 10 * (100 + 100))
    driver = Driver()
    driver.send([*pairs(fleet()), ("m0", Reading(0.0, LATER + 9 * HOUR, labels={"site": "east"}))], LATER)
    events, dropped = driver.board.make_room(LATER)
    assert told(events) == FALL and (driver.closed, dropped) == (50, 1)
    assert "past the limit" in advice(driver)["site=*"] and "site=west" not in driver.board.analysis.names


def test_a_key_follows_its_latest_label_and_idle_seats_go():
    driver = Driver()

    def sizes():
        return {one.key: size for one, size in statuses(driver.board) if one.key != "site=*"}

    driver.send(series([0], site="a"))
    assert sizes() == {"site=a": 1}
    driver.send(series([0], start=START + HOUR, site="b"))
    assert sizes() == {"site=b": 1}
    driver.send([("b", one) for _, one in series([0] * 99, site="c")])
    driver.board.close_all()
    driver.board.evict(HOUR)
    assert sizes() == {"site=c": 1} and list(driver.board.roster.names.values()) == ["c"]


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


def test_status_tells_of_an_incident_until_it_ends():
    driver, values, stages, told_of = Driver(DAILY), incident(0), [], []
    for number in range(90):
        driver.send(pairs(values[:, number : number + 1], START + number * HOUR))
        driver.board.close_all()
        stages += [one.stage for one, _ in statuses(driver.board) if one.key == "site=south"]
        told_of += [number] * (
            advice(driver)
            == {"site=south": "Its level went down at 2026-03-03T12:00:00Z, and has not been seen to return."}
        )
    assert stages == ["learning"] * 24 + ["watching"] * 66 and told_of == list(range(60, 80))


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


def test_a_backlog_goes_on_past_the_hour_when_most_of_the_fleet_stopped():
    driver, values = Driver(), fleet(size=50, bins=60)
    values[80:, 20:] = np.nan
    driver.send(pairs(values), LATER)
    assert told(driver.close_due(LATER)) == FALL and driver.closed == 59


def test_a_stray_clock_closes_no_bin_of_the_future_and_does_not_lengthen_a_file():
    driver = Driver()
    driver.send(series([0, 0], start=LATER + 9 * HOUR), LATER)
    driver.close_due(LATER)
    driver.send(pairs(fleet()), LATER)
    assert told(driver.board.close_all()) == FALL and driver.closed == 60 and not driver.refused


def test_bins_that_are_too_narrow_are_named():
    driver, values = Driver(pooled(season="3h")), fleet(size=45, shift=0)
    values[(np.arange(180)[:, None] // 4 + np.arange(60)) % 3 > 0] = np.nan
    driver.send(pairs(values))
    driver.board.close_all()
    assert "widen the bins" in advice(driver)["site=east"]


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
