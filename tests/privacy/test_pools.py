"""The proof for pools, step by step, and an audit of the whole."""

import math
import secrets
from dataclasses import replace
from datetime import UTC, datetime
from itertools import product
from statistics import NormalDist

import numba
import numpy as np
import pytest
from msgspec.structs import replace as altered

from cpd_flow import Reading
from cpd_flow.core import coins
from cpd_flow.core.prepare.chain import prepare_series
from cpd_flow.methods.pooled import accounting, release
from cpd_flow.methods.pooled.band import Band
from cpd_flow.methods.pooled.rules import rules_for
from cpd_flow.methods.pooled.scoring import SCORE
from cpd_flow.methods.pooled.status import troubles_of
from cpd_flow.operators.pools.outbox import Outbox
from tests.privacy.test_adaptive_samplers import fits, new_coins
from tests.privacy.test_audit import epsilon_shown_by
from tests.support.flows import detect
from tests.support.pools import HOUR, POOLED, START, Driver, events_of, fleet, pairs, pooled

FIRST = round(START / HOUR)
NOISE = math.sqrt(3 * 4**26)  # of the sum of scores, in steps of the grid
TOWN = pooled(epsilon=2, season="1d", protect="1d")


# The sampler


@numba.njit
def gaussian_draws(state, scale_bits, factor, out):
    for place in range(len(out)):
        out[place] = coins.discrete_gaussian(state[0], scale_bits, factor)


@pytest.mark.parametrize(("scale_bits", "factor"), [(0, 1), (0, 3), (2, 3)])
def test_the_sampler_has_the_law_of_a_discrete_gaussian_and_no_other(scale_bits, factor):
    draws, variance = np.zeros(400_000, np.int64), factor * 4**scale_bits
    gaussian_draws(new_coins(factor), scale_bits, factor, draws)
    edge, numbers = round(3.5 * math.sqrt(variance)), np.arange(-200, 201)

    def law(variance):
        weights = np.exp(-(numbers**2) / 2 / variance)
        return np.bincount(numbers.clip(-edge, edge) + edge, weights / weights.sum())

    counts = np.bincount(draws.clip(-edge, edge) + edge)
    assert fits(counts, law(variance)) and not fits(counts, law(variance * 1.04))


def test_the_two_sums_get_independent_noise_of_the_variances_in_the_proof():
    sums = np.zeros((2, 200_000), np.int64)
    release.add_noise(sums, bytes(range(32)))
    edges = np.linspace(-3.5, 3.5, 29)
    law = np.diff([0, *map(NormalDist().cdf, edges), 1])
    for draws, deviation in zip(sums, (NOISE, NOISE / math.sqrt(3)), strict=True):
        assert fits(np.bincount(np.searchsorted(edges * deviation, draws), minlength=len(law)), law)
        assert not fits(
            np.bincount(np.searchsorted(edges * deviation * 1.03, draws), minlength=len(law)), law
        )
        assert fits(np.bincount(draws % 64), [1 / 64] * 64)  # the low bits, which floating point gets wrong
    assert abs(np.corrcoef(sums)[0, 1]) < 0.01


# The accounting


def delta_of_a_gaussian(epsilon, distance):
    """Exactly, for two normal distributions of deviation 1 that are so far apart (Balle and Wang, 2018)."""
    below = NormalDist().cdf
    return below(distance / 2 - epsilon / distance) - math.exp(epsilon) * below(
        -distance / 2 - epsilon / distance
    )


@pytest.mark.parametrize("epsilon", [0.01, 0.5, 2, 8])
def test_rho_gives_epsilon_and_delta_with_little_to_spare(epsilon):
    rho = accounting.rho_of(epsilon)
    assert accounting.epsilon_of(rho) == pytest.approx(epsilon)
    assert 5e-8 < delta_of_a_gaussian(epsilon, math.sqrt(2 * rho)) <= 1e-6


def test_a_day_and_a_year_cost_what_the_manual_says():
    rules = rules_for(TOWN)
    assert accounting.sensitivity(rules, rules.span) == pytest.approx(11.6, abs=0.05)
    assert accounting.epsilon_for(rules, rules.span, 1) == pytest.approx(2)
    assert accounting.epsilon_for(rules, 8761, 1) == pytest.approx(57, abs=0.5)
    assert 6 < accounting.epsilon_for(rules, rules.span, 3) < 7


# The sensitivity


@pytest.fixture
def true_sums(monkeypatch):
    """Takes the noise away, fixes the band, and collects each release in units in which its noise is 1."""
    seen = []
    monkeypatch.setattr(release, "add_noise", lambda sums, _: seen.append(sums.T * [1, math.sqrt(3)] / NOISE))
    monkeypatch.setattr(Band, "steer", lambda *_: None)
    return seen


