"""What pools tell of an incident: its size, its end, and members that fall silent."""

import json
from dataclasses import replace

import numpy as np
import pytest
from msgspec.structs import replace as altered

from cpd_flow.alerts.parsing import parse
from cpd_flow.alerts.wording import Wording
from cpd_flow.methods.pooled.band import Band
from cpd_flow.methods.pooled.curves import Step
from cpd_flow.methods.pooled.incidents import Incidents, Teller
from cpd_flow.methods.pooled.rules import rules_for
from cpd_flow.methods.pooled.status import statuses
from tests.support.pools import (
    DAILY,
    HOUR,
    START,
    Driver,
    advice,
    events_of,
    fleet,
    incident,
    pairs,
    pooled,
    told,
)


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


def test_a_direction_hides_the_other_incidents_with_their_ends():
    assert [one.direction for one in events_of(replace(DAILY, direction="down"), incident())[::2]] == [
        "down",
        "up",
    ]
    assert events_of(replace(DAILY, direction="up"), incident()) == []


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
