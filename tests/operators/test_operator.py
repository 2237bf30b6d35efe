import math
import pickle
import time
from datetime import timedelta

import bytewax.operators as op
import numpy as np
import pytest
from bytewax.dataflow import Dataflow
from bytewax.outputs import DynamicSink, StatelessSinkPartition
from bytewax.testing import TestingSource as Source
from bytewax.testing import run_main

import cpd_flow.operators as cpd
from cpd_flow import Detector, Reading, Settings, kafka
from cpd_flow.operators.batcher import Batcher
from cpd_flow.operators.context import Context
from cpd_flow.operators.shard import Shard
from tests.support.flows import by_key, detect, into_one_shard, recovery_in, stepping

SETTINGS = Settings(epsilon=3, window=200)
READINGS = stepping(12, 1500, every=400)


def alone(key):
    return detect([item for item in READINGS if item[0] == key], SETTINGS, secret="s")["events"]


EXPECTED = by_key([event for number in range(12) for event in alone(f"s{number}")])


@pytest.mark.slow
@pytest.mark.parametrize(("batch", "workers"), [(1, 1), (37, 1), (100_000, 1), (500, 2), (500, 3)])
def test_events_do_not_depend_on_batches_other_keys_or_workers(batch, workers):
    found = detect(READINGS, SETTINGS, batch, workers, secret="s")
    assert len(EXPECTED) > 60
    assert by_key(found["events"]) == EXPECTED
    assert (by_key(found["alarms"]), by_key(found["change_points"])) == (EXPECTED[::2], EXPECTED[1::2])


@pytest.mark.parametrize("convert", [list, np.array])
def test_arrays_give_the_events_of_single_readings(convert):
    values = [value for key, value in READINGS if key == "s3"]
    items = [("s3", convert(values[start : start + 170])) for start in range(0, len(values), 170)]
    assert detect(items, SETTINGS, secret="s")["events"] == alone("s3")


def test_bad_readings_are_counted_and_blind_no_key():
    bad = [
        math.nan,
        -math.inf,
        None,
        "7345.9",
        Reading({}),
        Reading(1.0, "noon", ("t", 0, 5)),
        [math.nan, None],
    ]
    items, stats = (
        [*READINGS[:3000], *[(key, value) for key in ("s0", "new") for value in bad], *READINGS[3000:]],
        cpd.Stats(),
    )
    found = detect(items, SETTINGS, secret="s", stats=stats)
    assert by_key(found["events"]) == EXPECTED
    assert stats.rejected == {"not_finite": 8, "no_value": 2, "not_a_number": 4, "bad_timestamp": 2}
    assert sum(rejected.count for rejected in found["rejected"]) == 16
    assert (stats.readings, stats.live_keys) == (len(READINGS), 12)
    assert "7345" not in repr(found["rejected"])


@pytest.mark.parametrize("ending", [Source.ABORT, Source.EOF])
def test_resuming_gives_the_same_events(tmp_path, ending):
    items = [*READINGS[:5500], ending(), *READINGS[5500:]]
    passes = [
        detect(items, SETTINGS, 500, recovery=tmp_path, epoch=0, secret="s")["events"] for _ in range(2)
    ]
    assert all(passes)
    assert by_key(dict.fromkeys(passes[0] + passes[1])) == EXPECTED


def test_changed_settings_start_a_new_run_and_keep_counting(tmp_path, caplog):
    items = [(key, 0.0) for key in "ab"] * 150 + [Source.EOF()] + [("a", 9.0)] * 150 + [("a", 0.0)] * 100
    exact = Settings(epsilon=math.inf, window=100)
    detect(items, exact, recovery=tmp_path)
    found = detect(
        items, lambda key: exact if key == "b" else Settings(epsilon=math.inf, window=120), recovery=tmp_path
    )
    assert [(change.direction, change.index) for change in found["change_points"]] == [("down", 300)]
    assert "settings changed for 1 keys" in caplog.text