def cost(one, other):
    """The rho between two lists of releases."""
    assert [bin.shape for bin in one] == [bin.shape for bin in other]
    return sum(((a - b) ** 2).sum() for a, b in zip(one, other, strict=True)) / 2


@pytest.mark.parametrize("pools", [[0], [0, 0], [0, 1]])
def test_in_one_bin_a_member_moves_the_sums_by_two_at_most(true_sums, pools):
    rules, keys = rules_for(TOWN), np.full(len(pools), len(pools))
    choices = [-1, -0.1, -1e-12, 0, 0.15, 1] if len(pools) == 1 else [-1, 0, 1]
    for comparisons in product(choices, repeat=3 * len(pools)):
        release.release(rules, np.reshape(comparisons, (-1, 3)), np.array(pools), keys, 0.2, bytes)
    points = np.reshape(true_sums, (len(true_sums), -1))
    farthest = np.linalg.norm(points[:, None] - points, axis=2).max() * accounting.deviation(rules)
    assert farthest <= 2 and (farthest > 1.9999 or pools == [0, 1])


def test_a_comparison_that_lacks_its_history_scales_no_other_up(true_sums):
    one = np.ones(1, np.int64)
    for comparisons in ([1, 1, 1], [1, np.nan, np.nan]):
        release.release(rules_for(TOWN), np.array([comparisons], float), one * 0, one, 0.2, bytes)
    assert true_sums[0] == pytest.approx(3 * true_sums[1])


def worst_over_bins(rules, first, resets):
    """The sensitivity when the span begins at this bin, from the lags that the code really uses."""
    numbers = np.arange(first - 2, first + rules.span + 2 * rules.reach + 4)
    lags = np.array(list(map(rules.lags, numbers.tolist())))
    worst = 0
    for reset in resets:
        touched = [*range(first, first + rules.span), *reset]
        moved = (np.isin(numbers[:, None] - lags, touched) & (lags > 0)).mean(axis=1)
        worst = max(worst, 2 * np.linalg.norm(np.where(np.isin(numbers, touched), 1, moved)))
    return worst


@pytest.mark.parametrize(
    ("zone", "day"),
    [
        (None, (2026, 3, 29)), ("Europe/Berlin", (2026, 3, 29)), ("Europe/Berlin", (2026, 10, 25)),
        ("Australia/Lord_Howe", (2026, 4, 5)), ("Antarctica/Troll", (2026, 10, 25)),
        ("Pacific/Apia", (2011, 12, 30)),
    ],
)  # fmt: skip
@pytest.mark.parametrize(("every", "protect"), [("1h", "1d"), ("1h", "1s"), ("20m", "1h"), ("2h", "4d")])
def test_the_sensitivity_holds_at_every_alignment_through_a_change_of_the_clocks(zone, day, every, protect):
    rules = rules_for(replace(TOWN, every=every, protect=protect, timezone=zone))
    change = rules.bin_of(datetime(*day, tzinfo=UTC).timestamp())
    starts = range(change - rules.reach - rules.span - rules.period, change + rules.period)
    worst, charged = (
        max(worst_over_bins(rules, first, [()]) for first in starts),
        accounting.sensitivity(rules, rules.span),
    )
    assert charged * (0.9 if zone else 1 - 1e-12) <= worst <= charged * (1 + 1e-12)


@pytest.mark.parametrize(
    ("season", "protect"),
    [("2h", "1h"), ("4h", "1h"), ("8h", "1h"), ("1d", "1d"), ("1d", "2d"), ("4h", "2d")],
)
def test_a_counter_is_charged_for_its_next_reset_wherever_that_lies(season, protect):
    rules = rules_for(replace(TOWN, counter=True, season=season, protect=protect))
    worst = worst_over_bins(rules, 0, [(reset,) for reset in range(rules.span, rules.span + rules.reach + 2)])
    assert (
        0.93 * accounting.sensitivity(rules, rules.span) <= worst <= accounting.sensitivity(rules, rules.span)
    )


def test_a_counters_long_interval_gives_no_rate():
    readings = [("a", Reading(1.0, START + n * HOUR, labels={"site": "x"})) for n in (0, 1, 2.49, 4, 5)]
    records = np.frombuffer(Driver(pooled(counter=True)).send(readings).records, SCORE)
    assert (records["bin"] - FIRST).tolist() == [2, 5]


def test_a_counters_span_can_touch_as_many_bins_as_are_charged_and_no_more():
    settings, rng, most = pooled(counter=True, counter_kind="net", protect="1h"), np.random.default_rng(0), 0
    for _ in range(300):
        hours = rng.choice([0.05, 0.95, 1.45, 1.9], 12).cumsum()
        in_span = (hours >= hours[4]) & (hours <= hours[4] + 1.0001)
        points = prepare_series(in_span * hours, START + hours * HOUR, settings)
        touched = points.times[points.values != 0] // HOUR
        most = max(most, np.ptp(touched) + 1 if len(touched) else 0)
    assert most == rules_for(settings).span


