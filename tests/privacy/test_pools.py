"""The proof for pools, step by step, and an audit of the whole."""

import secrets
from collections import defaultdict
from itertools import product

import numpy as np
import pytest

from cpd_flow import Reading
from cpd_flow.core import noise
from cpd_flow.core.prepare.chain import prepare_series
from cpd_flow.methods.pooled import leads, votes
from cpd_flow.methods.pooled.board import Board
from cpd_flow.methods.pooled.roster import NO_SCORE
from cpd_flow.methods.pooled.rules import rules_for
from cpd_flow.methods.pooled.runs import Runs
from cpd_flow.methods.pooled.scoring import SCORE
from cpd_flow.methods.pooled.status import statuses
from cpd_flow.operators.pools.outbox import Outbox
from tests.privacy.test_audit import epsilon_shown_by
from tests.support.flows import detect
from tests.support.pools import HOUR, POOLED, START, Driver, events_of, fleet, pairs, pooled, told

FIRST = round(START / HOUR)


@pytest.mark.parametrize("sizes", [(1, 1), (2, 3), (1, 2, 2), (3, 1, 1), (2, 1, 1, 1)])
@pytest.mark.parametrize("resting", [0, 2])
def test_a_member_moves_its_own_lead_by_one_unit_and_the_others_by_one_in_all(sizes, resting):
    pools, own, count = np.repeat(np.arange(len(sizes)), sizes), np.array(sizes), len(sizes) + resting
    peers = own.sum() - own
    table = np.array(
        [leads.leads_of(np.array(cells), pools, len(own)) for cells in product(range(3), repeat=len(pools))]
    )
    table, unit, reached = table.reshape(*[3] * len(pools), -1), leads.sensitivity(own, peers, count), 0
    for member, pool in enumerate(pools):
        moved = np.ptp(table, axis=member).reshape(-1, len(own)).max(axis=0)
        is_own = np.arange(len(own)) == pool
        assert moved == pytest.approx(np.where(is_own, 2 / own, 2 / peers))
        reached = np.maximum(reached, moved / unit * np.where(is_own, 1, count - 1))
    assert reached == pytest.approx(1)


def test_a_lead_is_the_mann_whitney_statistic():
    cells, pools = np.random.default_rng(0).integers(5, size=(2, 60))
    naive = [np.sign(cells[pools == pool, None] - cells[pools != pool]).mean() for pool in range(5)]
    assert leads.leads_of(cells, pools, 5) == pytest.approx(naive)


def test_a_vote_moves_each_loss_by_one_at_most():
    table = np.array([votes.losses_of(np.array(cast), 4) for cast in product(range(1, 5), repeat=4)])
    assert {np.ptp(table.reshape(4, 4, 4, 4, -1), axis=member).max() for member in range(4)} == {1}


def test_a_members_mean_and_vote_are_its_own_and_whether_it_has_them_is_public():
    rng = np.random.default_rng(0)
    one, other = np.where(rng.random((40, 8)) < 0.3, NO_SCORE, rng.integers(-120, 121, (2, 40, 8))).astype(
        np.int8
    )
    assert (leads.means_of(one)[0] == leads.means_of(other)[0]).all()
    other[0] = one[0]
    assert leads.means_of(one)[1][0] == leads.means_of(other)[1][0]
    assert votes.votes_of(one, 1, 5)[0] == votes.votes_of(other, 1, 5)[0]