@pytest.mark.parametrize("as_array", [False, True])
@pytest.mark.parametrize(("late", "accepted"), [("keep", 8), ("drop", 6)])
def test_late_readings_and_a_far_future_timestamp(late, accepted, as_array):
    times, stats = [10.0, 12.0, 11.0, 12.0, 9e9, 13.0, 14.0, 15.0], cpd.Stats()
    items = [("a", Reading([1.0] * 8, times))] if as_array else [("a", Reading(1.0, t)) for t in times]
    detect(items, SETTINGS, late=late, duplicates="keep", stats=stats)
    assert (stats.late, stats.readings, stats.rejected["late"]) == (2, accepted, 8 - accepted)


@pytest.mark.slow
@pytest.mark.parametrize("batch", [4, 7, 1000])
def test_keys_past_the_limit_are_refused_whatever_the_batches_and_the_rest_go_on(batch):
    stats = cpd.Stats()
    found = detect(READINGS, SETTINGS, batch, secret="s", max_keys=5, stats=stats)
    assert by_key(found["events"]) == [event for event in EXPECTED if int(event.key[1:]) < 5]
    assert (stats.live_keys, stats.rejected) == (5, {"too_many_keys": 7 * 1500})


def test_an_evicted_key_frees_its_place_and_a_promised_one_keeps_it_for_a_time():
    class AdmittedKeys(dict):
        def read(self):
            return {shard: set(keys) for shard, keys in self.items()}

        def add(self, shard, keys):
            self[shard] = [*self[shard], *keys]

        replace = dict.__setitem__

    admitted = AdmittedKeys({"0": ["promised", "never"]})
    send = into_one_shard(Context(SETTINGS, max_keys=3, evict_after=timedelta(hours=1), admitted=admitted))
    send.shard.on_batch([("0", Batcher(None).batch_of([(key, 1.0) for key in ("a", "b", "promised")]))])
    assert (list(send.shard.keys), admitted["0"]) == (["a", "promised"], ["promised", "never", "a"])
    assert send([], then_idle=7200) == [] and admitted["0"] == []
    assert len(send([(key, 1.0) for key in "bcde"])) == 1 and set(admitted["0"]) == set("bcd")


def test_idleness_counts_only_while_readings_flow_and_survives_a_restart(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])

    def shard(stored=None):
        return Shard(Context(SETTINGS, secret="s", evict_after=timedelta(seconds=100)), stored)

    def live_after(shard, *gaps):
        for gap in gaps:
            now[0] += gap
            shard.on_batch([("0", Batcher(None).batch_of([("busy", 1.0)]))])
        stored = pickle.loads(pickle.dumps(shard.snapshot()))
        return [key for key in ("busy", "idle") if key in shard.keys], stored

    first = shard()
    first.on_batch([("0", Batcher(None).batch_of([("idle", 1.0)]))])
    keys, stored = live_after(first, 10**6, *[10] * 5)
    assert keys == ["busy", "idle"]
    now[0] += 10**6
    second = shard(stored)
    assert live_after(second, *[10] * 3)[0] == ["busy", "idle"]
    assert live_after(second, *[10] * 2)[0] == ["busy"]


def test_no_snapshot_gets_ahead_of_a_failing_sink(tmp_path):
    written = []

    class Sink(DynamicSink, StatelessSinkPartition):
        def __init__(self, fails):
            self.fails = fails

        def build(self, *_):
            return self

        def write_batch(self, items):
            if self.fails:
                raise OSError("down")
            written.extend(items)

    def run(fails):
        flow = Dataflow("test")
        events = cpd.detect("cpd", op.input("in", flow, Source(READINGS, 500)), SETTINGS, secret="s").events
        for step in range(30):  # a long way from the state to the sink
            events = op.map(f"step{step}", events, lambda item: item)
        kafka.write("out", events, Sink(fails))
        run_main(flow, epoch_interval=timedelta(0), recovery_config=recovery_in(tmp_path))

    with pytest.raises(Exception, match="down"):
        run(fails=True)
    run(fails=False)
    assert by_key([event for _, event in written]) == EXPECTED