@pytest.mark.parametrize("counter", [False, True])
def test_a_value_changes_only_its_members_comparisons_even_when_its_key_passes_to_another(counter):
    def records(raised):
        driver, rng = Driver(pooled(member_by="home", counter=counter)), np.random.default_rng(0)
        readings = [
            (
                key,
                Reading(
                    9.0 * n + rng.random() + raised * (home == "a"),
                    START + n * HOUR / 2,
                    labels={"site": "x", "home": home},
                ),
            )
            for n in range(160)
            for key, home in (("other", "b"), ("own", "a"), ("passed on", "ab"[n // 41 % 2]))
        ]
        return np.frombuffer(driver.send(readings).records, SCORE)

    one, other = records(0), records(2.0**20)
    public = [name for name in SCORE.names if name != "comparisons"]
    assert (one[public] == other[public]).all()
    of_b = one["member"] == one["member"][0]
    assert (one["comparisons"][of_b] == other["comparisons"][of_b]).all()


# Whole stories. Home h has two keys, and its values differ in a span that touches four bins.

SMALL = pooled(epsilon=1, season="4h", protect="150m", pool_least=1, member_by="home")


def restarts(driver, hour, sites):
    if hour % 7 == 0:
        driver.restart()


def reloads(driver, hour, sites):
    if hour == 19:
        driver.reload(replace(SMALL, season="2h"))


def reloads_after_an_eviction(driver, hour, sites):
    if hour == 19:
        driver.evict("a")
        driver.evict("b")
    reloads(driver, hour, sites)


def moves(driver, hour, sites):
    sites["a"] = "xy"[hour // 5 % 2]


def is_evicted(driver, hour, sites):
    if hour == 20:
        driver.evict("a")


def releases_in(story, seen, span, value):
    """`span` is in half hours."""
    seen.clear()
    driver = Driver(SMALL)
    for hour in range(44):
        sites = {"a": "x", "b": "x", "c": "x", "d": "y"}
        story(driver, hour, sites)
        driver.send(
            [
                (
                    key,
                    Reading(
                        value if key in "ab" and half in span else 1.0, START + half * HOUR / 2, labels=labels
                    ),
                )
                for half in (2 * hour, 2 * hour + 1)
                for key, site in sites.items()
                for labels in [{"site": site, "home": "h" if key in "ab" else key}]
            ]
        )
        driver.board.close_all()
    return list(seen)


@pytest.mark.slow
@pytest.mark.parametrize("story", [restarts, reloads, reloads_after_an_eviction, moves, is_evicted])
def test_no_span_costs_more_than_epsilon_and_the_worst_costs_nearly_all(true_sums, story):
    costs = [
        cost(*(releases_in(story, true_sums, range(first, first + 6), value) for value in (-99.0, 99.0)))
        for first in range(25, 55, 2)
    ]
    assert 0.7 < max(costs) / accounting.rho_of(1) <= 1
    assert story is not restarts or max(costs) / accounting.rho_of(1) > 0.999


@pytest.mark.parametrize("story", [reloads, reloads_after_an_eviction])
def test_no_span_meets_the_releases_of_both_old_and_new_settings(true_sums, story):
    for first in range(31, 41, 2):
        sides = [releases_in(story, true_sums, range(first, first + 6), value) for value in (-99.0, 99.0)]
        old = 19 - 4  # releases
        assert not (cost(*(side[:old] for side in sides)) and cost(*(side[old:] for side in sides)))


def test_a_key_that_enters_the_pools_skips_a_span():
    driver = Driver(pooled(method="adaptive", pool_every="1h", season=None))
    readings = [("a", Reading(1.0, START + n * HOUR, labels={"site": "x"})) for n in range(30)]
    driver.send(readings[:10])
    driver.reload(POOLED)
    records = np.frombuffer(driver.send(readings[10:]).records, SCORE)
    first_compared = records["bin"][records["comparisons"][:, 0] != -128][0] - FIRST
    assert first_compared == 9 + 3 + 4  # a span of 2h from bin 9 reaches bin 11, and a season is 4 bins


@pytest.mark.parametrize(("every", "closed"), [("30m", 10), ("1h", 10), ("4h", 12)])
def test_time_that_has_closed_is_not_used_again_under_new_settings(every, closed):
    driver = Driver()
    driver.send(pairs(fleet(bins=10)))
    driver.board.close_all()
    driver.reload(pooled(epsilon=5, every=every, season=None))
    driver.send([(f"new {key}", one) for key, one in pairs(fleet(bins=20))])
    assert driver.board.rules.start_of(min(driver.board.open_bins.by_number)) == START + closed * HOUR


# Where the noise comes from, and when it is seen


@pytest.fixture
def seeds(monkeypatch):
    seen, real = [], release.add_noise
    monkeypatch.setattr(release, "add_noise", lambda sums, seed: seen.append(seed) or real(sums, seed))
    return seen


def test_a_file_repeats_its_noise_only_with_the_same_secret_settings_and_readings(seeds):
    def seeds_for(readings, secret="a secret for this test", batch=100, **changes):
        seeds.clear()
        detect(readings, pooled(epsilon=1, **changes), batch, finite=True, secret=secret)
        return list(seeds)

    readings = pairs(np.ones((100, 6)))
    swapped = {"m0": {"site": "north"}, "m1": {"site": "east"}}
    assert seeds_for(readings) == seeds_for(readings, batch=7)
    found = [
        *seeds_for(readings),
        *seeds_for(readings, "another secret entirely"),
        *seeds_for(readings, protect="3h"),
        *seeds_for([(key, altered(one, labels=swapped.get(key, one.labels))) for key, one in readings]),
        *seeds_for([(key, altered(one, timestamp=one.timestamp + 1)) for key, one in readings]),
        *seeds_for(
            [(key, altered(one, value=2.0) if n == 400 else one) for n, (key, one) in enumerate(readings)]
        )[:1],
    ]
    assert len(set(found)) == len(found) == 11


def test_bins_with_the_same_sums_share_no_noise(seeds, monkeypatch):
    monkeypatch.setattr(Band, "steer", lambda *_: None)
    events_of(pooled(epsilon=1), np.ones((100, 30)))
    assert len(set(seeds)) == len(seeds) == 26


def test_a_stream_draws_from_the_system(seeds, monkeypatch):
    monkeypatch.setattr(secrets, "token_bytes", np.random.default_rng(0).bytes)
    for driver in [Driver(pooled(epsilon=1)) for _ in range(2)]:
        driver.send(pairs(fleet(bins=6)))
        driver.board.close_all()
    system = np.random.default_rng(0)
    assert seeds == [system.bytes(32) for _ in range(4)]


def test_what_is_logged_and_counted_is_the_same_for_the_same_times_and_labels():
    found = []
    for values in (fleet(shift=0), fleet(seed=1)):
        driver = Driver(pooled(epsilon=100))
        driver.send(pairs(values[:-10]))
        changes = len(driver.board.close_all())
        found.append(
            (changes, troubles_of(driver.board), driver.board.losses, driver.cohort.survey().status(2))
        )
    assert found[0][1:] == found[1][1:] and found[0][0] < found[1][0]


def test_an_event_leaves_the_outbox_only_at_the_snapshot_after_its_own():
    outbox, (alarm, change) = Outbox(), events_of(POOLED, fleet())
    outbox.events.append(alarm)
    assert len(outbox.dump()) == 1 and outbox.take_durable() == []
    outbox.events.append(change)
    stored = outbox.dump()
    assert outbox.take_durable() == [alarm] and outbox.take_durable() == []
    assert len(outbox.dump()) == 1 and outbox.take_durable() == [change]
    assert [one.to_json() for one in Outbox(stored).take_durable()] == [alarm.to_json(), change.to_json()]


# The audit


def audited(pools):
    """Each pool is one member, whose two bins are far below its others or far above.

    Return the epsilon that the published curves show, and how far apart the two sides are, in deviations.
    """
    settings, sides = pooled(epsilon=2, season="2h", protect="1s", pool_least=1), []
    shape = np.array([0] * 4 + [1, 1] + [-1 / 3] * 6)  # of the difference, from bin 2 on
    for value in (-99, 99):
        values = np.ones((pools, 14))
        values[:, 6:8] = value
        events = events_of(settings, values, value, sites=list(map(str, range(pools))), summaries=True)
        levels = [one.level for one in events if one.type == "summary" and one.key != "site=*"]
        sides.append(np.reshape(levels, (12, pools)).T @ shape)
    deviation = np.mean([side.std() for side in sides])
    outcomes = (
        [[cut for cut in range(-3, 4) if total > cut * deviation] for total in side] for side in sides
    )
    return epsilon_shown_by(outcomes), (sides[1].mean() - sides[0].mean()) / deviation


@pytest.mark.slow
def test_an_audit_of_the_curves_stays_under_epsilon_and_fails_on_wrong_noise(monkeypatch):
    shown, distance = audited(4000)
    allowed = math.sqrt(2 * accounting.rho_of(2))
    assert 0.2 < shown <= 2 and distance == pytest.approx(allowed, abs=0.07)
    real = accounting.deviation
    monkeypatch.setattr(accounting, "deviation", lambda rules: real(rules) / 1.4)
    assert audited(4000)[1] > allowed + 0.07
    monkeypatch.setattr(accounting, "deviation", lambda rules: real(rules) / 4)
    assert audited(4000)[0] > 2
