import math
import pickle
import sys

import numpy as np
import pytest

from cpd_flow import ChangePoint, Detector, Reading, Settings
from cpd_flow.core.batch import ENTRY, Batch, readings_of
from cpd_flow.core.prepare.chain import Chain, prepare_series
from cpd_flow.core.prepare.counter import BLANK
from cpd_flow.operators.context import Context
from tests.support.flows import by_key, detect, into_one_shard

START, YEAR = 1_700_000_400.0, 365 * 86_400.0  # a whole number of ten minutes
HUGE = sys.float_info.max


def prepared(values, times, **fields):
    """The points as (time, value), and how many readings were dropped for each reason."""
    found = prepare_series(values, times, Settings(epsilon=math.inf, **fields))
    points = list(zip(found.times.tolist(), found.values.tolist(), strict=True))
    return points, {dropped.reason: dropped.readings for dropped in found.dropped}


def totaliser(rows, change_at=None, seed=0):
    """A flow of 2 a second, or 2.3 from a row on. The gaps grow half way, and it is reset now and then."""
    rng = np.random.default_rng(seed)
    gaps = rng.choice([10, 10, 20, 60], rows) * np.where(np.arange(rows) > rows // 2, 3, 1)
    use = gaps * (rng.normal(2, 0.1, rows) + 0.3 * (np.arange(rows) >= (change_at or rows)))
    totals = np.concatenate([np.cumsum(part) for part in np.array_split(use, 7)])
    return totals, START + np.cumsum(gaps)


def changes(events):
    return [event for event in events if isinstance(event, ChangePoint)]


def test_a_counter_gives_a_rate_for_each_interval_and_a_fall_is_a_reset():
    points, dropped = prepared([100, 110, 150, 6, 6], [0, 10, 30, 32, 33], counter=True)
    assert ([(time, abs(rate)) for time, rate in points], dropped) == (
        [(10, 1), (30, 2), (32, BLANK), (33, 0)],
        {},
    )


def test_a_32_bit_counter_is_unwrapped():
    points, _ = prepared([2**32 - 30, 10, 2**32 - 0.5, 1], [0, 10, 20, 30], counter=True)
    assert points[0] == (10, 4) and abs(points[2][1]) == BLANK
    assert abs(prepared([3e8 + 100, 3e8 + 99], [0, 10], counter=True)[0][0][1]) == BLANK  # only a dip


@pytest.mark.parametrize("method", ["adaptive", "tuned"])
def test_resets_push_the_level_neither_way(method):
    """The rate never changes, but from half way a third of the totals are resets."""
    alarms = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        resets = np.flatnonzero((np.arange(6000) > 3000) & (np.arange(6000) % 3 == 0))
        totals = np.concatenate([np.cumsum(part) for part in np.split(rng.normal(100, 5, 6000), resets)])
        settings = Settings(epsilon=4, method=method, counter=True)
        alarms += len(
            Detector(settings, secret=f"the secret of run {seed}").extend(totals, START + np.arange(6000))
        )
    assert alarms <= 2


def test_a_bin_of_rates_weights_each_by_its_interval_and_leaves_out_resets():
    points, _ = prepared(
        [0, 60, 100, 300, 5, 25, 0], [0, 59, 100, 110, 115, 119, 120], counter=True, every="1m"
    )
    assert points[1] == (60, pytest.approx((40 + 200 + 20) / (41 + 10 + 4), rel=1e-5))


def test_a_net_counters_fall_is_a_negative_rate():
    points, _ = prepared([100, 110, 90, -10], [0, 10, 20, 40], counter=True, counter_kind="net")
    assert points == [(10, 1), (20, -2), (40, -5)]
    with pytest.raises(ValueError, match="needs counter"):
        Settings(epsilon=1, counter_kind="net")


def test_a_counter_without_timestamps_gives_increments():
    points, dropped = prepared([1, 4, 9, 2], math.nan, counter=True)
    assert ([abs(value) for _, value in points], dropped) == ([3, 5, BLANK], {})


def test_an_interval_goes_on_over_readings_whose_timestamps_are_of_no_use():
    assert prepared([0, 10, 11, 5, 12, 30], [0, 10, 10, 5, math.nan, 20], counter=True) == (
        [(10, 1), (20, 2)],
        {"late": 1, "repeated_timestamp": 1, "no_timestamp": 1},
    )


def test_readings_that_are_sent_again_give_no_second_point():
    times = [*range(10), *range(4, 10), 10]
    assert [time for time, _ in prepared(times, times, counter=True)[0]] == list(range(1, 11))


@pytest.mark.parametrize("fields", [{"counter": True}, {"every": "1m"}, {"counter": True, "every": "1m"}])
def test_extreme_values_give_finite_points_at_the_same_times(fields):
    times = START + np.cumsum(np.tile([1e-6, 1e-6, 30], 40))
    wild = np.random.default_rng(0).choice([HUGE, -HUGE, 0, 5e-324], len(times))
    (points, dropped), (tame, tame_dropped) = (prepared(v, times, **fields) for v in (wild, 0 * wild))
    assert len(points) > 10 and np.isfinite(points).all()
    assert ([time for time, _ in points], dropped) == ([time for time, _ in tame], tame_dropped)


def test_bins_are_means_over_time_and_empty_ones_are_skipped():
    times, values = [0, 45, 60, 60, 30, 90, 600, 300, 660], [1, 5, 8, 12, 99, 20, 7, 99, 0]
    assert prepared(values, times, every="1m") == ([(0, 2), (60, 15), (600, 7)], {"late": 2})


def test_a_bins_edge_is_exact_and_equal_readings_have_an_equal_mean():
    points, _ = prepared([0.1] * 30, np.repeat(np.arange(10) / 10, 3), every="100ms")
    assert points == [(tenth / 10, 0.1) for tenth in range(9)]


@pytest.mark.parametrize("fields", [{"counter": True}, {"every": "1m"}, {"counter": True, "every": "1m"}])
@pytest.mark.parametrize("wrong", [slice(0, 1), slice(100, 101), slice(100, 130)])
@pytest.mark.parametrize("error", [70 * YEAR, -50 * YEAR])
def test_a_wrong_clock_holds_a_key_up_for_a_few_readings(fields, wrong, error):
    times = START + 20.0 * np.arange(400)
    right = {time for time, _ in prepared(np.arange(400), times, **fields)[0] if time > times[wrong.stop + 8]}
    times[wrong] += error
    assert right and right <= {time for time, _ in prepared(np.arange(400), times, **fields)[0]}


def test_a_point_has_the_provenance_of_the_reading_that_completed_it():
    chain, entries = Chain(Settings(epsilon=math.inf, counter=True, every="10s")), np.zeros(2, ENTRY)
    chain.add([0])
    entries["count"], readings = [3, 3], readings_of(np.arange(6), [0, 4, 8, 12, 16, 20])
    readings["provenance"] = np.arange(100, 106)
    points, _ = chain.take(Batch(["a", "a"], [0, 1], entries, readings), np.zeros(2, np.int64))
    assert (points.entries["count"].tolist(), points.readings["provenance"].tolist()) == ([0, 2], [103, 105])


@pytest.mark.parametrize("fields", [{"epsilon": math.inf}, {"epsilon": 4}, {"epsilon": 8, "every": "2m"}])
def test_a_healthy_totaliser_gives_no_change(fields):
    fields = fields | {"method": "tuned"}
    for seed in range(5):
        series = totaliser(6405, seed=seed)
        assert Detector(Settings(**fields, counter=True), secret="s").extend(*series) == []
    assert len(changes(Detector(Settings(**fields), secret="s").extend(*series))) >= 3


def test_a_change_of_rate_is_found_at_its_row():
    _, times = totaliser(6405)
    totals = np.cumsum(np.diff(times, prepend=START) * np.where(np.arange(6405) < 4000, 2, 3))
    (change,) = changes(
        Detector(Settings(epsilon=math.inf, method="tuned", counter=True)).extend(totals, times)
    )
    assert (change.direction, change.index, change.timestamp.timestamp()) == ("up", 4000, times[4000])
    (change,) = changes(
        Detector(Settings(epsilon=4, method="tuned", counter=True), secret="s").extend(*totaliser(6405, 4000))
    )
    assert change.direction == "up" and abs(change.index - 4000) < 30


def test_with_bins_an_index_counts_them_and_a_timestamp_is_a_bins_start():
    detector = Detector(Settings(epsilon=math.inf, window=100, every="1m"))
    (change,) = changes(detector.extend([0] * 1800 + [1] * 900, START + 5 + 10 * np.arange(2700)))
    assert (change.index, change.timestamp.timestamp()) == (300, START + 300 * 60)
    assert (detector.update(0, START), detector.count) == ([], 2700)


def test_bins_need_timestamps():
    settings = Settings(epsilon=math.inf, method="tuned", every="1m")
    detector = Detector(settings)
    for refused in (lambda: detector.update(1.0), lambda: detector.extend([1, 2], [START, None])):
        with pytest.raises(ValueError, match="each must have one"):
            refused()
    assert detector.count == 0
    rejected = detect([("a", Reading([1.0, 2.0], position=7))], settings)["rejected"]
    assert [(r.reason, r.position, r.count) for r in rejected] == [("no_timestamp", 7, 2)]


BOTH = Settings(epsilon=20, window=100, counter=True, every="2m")


def test_a_detectors_events_depend_on_neither_batches_nor_pickling():
    totals, times = totaliser(3000, change_at=2000)
    whole, detector, single = Detector(BOTH, secret="s").extend(totals, times), Detector(BOTH, secret="s"), []
    for row, reading in enumerate(zip(totals, times, strict=True)):
        single += detector.update(*reading)
        detector = pickle.loads(pickle.dumps(detector)) if row % 97 == 0 else detector
    assert single == whole != []


def fleet():
    series = {f"m{seed}": totaliser(3000, 2000, seed) for seed in range(3)}
    return [
        (key, Reading(float(totals[row]), float(times[row])))
        for row in range(3000)
        for key, (totals, times) in series.items()
    ]


def test_a_shards_events_depend_on_neither_batches_nor_snapshots():
    pairs = fleet()
    whole = into_one_shard(Context(BOTH, secret="s"))(pairs)
    send = into_one_shard(Context(BOTH, secret="s"))
    parts = [event for start in range(0, len(pairs), 211) for event in send(pairs[start : start + 211])]
    assert by_key(parts) == by_key(whole) and len(changes(whole)) == 3


def test_under_new_settings_a_key_forgets_its_total_and_keeps_its_rows():
    chosen = [Settings(epsilon=math.inf, window=100, counter=True)]
    send = into_one_shard(Context(lambda key: chosen[0]))
    send([("a", Reading(np.arange(50.0), START + np.arange(50)))])
    chosen[0] = Settings(epsilon=math.inf, window=120, counter=True)
    send([])
    assert not send.shard.keys.cohorts[0].dump().preparation["counter"].array()["total"].any()
    (change,) = changes(
        send([("a", Reading(np.cumsum([1.0] * 250 + [2.0] * 200), START + 50 + np.arange(450)))])
    )
    assert change.index == 300
