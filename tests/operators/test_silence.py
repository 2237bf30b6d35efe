"""Silences and labels in `cpd.detect`."""

import math
import pickle
import time
from datetime import UTC, datetime, timedelta

import pytest
from bytewax.testing import TestingSource as Source

from cpd_flow import Reading, Settings
from cpd_flow.core.readings import CaughtUp
from cpd_flow.operators.batcher import Batcher
from cpd_flow.operators.context import Context
from cpd_flow.operators.shard import Shard
from cpd_flow.operators.silence.silences import SilenceRules
from tests.support.flows import detect

EXACT = Settings(epsilon=math.inf, window=100)
FIRST, SECOND = ("t", 0), ("t", 1)


def reading(key, offset, partition=FIRST, **labels):
    return key, Reading(1.0, 1000.0 + offset, (*partition, offset), labels=labels or None)


def read_for(seconds, *partitions, behind=()):
    """What a source says while it stays at the end of some partitions."""
    partitions = partitions or (FIRST,)
    return [CaughtUp(partitions, (1.0,) * len(partitions), behind)] * seconds


def told(items, batch=100, silent_after="10s", **options):
    return detect(items, EXACT, batch, silent_after=silent_after, **options)["silences"]


def outline(events):
    return [(event.key, event.type) for event in events]


class OneShard:
    def __init__(self, stored=None, unanswered=(), after="10s", settings=EXACT, **options):
        rules = SilenceRules(after, {event.key: event for event in unanswered})
        self.context = Context(settings, silence=rules, **options)
        self.shard = Shard(self.context, stored)

    def send(self, *items):
        shares = [item if type(item) is CaughtUp else Batcher(None).batch_of([item]) for item in items]
        return [event for _, event in self.shard.on_batch([("0", share) for share in shares])[0]]

    def snapshot(self):
        return pickle.loads(pickle.dumps(self.shard.snapshot()))


def test_a_key_that_stops_is_silent_once_and_resumes_once():
    items = [reading("dead", 0), reading("dead", 1)]
    for offset in range(2, 50):
        items += [reading("live", offset), *read_for(1)]
    silent, resumed = told([*items, reading("dead", 50), reading("dead", 51), *read_for(5)])
    assert outline([silent, resumed]) == [("dead", "silent"), ("dead", "resumed")]
    assert silent.last_heard_at == resumed.last_heard_at == datetime.fromtimestamp(1001, UTC)
    assert (resumed.silent_id, resumed.resumed_at.timestamp()) == (silent.id, 1050)
    assert resumed.id != silent.id and "labels" not in silent.to_dict()


def test_it_is_never_early_and_needs_no_other_key():
    assert told([reading("a", 0), *read_for(10)]) == []
    assert outline(told([reading("a", 0), *read_for(11)])) == [("a", "silent")]


def test_ids_depend_on_the_readings_before_and_on_nothing_else():
    def ids(wait, value, **options):
        items = []
        for offset in range(3):
            items += [("a", Reading([value] * 2, 5.0, (*FIRST, offset))), *read_for(wait)]
        return [event.to_json() for event in told(items, duplicates="keep", **options)]

    assert len(set(ids(12, 1.0))) == 5
    assert ids(12, 1.0) == ids(30, 7.0, batch=1, secret="other") == ids(12, 1.0, workers=2, late="drop")


def test_only_the_time_of_a_keys_own_partition_counts():
    items = [reading("a", 0), reading("b", 0, SECOND), reading("both", 1, SECOND), reading("both", 1)]
    items += read_for(50, FIRST, behind=(SECOND,))
    assert outline(told(items)) == [("a", "silent")]
    assert sorted(event.key for event in told(items + read_for(11, FIRST, SECOND))) == ["a", "b", "both"]


def test_each_key_may_have_its_own_limit():
    limits = {"quick": timedelta(seconds=2), "slow": "1m", "never": None}
    items = [reading(key, 0) for key in limits]
    assert outline(told(items + read_for(5), silent_after=limits.get)) == [("quick", "silent")]
    assert {event.key for event in told(items + read_for(99), silent_after=limits.get)} == {"quick", "slow"}


@pytest.mark.parametrize("wrong", ["soon", timedelta(0), -1.0, 0.0, math.nan])
def test_a_limit_must_be_a_positive_duration(wrong):
    with pytest.raises(ValueError, match="silent_after is not valid"):
        told([], silent_after=wrong)


def test_with_any_other_source_a_timer_counts():
    events = told([("a", 1.0), Source.PAUSE(timedelta(seconds=1.5)), ("a", 1.0)], 1, "50ms")
    assert outline(events)[:2] == [("a", "silent"), ("a", "resumed")]
    assert events[0].last_heard_at is None


def test_the_timer_counts_neither_a_freeze_nor_for_a_source_that_reports(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])

    def after(one, *gaps):
        events = []
        for gap in gaps:
            now[0] += gap
            events += [event for _, event in one.shard.on_notify()[0]]
        return outline(events)

    plain, reporting = OneShard(), OneShard()
    plain.send(reading("a", 0))
    reporting.send(CaughtUp((), (), (FIRST,)), reading("a", 0), ("unplaced", 1.0))
    assert after(plain, 1, 1, 10**6, 1) == []
    assert after(plain, *[1] * 6) == [("a", "silent")]
    assert after(reporting, *[1] * 99) == [("unplaced", "silent")]