@pytest.mark.parametrize("counter", [False, True])
def test_a_value_changes_only_its_members_scores_even_when_its_key_passes_to_another(counter):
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
            for key, home in (("own", "a"), ("other", "b"), ("passed on", "ab"[n // 41 % 2]))
        ]
        return np.frombuffer(driver.send(readings).records, SCORE)

    one, other = records(0), records(2.0**20)
    public = [name for name in SCORE.names if name != "score"]
    assert (one[public] == other[public]).all()
    assert (
        one["score"] == other["score"]
    ).all()  # the same shift of all of a member's values changes no sign


def script(monkeypatch, threshold=0.0, query=lambda number: 0.0, locator=0.0):
    """`query` gives a bin's draws, in any shape that spreads over pools and queries."""

    def draw(board, purpose, number, count):
        value = (
            query(number - FIRST)
            if purpose == noise.QUERY
            else locator
            if purpose == noise.LOCATOR
            else threshold
        )
        return np.zeros((len(board.roster.names), count)) + value

    monkeypatch.setattr(Board, "_draw", draw)


def test_the_noise_has_the_scales_of_the_proof(monkeypatch):
    settings, flat = pooled(epsilon=2), np.zeros((100, 16))
    bar, unit = leads.calibrate(rules_for(settings), np.array([25]), np.array([75]), 4).bar[0], 2 / 25
    for threshold in (0, 3):
        needed = (bar + threshold * unit / (0.1 * 2)) / (2 * unit / (0.325 * 2))
        for factor, alarms in ((0.999, 0), (1.001, 1)):
            script(monkeypatch, threshold, lambda _, draw=needed * factor: draw)
            assert len(events_of(settings, flat)) == alarms  # though every pool's query passes


def test_a_resting_pool_still_counts_in_the_sensitivity(monkeypatch):
    settings, first = pooled(epsilon=2), np.array([[1e6], [0], [0], [0]])
    bar = leads.calibrate(rules_for(settings), np.array([25]), np.array([50]), 4).bar[0]
    for factor, alarms in ((0.999, 1), (1.001, 2)):
        draw = factor * bar / (2 * (2 * 3 / 50) / (0.325 * 2))
        script(monkeypatch, query=lambda number, draw=draw: first if number == 15 else draw)
        assert len(events_of(settings, np.zeros((100, 17)))) == alarms


def test_the_median_has_the_noise_of_the_proof(monkeypatch):
    values, south = np.zeros((100, 44)), np.array([[0], [0], [1], [0]])
    values[2::4, 40:] = -1
    for factor, index in ((0.999, 40), (1.001, 34)):
        first_split = factor * 25 / (2 / (0.15 * 2)) * (np.arange(7) == 0)
        script(monkeypatch, 0, lambda number: 1e3 * south * (number == 40) * (np.arange(8) == 1), first_split)
        assert told(events_of(pooled(epsilon=2), values)) == [("site=south", "down", index)]


def test_no_draw_is_used_twice_and_each_run_has_its_own_threshold(monkeypatch):
    drawn, real = [], Board._draw
    monkeypatch.setattr(Board, "_draw", lambda *given: drawn.append(real(*given)) or drawn[-1])
    assert len(events_of(pooled(epsilon=10, false_alarm_every=5), fleet(bins=200))) > 20
    draws = np.concatenate([one.ravel() for one in drawn])
    assert len(set(draws)) == len(draws) and draws.min() >= 0 and 0.93 < draws.mean() < 1.07

    driver, thresholds = Driver(pooled(epsilon=1000)), []
    for part in (slice(0, 30), slice(30, 35), slice(35, 60)):
        driver.send(pairs(fleet()[:, part], START + part.start * HOUR))
        driver.board.close_all()
        driver.restart()
        thresholds.append(driver.board.runs.rows["threshold"].copy())
    assert (thresholds[0] == thresholds[1]).all()
    assert (thresholds[1] != thresholds[2]).tolist() == [False, False, True, False]


def test_a_file_repeats_its_noise_only_with_the_same_secret_times_and_pools(monkeypatch):
    drawn, real = [], Board._draw
    monkeypatch.setattr(Board, "_draw", lambda *given: drawn.append(real(*given)) or drawn[-1])

    def first_draw(readings, secret="a secret for this test", **options):
        drawn.clear()
        detect(readings, pooled(epsilon=1), finite=True, secret=secret, **options)
        return np.sort(drawn[0].ravel()).tobytes()

    readings = pairs(fleet(bins=3))
    moved = [
        (key, Reading(0.0, one.timestamp, labels={"site": "west"} if key == "m0" else one.labels))
        for key, one in readings
    ]
    assert first_draw(readings) == first_draw(pairs(fleet(bins=3, seed=1)), batch=7)
    others = [first_draw(readings, "another secret entirely"), first_draw(moved), first_draw(readings[:-1])]
    assert len({first_draw(readings), *others}) == 4


def test_a_stream_draws_from_the_system(monkeypatch):
    monkeypatch.setattr(secrets, "token_bytes", np.random.default_rng(0).bytes)
    drivers = [Driver(pooled(epsilon=1)) for _ in range(2)]
    for driver in drivers:
        driver.send(pairs(fleet(bins=2)))
        driver.board.close_all()
    assert len({*drivers[0].board.runs.rows["threshold"], *drivers[1].board.runs.rows["threshold"]}) == 8


def test_status_is_the_same_for_the_same_times_and_events(monkeypatch):
    script(monkeypatch)
    found = []
    for values in (fleet(shift=0), fleet(shift=0.3, seed=1)):
        driver = Driver(pooled(epsilon=1))
        driver.send(pairs(values))
        assert driver.board.close_all() == []
        found.append([*statuses(driver.board), driver.cohort.survey().status(2)])
    assert found[0] == found[1]


def test_an_event_leaves_the_outbox_only_at_the_snapshot_after_its_own():
    outbox, (alarm, change) = Outbox(), events_of(POOLED, fleet())
    outbox.events.append(alarm)
    assert len(outbox.dump()) == 1 and outbox.take_durable() == []
    outbox.events.append(change)
    stored = outbox.dump()
    assert outbox.take_durable() == [alarm] and outbox.take_durable() == []
    assert len(outbox.dump()) == 1 and outbox.take_durable() == [change]
    assert [one.to_json() for one in Outbox(stored).take_durable()] == [alarm.to_json(), change.to_json()]


def test_a_counters_long_interval_gives_no_rate():
    readings = [("a", Reading(1.0, START + n * HOUR, labels={"site": "x"})) for n in (0, 1, 2.49, 4, 5)]
    records = np.frombuffer(Driver(pooled(counter=True)).send(readings).records, SCORE)
    assert (records["bin"] - FIRST).tolist() == [2, 5]


def test_a_counters_span_can_touch_one_bin_more_than_a_rest_and_no_more():
    settings, rng, most = pooled(counter=True, counter_kind="net", protect="1h"), np.random.default_rng(0), 0
    for _ in range(300):
        hours = rng.choice([0.05, 0.95, 1.45, 1.9], 12).cumsum()
        in_span = (hours >= hours[4]) & (hours <= hours[4] + 1.0001)
        points = prepare_series(in_span * hours, START + hours * HOUR, settings)
        touched = points.times[points.values != 0] // HOUR
        most = max(most, np.ptp(touched) + 1 if len(touched) else 0)
    assert most == rules_for(settings).rest + 1


SMALL = {"epsilon": 1e-3, "season": "2h", "protect": "150m", "pool_least": 1}
ALARMS = {12: 0, 13: 1, 28: 0, 30: 2}  # by bin, the pool that the noise makes fire
BINS = 46


def all_that_is_read(monkeypatch, story, counter, span):
    """Every lead and vote, by its pool and run. Member m0 differs in the span, which is in half hours."""
    seen = defaultdict(list)

    def leads_of(runs, number, scale, real=Runs.leads):
        found = real(runs, number, scale)
        count = runs.rows["entered"].sum()
        for pool, own, lead in zip(*found, strict=True):
            if peers := found[1].sum() - own:
                run = driver.board.roster.names[pool], runs.rows["start"][pool]
                seen[run].append(lead / max(2 / own, 2 * (count - 1) / peers))
        return found

    def locate(runs, last, waited_until, real=Runs._locate):
        starts = runs.rows["start"].copy()
        for found in real(runs, last, waited_until):
            seen[driver.board.roster.names[found.pool], starts[found.pool], "votes"].append(cast.pop())
            yield found

    def votes_of(scores, *rest, real=votes.votes_of):
        cast.append(np.abs(scores.astype(int)).sum())
        return real(scores, *rest)

    cast, events = [], []
    with monkeypatch.context() as patch:
        patch.setattr(Runs, "leads", leads_of)
        patch.setattr(Runs, "_locate", locate)
        patch.setattr(votes, "votes_of", votes_of)
        script(
            patch, query=lambda n: 1e3 * (np.arange(len(driver.board.roster.names)) == ALARMS.get(n))[:, None]
        )
        driver = Driver(pooled(**SMALL, counter=counter, counter_kind="net" if counter else "rising"))
        for number in range(BINS):
            sites = {f"m{member}": str(member % 3) for member in range(6)}
            story(driver, number, sites)
            halves = (2 * number, 2 * number + 1)
            driver.send(
                [
                    (
                        key,
                        Reading(
                            float(half * (key == "m0" and half in span)),
                            START + half * HOUR / 2,
                            labels={"site": site},
                        ),
                    )
                    for half in halves
                    for key, site in sites.items()
                ]
            )
            events += driver.board.close_all()
    return seen, [(event.key, event.detected_at) for event in events]


def rests(driver, number, sites):
    if number % 7 == 0:
        driver.restart()


def reloads(driver, number, sites):
    if number == 19:
        driver.reload(pooled(**SMALL, counter=driver.settings.counter, pool_tolerance=0.1))


def moves(driver, number, sites):
    if number == 25:
        driver.evict("m0")
    sites["m0"] = "2" if number >= 25 else "0"


def grows(driver, number, sites):
    sites |= {f"new {member}": str(3 + member // 2) for member in range(4 * (number >= 14))}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("story", "counter"), [(rests, True), (reloads, False), (moves, False), (grows, False)]
)
def test_no_span_meets_two_runs_of_a_pool_or_costs_more_than_epsilon(monkeypatch, story, counter):
    (base, events), most = all_that_is_read(monkeypatch, story, counter, ()), 0.0
    assert len(events) >= 4
    for first in range(15, 2 * BINS - 12, 2):  # each begins in the second half of a bin, and touches four
        other, same_events = all_that_is_read(monkeypatch, story, counter, range(first, first + 6))
        assert same_events == events and other.keys() == base.keys()
        moved = {run: np.abs(np.subtract(base[run], other[run])).max() for run in base}
        met = {run[:2] for run, units in moved.items() if units}
        assert len(met) == len({pool for pool, _ in met})
        of_leads = sorted(units for run, units in moved.items() if len(run) == 2)
        assert of_leads[-1] <= 1 + 1e-9 and sum(of_leads[:-1]) <= 1 + 1e-9
        assert sum(units > 0 for run, units in moved.items() if len(run) == 3) <= 1
        most = max(most, sum(of_leads))
    assert most >= 1


def test_a_member_rests_at_its_start_and_when_it_moves():
    driver, counted = Driver(pooled(**SMALL)), []
    for number in range(40):
        sites = {f"m{member}": str(member % 3) for member in range(6)}
        moves(driver, number, sites)
        driver.send(
            [(key, Reading(0.0, START + number * HOUR, labels={"site": site})) for key, site in sites.items()]
        )
        driver.board.close_all()
        counted.append(driver.board.runs.leads(FIRST + number, 1)[1].tolist())
    blind = 4 + 6
    assert counted == [[]] * blind + [[2, 2, 2]] * (25 - blind) + [[1, 2, 2]] * blind + [[1, 2, 3]] * (
        15 - blind
    )


def test_a_pool_rests_as_it_enters_though_its_members_have_rested_and_never_leaves_g():
    driver, watched = Driver(pooled(**SMALL | {"pool_least": 2})), []
    for number in range(130):
        sites = {"a": "0", "b": "0", "c": "1", "d": "1", "e": "2"} if number < 50 else {"a": "0", "b": "0"}
        sites |= {"f": "2"} if 20 <= number < 50 else {}
        driver.send(
            [(key, Reading(0.0, START + number * HOUR, labels={"site": site})) for key, site in sites.items()]
        )
        driver.board.close_all()
        driver.board.evict(HOUR)
        rows = driver.board.runs.rows
        watched.append((int(rows["entered"].sum()), int(rows["start"][2]) - FIRST))
    assert watched[19][0] == 2 and set(watched[20:]) == {(3, 24)} and len(driver.board.roster.seats) == 2


@pytest.mark.parametrize(("every", "closed"), [("30m", 10), ("1h", 10), ("4h", 12)])
def test_time_that_has_closed_is_not_used_again_under_new_settings(every, closed):
    driver = Driver()
    driver.send(pairs(fleet(bins=10)))
    driver.board.close_all()
    driver.reload(pooled(epsilon=5, every=every, season=None))
    driver.send(pairs(fleet(bins=20)))
    assert driver.board.rules.start_of(min(driver.board.open_bins.by_number)) == START + closed * HOUR


def audited(trials):
    """One member is far below its history in the first bin that is watched, or far above."""
    settings = pooled(epsilon=1, season="2h", protect="1s", pool_least=1, false_alarm_every=1, direction="up")
    sides = []
    for value in (-1, 1):
        values = np.zeros((3, 9))
        values[0, -1] = value
        runs = (events_of(settings, values, f"{value} {seed}") for seed in range(trials))
        sides.append([[tuple(event.key for event in events)] for events in runs])
    return epsilon_shown_by(sides)


@pytest.mark.slow
def test_an_audit_stays_under_epsilon_and_fails_on_wrong_noise(monkeypatch):
    assert audited(500) <= 1
    monkeypatch.setattr(leads, "sensitivity", lambda *given, real=leads.sensitivity: real(*given) / 20)
    assert audited(300) > 1
