"""The adaptive method gives the same events whatever the batches, workers and restarts, in little memory."""

import pickle
from datetime import timedelta

import numpy as np
import pytest
from bytewax.testing import TestingSource as Source

from cpd_flow import Reading, Settings
from cpd_flow.methods.adaptive import events as rows_to_events
from cpd_flow.operators.context import Context
from tests.support.adaptive import adaptive, detector, eventful, method_of, noise
from tests.support.flows import by_key, detect, into_one_shard

CASES = eventful()
SECRET = "the secret of these tests"
TIMES = 1.7e9 + 60 * np.cumsum(np.random.default_rng(0).exponential(size=5000))


@pytest.mark.parametrize("case", CASES)
def test_batches_and_pickles_change_nothing(case):
    settings, values = CASES[case]
    whole = detector(settings, summaries=True).extend(values, TIMES)
    assert any(event.type == "change_point" for event in whole)
    watcher, events, rng = detector(settings, summaries=True), [], np.random.default_rng(0)
    while (start := watcher.count) < len(values):
        stop = start + int(rng.integers(1, 60))
        events += watcher.extend(values[start:stop], TIMES[start:stop])
        if stop < len(values):
            events += watcher.update(values[stop], TIMES[stop])
        watcher = pickle.loads(pickle.dumps(watcher))
    assert events == whole


def test_an_interrupted_batch_does_not_spoil_the_next(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    watcher = detector(adaptive(), summaries=True)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(rows_to_events, "to_event", interrupt)
        watcher.extend(noise(0, 3000))
    assert len(watcher.extend(noise(1, 500))) == 25


def settings_for(key):
    return Settings(epsilon=2, method="tuned") if key == "tuned" else CASES[key.split()[0]][0]


def fleet():
    """Keys of mixed methods and ages, so that some are filling medians at any time."""
    streams = {f"{case} {delay}": (delay, CASES[case][1]) for case in CASES for delay in (0, 90, 700)}
    streams["tuned"] = 0, CASES["far"][1]
    return [
        (key, values[turn - delay].item())
        for turn in range(5000)
        for key, (delay, values) in streams.items()
        if turn >= delay
    ]


def test_workers_and_restarts_change_nothing(tmp_path):
    items, options = fleet(), {"secret": SECRET, "summaries": True}
    whole = detect(items, settings_for, batch=5000, **options)
    assert {event.key for event in whole["events"]} == {key for key, _ in items}
    for cut in (40_000, 25_000, 9000, 1500):
        items.insert(cut, Source.EOF())
    parts = [detect(items, settings_for, 333, workers, tmp_path, **options) for workers in (1, 2, 1, 3, 1)]
    for name in ("events", "summaries"):
        assert by_key([event for part in parts for event in part[name]]) == by_key(whole[name])


def test_evicting_some_keys_leaves_the_others_as_they_were():
    values = CASES["far"][1]

    def events(others):
        send = into_one_shard(Context(adaptive(), secret=SECRET, evict_after=timedelta(hours=1)))
        send([(key, values[:50]) for key in [*others, "kept"]], then_idle=3000)
        send([("kept", values[50:70])], then_idle=3000)
        assert len(send.shard.keys) == 1
        return send([("kept", values[70:])])

    assert events(["a", "b"]) == events([]) != []


@pytest.mark.parametrize("watch", ["level", "any"])
def test_a_key_that_has_learned_is_small_and_holds_no_reading(watch):
    send = into_one_shard(Context(adaptive(watch=watch), secret=SECRET, duplicates="keep"))
    send([(f"sensor-{number}", 20 + noise(number, 1500)) for number in range(200)])
    assert len(send.shard.snapshot()[2]) < 200 * 2000
    watcher = detector(adaptive(watch=watch))
    watcher.extend(noise(0, 1500))
    assert not method_of(watcher)._buffers.cells.any()


def test_readings_with_no_timestamp_are_rejected_under_a_season_by_the_clock():
    items = [("a", Reading(1.0, 5.0)), ("a", 2.0), ("a", Reading(1.0, 6.0))]
    assert [rejected.reason for rejected in detect(items, adaptive(season="1d"))["rejected"]] == [
        "no_timestamp"
    ]