@pytest.mark.parametrize("settings", [EXACT, Settings(epsilon=3, method="tuned")], ids=["same", "other"])
def test_a_silence_and_its_count_outlast_a_restart_under_any_settings(settings):
    first = OneShard()
    first.send(reading("a", 0, site="north"), *read_for(6))
    second = OneShard(first.snapshot(), settings=settings)
    (silent,) = second.send(*read_for(5))
    assert [silent] == first.send(*read_for(5)) and silent.labels == {"site": "north"}
    third = OneShard(second.snapshot())
    (resumed,) = third.send(*read_for(20), reading("a", 1))
    assert resumed.silent_id == silent.id


def test_keys_stored_without_silent_after_are_watched_too():
    before = Shard(Context(EXACT), None)
    before.on_batch([("0", Batcher(None).batch_of([reading("a", 7)]))])
    (silent,) = OneShard(before.snapshot()).send(*read_for(11))
    assert silent.last_heard_at.timestamp() == 1007


def test_eviction_waits_for_a_silence_and_its_end_is_still_told():
    one = OneShard(evict_after=timedelta(seconds=1))
    one.send(reading("a", 0))
    one.context.clock += 5
    one.snapshot()
    (silent,) = one.send(*read_for(11))
    stored = one.snapshot()
    assert "a" not in one.shard.keys
    resumed, again = OneShard(stored).send(reading("a", 1), *read_for(11))
    assert (resumed.silent_id, resumed.last_heard_at) == (silent.id, silent.last_heard_at)
    assert again.type == "silent" and again.id != silent.id


@pytest.mark.parametrize("stored_readings", [0, 1, 2])
def test_a_silence_published_before_a_crash_is_ended_by_the_replay(stored_readings):
    readings, first = [reading("a", offset) for offset in range(4)], OneShard()
    first.send(*readings[:stored_readings])
    stored = first.snapshot()
    silent, resumed = first.send(*readings[stored_readings:2], *read_for(11), *readings[2:])
    assert OneShard(stored).send(*readings[stored_readings:]) == []
    assert OneShard(stored, [silent]).send(*readings[stored_readings:], *read_for(3)) == [resumed]
    still_dead = OneShard(stored, [silent])
    assert still_dead.send(*readings[stored_readings:2], *read_for(30)) == []
    assert still_dead.send(*readings[2:]) == [resumed]


def test_a_silence_from_state_that_was_lost_ends_once_its_key_is_heard():
    (silent,) = OneShard().send(reading("a", 0), *read_for(11))
    (resumed,) = OneShard(None, [silent]).send(reading("a", 90), *read_for(3))
    assert (resumed.silent_id, resumed.resumed_at.timestamp()) == (silent.id, 1090)


def test_a_whole_fleets_silence_is_told_in_parts():
    one = OneShard()
    one.shard.on_batch([("0", Batcher(None).batch_of([reading(f"s{n}", n) for n in range(2500)]))])
    assert [len(one.send(marker)) for marker in read_for(14)][10:] == [1000, 1000, 500, 0]


@pytest.mark.parametrize("batch", [1, 1000])
def test_an_event_has_the_labels_of_its_key_and_of_the_reading_that_raised_it(batch):
    items = [
        (key, Reading(float(n >= 300), labels={"site": "said", "message": str(n)} if key == "a" else None))
        for n in range(400)
        for key in "abc"
    ]
    events = detect(items, EXACT, batch, labels={"a": {"site": "north"}, "b": {"line": 7}}.get)["events"]
    assert len(events) == 6
    for event in events:
        expected = {"a": {"site": "north", "message": str(event.detected_index)}, "b": {"line": "7"}}
        assert event.to_dict().get("labels") == expected.get(event.key)


def test_labels_change_no_event_and_can_be_the_same_for_all():
    items, noisy = [("a", float(n >= 300)) for n in range(600)], Settings(epsilon=4, window=200)
    plain, labelled = (detect(items, noisy, secret="s", labels=one)["events"] for one in (None, {"x": "y"}))
    assert plain and [e.to_dict() | {"labels": {"x": "y"}} for e in plain] == [e.to_dict() for e in labelled]
    with pytest.raises(TypeError, match="labels must map names to text"):
        detect(items, noisy, labels=["x"])


def test_labels_that_keep_changing_do_not_pile_up():
    one = OneShard()
    one.send(reading("b", 0, site="south"), reading("c", 0, site="old"), reading("c", 1))
    small = len(one.snapshot()[2])
    one.send(*[reading("a", n, serial=str(n)) for n in range(20)])
    grown = len(one.snapshot()[2]) - small
    one.send(*[reading("a", n, serial=str(n)) for n in range(20, 40)])
    assert len(one.snapshot()[2]) - small <= grown + 20 * 16 + 8  # the window's readings and times
    events = OneShard(one.snapshot()).send(*read_for(11))
    assert {e.key: e.labels for e in events} == {"a": {"serial": "39"}, "b": {"site": "south"}, "c": None}
