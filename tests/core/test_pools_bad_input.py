"""Junk labels and wrong clocks cost the healthy members of pools nothing once they stop."""

import numpy as np
import pytest
from msgspec.structs import replace as altered

from cpd_flow import Reading
from cpd_flow.methods.pooled import analysis
from cpd_flow.methods.pooled.status import statuses
from tests.support.pools import HOUR, SITES, START, Driver, fleet, pairs, told

YEAR, STOPS, BINS = 365 * 24 * HOUR, 14, 50
ERRORS = [-50 * YEAR, -YEAR, -3 * HOUR, 0, 3 * HOUR, 20 * HOUR, YEAR, 500 * YEAR]


def live(values, spoil, driver):
    """A worker that has caught up. Yield each hour's events; readings come a minute into their hour."""
    for hour in range(values.shape[1]):
        now = START + hour * HOUR + 60
        healthy = pairs(values[:, hour : hour + 1], START + hour * HOUR)
        events = []
        for part in spoil(hour, healthy):
            if part:
                driver.send(part, now)
            events += driver.close_due(now)
        yield events + driver.close_due(now + HOUR / 2)


def junk(rng):
    """Strangers in any number, each group with its own wrong clock and labels, ahead of the healthy."""
    groups = [
        (
            rng.choice([1, 16, 110, 400]),
            rng.choice(ERRORS),
            rng.choice([1, 3, 10**6]),
            *sorted(rng.integers(STOPS, size=2)),
        )
        for _ in range(4)
    ]

    def spoil(hour, healthy):
        strangers = [
            (
                f"junk {group} {n}",
                Reading(1.0, START + hour * HOUR + error, labels={"site": f"{group} {n % labels}"}),
            )
            for group, (count, error, labels, first, last) in enumerate(groups)
            for n in range(count * (first <= hour <= last))
        ]
        mislabelled = [(key, altered(one, labels={"site": key})) for key, one in healthy]
        return strangers, healthy if hour else mislabelled

    return spoil


def curves(events):
    return [
        (one.key, one.first_at, one.members)
        for one in events
        if one.type == "summary" and one.key[5:] in SITES
    ]


@pytest.mark.parametrize("seed", range(12))
def test_junk_costs_the_healthy_no_reading_and_no_change(seed, monkeypatch):
    monkeypatch.setattr(analysis, "MAX_POOLS", 8)
    driver, clean = Driver(summaries=True), Driver(summaries=True)
    events = sum(live(fleet(bins=BINS), junk(np.random.default_rng(seed)), driver), [])
    expected = sum(live(fleet(bins=BINS), lambda _, healthy: [healthy], clean), [])
    assert not [key for key, _ in driver.refused if key[5:] in SITES]
    assert curves(events)[-4 * 30 :] == curves(expected)[-4 * 30 :] and len(curves(expected)) > 4 * 30
    assert [
        (one.key, one.timestamp) for one in events if one.type == "change_point" and one.key[5:] in SITES
    ] == [(one.key, one.timestamp) for one in expected if one.type == "change_point"]
    assert len(told(expected)) == 1 and not any(driver.board.losses.shares().values())


def with_wrong_clocks(error, share):
    def spoil(hour, healthy):
        count = round(share * len(healthy)) * (10 <= hour < 25)
        return [
            (key, altered(one, timestamp=one.timestamp + error)) for key, one in healthy[:count]
        ], healthy[count:]

    return spoil


@pytest.mark.parametrize("error", [3 * HOUR, YEAR, -YEAR])
def test_a_majority_of_wrong_clocks_makes_no_right_one_late_and_is_watched_again(error):
    driver, values = Driver(summaries=True), fleet(size=60, bins=70, at=60)
    events = sum(live(values, with_wrong_clocks(error, 0.6), driver), [])
    assert min(one.members for one in events if one.type == "summary") >= 24
    assert len(curves(events)) == 4 * (69 - 4) and curves(events)[-1][2] == 60
    assert told(events) == [("site=south", "down", 60)]


@pytest.mark.parametrize(
    ("spoil", "cause", "words"),
    [
        (with_wrong_clocks(YEAR, 0.3), "in_the_future", "stamped far in the future"),
        (
            lambda hour, healthy: [
                healthy,
                [
                    (f"slow {key}", altered(one, timestamp=one.timestamp - 5 * HOUR))
                    for key, one in healthy[: 40 * (10 <= hour < 25)]
                ],
            ],
            "late",
            "after their bins had closed",
        ),
        (
            lambda hour, healthy: [
                [
                    (key, altered(one, labels={"site": key}) if n < 30 and 10 <= hour < 25 else one)
                    for n, (key, one) in enumerate(healthy)
                ]
            ],
            "small_pool",
            "mistyped labels",
        ),
    ],
)
def test_status_and_the_metric_give_the_cause_while_readings_are_lost(spoil, cause, words):
    driver, seen = Driver(), []
    for _ in live(fleet(size=30, bins=45, shift=0), spoil, driver):
        shares = {name for name, share in driver.board.losses.shares().items() if share > 0.1}
        seen.append(
            (
                shares,
                [text for one, _ in statuses(driver.board) if one.key == "site=*" for text in one.advice],
            )
        )
    assert seen[8] == seen[-1] == (set(), [])
    assert seen[20][0] == {cause} and words in seen[20][1][0]


def test_mistyped_labels_have_their_true_share_with_many_readings_in_a_bin():
    driver = Driver()
    readings = pairs(np.ones((120, 60)), step=HOUR / 6)
    for key, one in readings:
        one.labels["site"] = key if int(key[1:]) < 30 else one.labels["site"]
    for first in range(0, len(readings), 120):
        driver.send(readings[first : first + 120])
        driver.close_due(START + YEAR)
    assert driver.board.losses.shares()["small_pool"] == 0.25


def test_the_names_of_junk_labels_do_not_pile_up():
    driver = Driver()
    for _ in live(
        fleet(bins=60),
        lambda hour, healthy: [
            [(key, altered(one, labels={"site": f"{key} {hour}"})) for key, one in healthy]
        ],
        driver,
    ):
        assert len(driver.board.roster.names) < 2000
