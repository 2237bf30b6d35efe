"""What a stretch of time costs when timestamps are out of order, or when its key starts afresh.

Every method spends `budget.per_point` on each point that differs, so the loss is the sum of that over those.
"""

import itertools
import time
from datetime import timedelta

import numpy as np
import pytest

from cpd_flow import Reading, Settings
from cpd_flow.core import budget, durations
from cpd_flow.core.prepare.chain import prepare_series
from cpd_flow.methods.window.method import WindowMethod
from cpd_flow.operators.context import Context
from cpd_flow.operators.shard import Shard
from cpd_flow.operators.stored import packing, shards
from tests.support import clocks
from tests.support.clocks import PACE, START
from tests.support.flows import into_one_shard
from tests.support.marks import long

EVICTION = None


def settings(**fields):
    return Settings(**{"epsilon": 1, "window": 20, "threshold": 0.9} | fields)


def points_that_differ(one, other, times, **fields):
    one, other = (prepare_series(values, times, settings(**fields)).values for values in (one, other))
    return np.count_nonzero(one != other)


def most_points_reached_by_use(use, order, **fields):
    """A meter's readings arrive in some order, and one interval after another has more use."""
    times, totals, rows = clocks.right(len(use)), np.cumsum(use), np.arange(len(use))
    return max(
        points_that_differ(totals[order], (totals + 7 * (rows >= row))[order], times[order], **fields)
        for row in rows[1:]
    )


@pytest.mark.parametrize("kind", ["rising", "net"])
def test_an_intervals_use_reaches_one_point_of_a_meter_that_runs_backwards(kind):
    use = np.append(1000, np.random.default_rng(0).integers(-5, 6, 99))
    assert most_points_reached_by_use(use, np.arange(100), counter=True, counter_kind=kind) == 1


