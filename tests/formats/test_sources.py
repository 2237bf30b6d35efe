"""What was read keys the noise, and how it was batched never does."""

import json
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cpd_flow import Settings
from cpd_flow.core.batch import Batch
from cpd_flow.core.readings import CaughtUp
from cpd_flow.formats import advice
from cpd_flow.formats.decoding import Decoder
from cpd_flow.formats.raw_messages import RawMessages
from cpd_flow.kafka import Message, MessageFormat
from cpd_flow.operators.batcher import Batcher
from tests.support.flows import detect, stepping
from tests.support.messages import SIX, decode

MESSAGE = {"value": 1, "T": 2, "t": 3, "id": "k", "at": SIX, "rows": [{"value": 4}]}

pytestmark = pytest.mark.real_identities


def source(**fields):
    return decode(MESSAGE, **fields).readings[0][1].source


def test_each_option_that_decides_a_reading_changes_its_source():
    changes = [{}, {"value_fields": "T"}, {"value_fields": "t"}, {"value_fields": ["T", "value"]}]
    changes += [{"value_fields": "T*"}, {"key_field": "id"}, {"time_field": "at"}, {"records": "rows"}]
    changes += [{"missing": 9}, {"decimal": ","}, {"date_order": "dmy"}, {"timezone": "Asia/Tokyo"}]
    changes += [{"decoder": "json:loads"}, {"topic_id": 1}, {"topic_id": 2}]
    assert len({source(**fields) for fields in changes}) == len(changes)


def test_other_options_and_other_spellings_do_not():
    same = [{"max_key_bytes": 9}, {"max_message_bytes": 999}, {"label_fields": "id"}, {"outage_timeout": 1}]
    same += [
        {"schema_registry": "http://127.0.0.1:1"},
        {"value_fields": ["value"], "time_field": ["timestamp"]},
    ]
    assert {source(**fields) for fields in same} == {source()}
    assert source(missing=[9, 8]) == source(missing=["8.0", "9"])
    assert source(decoder=json.loads) == source(decoder="json:loads")
    assert source(value_fields=["T", "t"]) == source(value_fields=["T", "value", "t"])


def test_a_source_is_spelt_as_it_always_was():
    """Another spelling would give every key new noise on a replay across an upgrade."""
    assert source(topic_id=5) == '{"format":"json","value":"value","time":["timestamp"],"topic_id":5}'


def test_two_fields_of_the_same_messages_get_different_noise():
    rows = enumerate(stepping(12, 600, 300))
    messages = [
        Message(key.encode(), json.dumps({"T": value, "t": value}).encode(), "t", 0, offset, 1000 + offset)
        for offset, (key, value) in rows
    ]

    def alarms(field):
        pairs = Decoder(MessageFormat(value_fields=field)).decode(messages).readings
        found = detect(pairs, Settings(epsilon=4, window=200), batch=5000, secret="a secret for tests alone")
        return sorted((alarm.key, alarm.detected_index) for alarm in found["alarms"])

    assert alarms("T") == alarms("T") != alarms("t")


def entries(items):
    """All that a shard would see of each reading."""
    found = []
    for item in items:
        batch = item if type(item) is Batch else Batcher(None).batch_of([item])
        labels = batch.labels or [None] * len(batch.keys)
        found += zip(batch.rows(), batch.entries.tolist(), labels, strict=True)
    return repr(found)


TIMES = [SIX, SIX * 1000 + 1, SIX + 0.5, 202503140600, 20250314060000123, None, True, "", "20250314", "1e3"]
TIMES += [
    "2025-03-14T06:00:00Z",
    "2025-03-14 06:00:00.1234567+01:00",
    "2025-03-14 06:00",
    "2025-03-14T06.40Z",
]
VARIANTS = {
    "value": [1.5, 2, True, "on", "3,5", "1,234", -200, None, "x", 10**400],
    "timestamp": TIMES,
    "Timestamp": [SIX + 9],
    "id": ["a", 1, True, 1.0, None, "x" * 300],
    "f": [{"a": 1, "b": 2.5}, {"A": 3, "b": 4}, {"a": None, "b": 1}, 7],
    "f.a": [9],
    "site": ["north", 3, None],
}
FORMS = [
    {}, {"missing": -200}, {"timezone": "Asia/Tokyo"}, {"time_field": None}, {"key_field": "id"},
    {"key_field": ["id", "site"]}, {"label_fields": "site"}, {"value_fields": "f.a"},
    {"value_fields": ["f.a", "f.b"], "label_fields": "site"},
]  # fmt: skip
SOUND = [
    {"value": 1.5, "timestamp": SIX},
    {"value": 1},
    {name: VARIANTS[name][0] for name in ("value", "id", "f", "site")},
]
changes = st.lists(
    st.sampled_from([(name, one) for name, some in VARIANTS.items() for one in some]), max_size=2
)


