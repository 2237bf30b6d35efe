"""Which readings a pool's bin takes, and when it closes."""

import numpy as np
import pytest

from cpd_flow import Reading
from cpd_flow.methods.pooled import analysis, open_bins
from cpd_flow.methods.pooled.status import statuses
from tests.support.pools import (
    FALL,
    HOUR,
    LATER,
    START,
    Driver,
    advice,
    fleet,
    pairs,
    pooled,
    series,
    told,
)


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