@pytest.mark.parametrize(("backlog", "live"), [(3, 1), (4, 1), (5, 2), (12, 3), (30, 10)])
@pytest.mark.parametrize("newest_first", [False, True])
def test_a_backlog_between_live_readings_counts_no_time_over_and_over(backlog, live, newest_first):
    chunks = np.split(np.arange(20, 200), 180 // backlog)[:: -1 if newest_first else 1]
    present = iter(range(200, 1000))
    order = [*range(20), *(row for chunk in chunks for row in (*itertools.islice(present, live), *chunk))]
    assert most_points_reached_by_use(np.ones(max(order) + 1), np.array(order), counter=True) <= 2


@pytest.mark.parametrize("length", [5, 20, 100])
def test_readings_that_are_sent_again_and_again_enter_no_further_interval(length):
    order = np.concatenate([np.arange(max(0, end - length), end) for end in range(1, 150)])
    assert most_points_reached_by_use(np.ones(149), order, counter=True) == 1


@pytest.mark.parametrize("fields", [{}, {"every": "20s"}, {"counter_kind": "net"}], ids=str)
def test_one_total_reaches_two_points_whatever_the_clock_and_the_totals_do(fields):
    rng, most = np.random.default_rng(0), 0
    for _ in range(300):
        times, *_ = clocks.random_clock(rng, after=20)
        one = rng.normal(size=len(times)).cumsum() * rng.integers(2, size=len(times))
        other = one + 1000 * (np.arange(len(times)) == rng.integers(len(times)))
        most = max(most, points_that_differ(one, other, times, counter=True, **fields))
    assert most == 2


@pytest.mark.parametrize("protect", ["20s", "25s", "1m"])
def test_use_in_a_span_and_a_reset_after_it_reach_as_many_points_as_are_charged(protect):
    """The last interval of the span ends beyond it, and the extra use makes a later reset show as a fall."""
    fields, times = {"counter": True, "every": "10s", "protect": protect}, START + 5 + 10 * np.arange(30)
    times[5:] += 4 * (np.arange(25) == 0)
    begins = times[5] - 0.5
    ends = begins + durations.seconds(protect)
    times[(times > ends) & (times // 10 == ends // 10)] = ends
    overlaps = (times > begins) & (np.roll(times, 1) <= ends)
    one, other = (np.cumsum(1 + extra * overlaps) for extra in (0, 100))
    one[20:] = other[20:] = 50 + np.arange(10)
    assert points_that_differ(one, other, times, **fields) == budget.points_reached(settings(**fields))


def test_a_span_keeps_to_its_bins_whatever_the_clock_does():
    """The readings come in a few stretches, each from anywhere and at any pace."""
    rng, most, went_back = np.random.default_rng(0), 0, 0
    for _ in range(300):
        stretches = (rng.integers(600) + rng.choice([1, 3, 10]) * np.arange(40.0) for _ in range(7))
        times = START + np.concatenate(list(stretches))
        begins = rng.choice(times)
        other = 1.0 * ((begins <= times) & (times <= begins + 50))
        most = max(most, points_that_differ(0 * other, other, times, every="10s", protect="50s"))
        released = prepare_series(other, times, settings(every="10s", protect="50s")).times
        assert len(set(released)) == len(released)
        went_back += (np.diff(released) < 0).any()
    assert most == 6 and went_back > 100


@pytest.fixture
def loss(monkeypatch):
    """The most that any span costs, for a key whose life is a list of (settings, times) and evictions."""
    points, take = [], WindowMethod.take

    def spy(method, batch, *others):
        epsilon = budget.per_point(method._mechanism.settings)
        points.extend((value, epsilon) for value in batch.readings["value"].tolist())
        return take(method, batch, *others)

    def points_of(life, value_at):
        now = [life[0][0]]
        send = into_one_shard(Context(lambda key: now[0], evict_after=timedelta(hours=1)))
        points.clear()
        for stage in life:
            if stage is EVICTION:
                send([], then_idle=7200)
                assert not len(send.shard.keys)
            else:
                now[0] = stage[0]
                send([])
                send([("a home", Reading(value_at(START + stage[1]), START + stage[1]))])
        return np.array(points).T

    def loss(life, span):
        times = START + np.unique(np.concatenate([stage[1] for stage in life if stage is not EVICTION]))
        plain, epsilons = points_of(life, lambda t: t - START)

        def cost(begins):
            other, _ = points_of(
                life, lambda t: t - START + np.sqrt(t) * (begins <= t) * (t <= begins + span)
            )
            return epsilons[other != plain].sum()

        return max(map(cost, times[abs(times - START - 600) < 2 * span]))

    monkeypatch.setattr(WindowMethod, "take", spy)
    return loss


SPAN = {"every": "10s", "protect": "1m"}
CHANGES = [
    {"window": 40},
    {"every": "15s"},
    {"every": "1m"},
    {"every": "5s"},
    {"protect": "2m"},
    {"counter": True},
]


@pytest.mark.slow
@pytest.mark.parametrize("change", [{}, *CHANGES], ids=str)
@pytest.mark.parametrize("goes_on_from", [590, *map(long, [605, 540, 300, -100])])
@pytest.mark.parametrize("evicted", [False, True])
@pytest.mark.parametrize("backwards", [False, True])
def test_a_span_across_a_fresh_start_costs_epsilon_once(loss, change, backwards, evicted, goes_on_from):
    before, after = [settings(**SPAN), settings(**SPAN | change)][:: -1 if backwards else 1]
    life = [
        (before, np.arange(0, 605, 5.0)),
        *[EVICTION] * evicted,
        (after, np.arange(goes_on_from, 1000, 5.0)),
    ]
    assert 0.7 < loss(life, span=60) <= 1 + 1e-9


def test_what_was_spent_outlives_several_evictions(loss):
    own = settings(**SPAN)
    life = [stage for end in (620, 640, 660) for stage in ((own, np.arange(500, end, 5.0)), EVICTION)]
    assert loss(life, span=60) == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize(("change", "goes_on_from"), [({}, 640), ({"every": "5m"}, 651)])
def test_the_latest_bins_are_remembered_among_many_larger_stretches(loss, change, goes_on_from):
    own, earlier = (
        settings(**SPAN),
        np.concatenate([np.arange(0, 300, 5.0) - 10_000 * k for k in range(8, 0, -1)]),
    )
    life = [(own, earlier), EVICTION, (own, np.arange(598, 651.0)), EVICTION]
    assert loss([*life, (settings(**SPAN | change), np.arange(goes_on_from, 1500.0))], span=60) <= 1 + 1e-9


def test_evicted_keys_leave_no_name_and_their_clocks_hold_up_no_other():
    """Theirs ran from the past into the future. Nearly every new key shares a group with one of them."""
    context, now = Context(settings(**SPAN, epsilon=1000), evict_after=timedelta(hours=1)), time.time()
    send = into_one_shard(context)
    ahead = Reading(np.zeros(100), now + PACE * np.arange(-10, 90))
    send([(f"gone-{key}", ahead) for key in range(3000)], then_idle=7200)
    snapshot = send.shard.snapshot()[2]
    assert context.stats.evicted_keys == 3000 and b"gone-" not in snapshot and len(snapshot) < 300_000
    live = Reading(np.zeros(100), time.time() + PACE * np.arange(100))
    assert send([(f"{name}-{key}", live) for name in ("gone", "new") for key in range(100)]) == []


@pytest.mark.parametrize("days", [12, 40])
def test_the_oldest_days_of_a_sensor_that_reports_in_office_hours_stay_spent(days):
    """Its nights look like the leaps of a wrong clock, so each resend sets its clock back."""
    office = np.concatenate([86_400 * day + np.arange(0, 8 * 3600, 60.0) for day in range(days)])
    times = START + np.concatenate([office, office[:1500], office[:1500]])
    other = 1.0 * (abs(times - START - 7200) <= 1800)
    fields = {"every": "5m", "protect": "1h"}
    assert points_that_differ(0 * other, other, times, **fields) == budget.points_reached(settings(**fields))


def test_a_forgotten_key_that_resends_spends_no_time_again():
    context, sent = Context(settings(**SPAN)), [("a home", Reading(np.zeros(100), clocks.right(100)))]
    send = into_one_shard(context)
    send(sent)
    left = packing.pack(shards.filter_stored(packing.unpack(send.shard.snapshot()), {"a home"}))
    send.shard = Shard(context, left)
    assert b"a home" not in left[2] and not len(send.shard.keys)
    send(sent)
    assert context.stats.rejected == {"late": 99}  # the last bin was still open


def test_a_member_of_a_pool_passes_over_a_span_when_it_takes_another_method():
    send = into_one_shard(Context(Settings(epsilon=1, method="pooled", pool_by="site", **SPAN)))
    send([("a home", Reading(np.zeros(100), clocks.right(100), labels={"site": "north"}))])
    send.shard = Shard(context := Context(settings(**SPAN)), send.shard.snapshot())
    send([("a home", Reading(np.zeros(100), clocks.right(200)[100:]))])
    assert context.stats.rejected == {"late": 6}


@pytest.mark.parametrize("fields", [{"every": "1m"}, {"counter": True}], ids=str)
@pytest.mark.parametrize(("epsilon", "is_used"), [(4, False), (0.5, True)])
def test_a_reading_that_is_held_is_never_released_at_a_larger_epsilon(fields, epsilon, is_used):
    def points_after(last):
        send, points = into_one_shard(Context(Settings(epsilon=1, **fields))), []
        send([("a", Reading([1.0, 2.0, last], clocks.right(3)))])

        def see_cohort(cohort):
            cohort.see_points = lambda batch: points.extend(batch.readings["value"].tolist())

        context = Context(Settings(epsilon=epsilon, **fields), see_cohort=see_cohort)
        send.shard = Shard(context, send.shard.snapshot())
        send([("a", Reading(np.arange(10.0, 30), clocks.right(23)[3:]))])
        assert points and not context.stats.restarted_keys
        return points

    assert (points_after(3.0) != points_after(9.0)) == is_used


@pytest.mark.parametrize("load", [1 / 3, 0.1, 2**0.5 * 1000])
def test_a_steady_load_has_one_rate_however_large_a_total_in_full_has_grown(load):
    """Otherwise it raises an alarm as the total passes a power of ten, which tells of all earlier use."""
    rates = {
        rate
        for earlier in np.logspace(0, 7, 50)
        for rate in prepare_series(
            load * (earlier + np.arange(99)), clocks.right(99), settings(counter=True)
        ).values
    }
    assert list(rates) == [pytest.approx(load / PACE, rel=1e-5)]


@pytest.mark.parametrize("decimals", [0, 3, 9])
def test_totals_with_fixed_decimals_give_rates_that_hold_nothing_of_earlier_use(decimals):
    use = np.random.default_rng(0).integers(0, 10 ** (np.arange(2000) % 9) + 1)
    rates = [
        prepare_series(
            (earlier + use.cumsum()) / 10**decimals, clocks.right(2000), settings(counter=True)
        ).values
        for earlier in (0, 999_999, 10**13 - 10**9, 10**14 - 10**11)
    ]
    assert all((own == rates[0]).all() for own in rates)


def test_by_default_a_resent_reading_enters_one_point():
    points = []

    def see_cohort(cohort):
        cohort.see_points = lambda batch: points.extend(batch.readings["value"].tolist())

    send = into_one_shard(Context(Settings(epsilon=1), see_cohort=see_cohort))
    send([("a", Reading(float(row), START + row)) for row in (*range(100), *range(70, 130), 129)])
    assert points == list(range(130))