def test_the_flow_does_not_show_its_secret():
    flow = Dataflow("test")
    cpd.detect("cpd", op.input("in", flow, Source([])), SETTINGS, secret="hunter2")
    assert "hunter2" not in repr(flow)


def test_timed_readings_give_the_detectors_own_events():
    values = [value for key, value in READINGS if key == "s3"]
    times = [None if i < 50 or i % 97 == 0 else 1e9 + i for i in range(len(values))]
    items = [("s3", Reading(value, moment)) for value, moment in zip(values, times, strict=True)]
    exact = Settings(epsilon=math.inf, window=200)
    expected = Detector(exact, key="s3").extend(values, times)
    assert expected and without_ids(detect(items, exact)["events"]) == without_ids(expected)


def without_ids(events):
    return [event.to_dict() | {"id": None, "alarm_id": None} for event in events]


def test_a_numpy_key_is_stored_as_text(tmp_path):
    items = [(np.str_(key), value) for key, value in READINGS]
    items.insert(5500, Source.EOF())
    passes = [detect(items, SETTINGS, recovery=tmp_path, secret="s")["events"] for _ in range(2)]
    assert by_key(passes[0] + passes[1]) == EXPECTED


def test_reused_stats_do_not_count_against_the_limit():
    stats = cpd.Stats()
    for _ in range(2):
        assert not detect(READINGS[:24], SETTINGS, max_keys=12, stats=stats)["rejected"]


@pytest.mark.parametrize(
    ("position", "moves"), [(lambda line: ("f.csv", line, 0), 0), (lambda line: ("t", line // 30, line), 3)]
)
def test_only_a_change_of_partition_is_a_move(caplog, position, moves):
    stats = cpd.Stats()
    detect([("a", Reading(1.0, None, position(line))) for line in range(100)], SETTINGS, stats=stats)
    assert (stats.partition_moves, "another partition" in caplog.text) == (moves, moves > 0)


@pytest.mark.parametrize("error", [30, 43_200, 10**6, -43_200, -(10**6)])
@pytest.mark.parametrize("place", [0, 1, 50])
def test_one_wrong_timestamp_costs_a_few_readings(error, place):
    times, stats = [1e9 + second + error * (second == place) for second in range(200)], cpd.Stats()
    detect([("a", Reading(1.0, time)) for time in times], SETTINGS, late="drop", stats=stats)
    assert stats.rejected.total() <= 3 and stats.readings == 200 - stats.rejected.total()


def test_a_stretch_that_is_sent_again_is_all_late():
    times, stats = [*range(100), *range(40, 99)], cpd.Stats()
    detect(
        [("a", Reading(1.0, time)) for time in times], SETTINGS, late="drop", duplicates="keep", stats=stats
    )
    assert stats.rejected == {"late": 59}


def test_value_picks_the_reading_out_of_a_window(caplog):
    items = [(key, (number // 12, value)) for number, (key, value) in enumerate(READINGS)]
    assert by_key(detect(items, SETTINGS, secret="s", value=lambda item: item[1])["events"]) == EXPECTED
    assert "window_id" not in caplog.text
    detect(items, SETTINGS, secret="s")
    assert caplog.text.count("(window_id, value)") == 1


def test_keys_under_different_settings_share_a_shard(tmp_path):
    def settings(key):
        return SETTINGS if int(key[1:]) % 2 else Settings(epsilon=5, window=100)

    readings = stepping(200, 500, every=300)
    items = [*readings[:64_000], Source.EOF(), *readings[64_000:]]
    mixed = [
        e for _ in range(2) for e in detect(items, settings, 5000, recovery=tmp_path, secret="s")["events"]
    ]
    for key in ("s0", "s1", "s198", "s199"):
        expected = detect([item for item in readings if item[0] == key], settings(key), secret="s")["events"]
        assert expected and [event for event in mixed if event.key == key] == expected