@pytest.mark.slow
@given(st.sampled_from(FORMS), st.sampled_from(SOUND), changes, changes)
@settings(max_examples=600)
def test_the_quick_paths_give_just_what_the_slow_one_does(fields, sound, in_all, in_one):
    usual = sound | dict(in_all)
    payloads = [json.dumps(one).encode() for one in [usual] * 15 + [usual | dict(in_one)]]
    messages = [Message(b"k", payload, "t", 0, offset, 5000, 3) for offset, payload in enumerate(payloads)]
    decoder = Decoder(MessageFormat(**fields))
    singles = [decoder.decode([message]) for message in messages]
    expected = entries([pair for out in singles for pair in out.readings])
    for batch in (messages, [RawMessages("t", 0, range(16), [b"k"] * 16, payloads, iter([5000] * 16), 3)]):
        out = decoder.decode(batch)
        assert entries(out.readings) == expected
        assert out.rejected == [one for single in singles for one in single.rejected]
        assert batch is not messages or Batch not in map(type, out.readings)


@pytest.mark.parametrize("fields", FORMS)
@pytest.mark.parametrize("time", [SIX, "2025-03-14T06:00:00Z", "14.03.2025 06:00", None])
def test_sound_messages_do_take_the_quick_path(fields, time):
    payload = json.dumps(SOUND[2] | {"timestamp": time}).encode()
    records = RawMessages("t", 0, [4, 9], [b"k"] * 2, [payload] * 2, [5000] * 2)
    assert list(map(type, Decoder(MessageFormat(**fields)).decode([records]).readings)) == [Batch]


ARRAYS = [[1.5, 2.5], [1, 2], [1, "on"], [1, "1,234"], [1.5, None], [1, -200], [], [{"value": 1}], 3, None]


def plainly(pairs):
    return repr([(key, one.value, one.timestamp, one.position, one.source) for key, one in pairs])


@pytest.mark.parametrize("fields", FORMS[:4])
def test_arrays_in_bulk_give_just_what_they_do_one_by_one(fields, monkeypatch):
    monkeypatch.setattr(advice, "_RECORDS", 0)
    decoder = Decoder(MessageFormat(**fields))
    cases = [([1.5], odd) for odd in ARRAYS]
    for time in [*TIMES, [SIX, SIX]]:
        usual = {"value": [1.5, 2.5], "timestamp": time}
        cases += [(usual, usual | {"value": odd}) for odd in ARRAYS] + [(usual, {"value": [1.5]})]
    for case in cases:
        payloads = [json.dumps(one).encode() for one in case]
        singles = decoder.decode([Message(b"k", one, "t", 0, n, 5000, 3) for n, one in enumerate(payloads)])
        whole = decoder.decode([RawMessages("t", 0, range(2), [b"k"] * 2, payloads, iter([5000] * 2), 3)])
        assert (plainly(whole.readings), whole.rejected) == (plainly(singles.readings), singles.rejected)


def test_one_bad_message_leaves_most_of_its_batch_on_the_quick_path():
    payloads = [b"x" if offset == 300 else b"%d" % offset for offset in range(1000)]
    times = iter(range(1, 1001))
    out = Decoder(MessageFormat()).decode(
        [RawMessages("t", 0, range(1000), [b"k"] * 1000, payloads, times, 3)]
    )
    singles = [Message(b"k", payload, "t", 0, n, n + 1, 3) for n, payload in enumerate(payloads)]
    assert entries(out.readings) == entries(Decoder(MessageFormat()).decode(singles).readings)
    assert len(out.readings) < 200 and [one.position for _, one in out.rejected] == [("t", 0, 300)]


def test_two_interleavings_of_a_keys_partitions_get_different_noise():
    """Every message is the same array with the same timestamp, so only positions tell them apart."""
    values = [value for _, value in stepping(1, 600, 300)]
    payload = json.dumps({"value": values, "timestamp": SIX}).encode()
    keys = [b"s%d" % number for number in range(20)]

    def alarms(*partitions):
        batch = [RawMessages("t", one, range(20), keys, [payload] * 20, [1] * 20) for one in partitions]
        pairs = Decoder(MessageFormat()).decode(batch).readings
        found = detect(pairs, Settings(epsilon=4, window=200), secret="a secret for tests alone")
        return sorted((alarm.key, alarm.detected_index) for alarm in found["alarms"])

    assert alarms(0, 1) == alarms(0, 1) != alarms(1, 0)


def test_markers_pass_through_in_order():
    marker, message = CaughtUp((("t", 0),)), Message(b"k", b"1", "t", 0, 0, 5000)
    batch = [
        message,
        marker,
        RawMessages("t", 0, [1], [b"k"], [b"2"], [5000]),
        marker,
        replace(message, offset=2),
    ]
    out = Decoder(MessageFormat()).decode(batch).readings
    assert list(map(type, out)) == [tuple, CaughtUp, Batch, CaughtUp, tuple] and out[1] is marker
