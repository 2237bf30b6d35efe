import json
import math
from datetime import UTC, datetime

import numpy as np
import pytest
from bytewax.connectors.kafka import KafkaSourceMessage
from hypothesis import given, settings
from hypothesis import strategies as st

from cpd_flow import Settings
from cpd_flow.core.batch import Batch
from cpd_flow.core.times import BadTimestamp
from cpd_flow.formats.decoding import Decoder
from cpd_flow.formats.raw_messages import RawMessages
from cpd_flow.formats.spelling.dates import parse_time
from cpd_flow.kafka import Message, MessageFormat
from cpd_flow.operators.context import Context
from tests.support.flows import as_pairs, into_one_shard

MOMENT = datetime(2024, 3, 15, 14, 5, 9, tzinfo=UTC).timestamp()


def outcome(out):
    readings = [(key, np.asarray(r.value, object).tolist(), r.timestamp) for key, r in as_pairs(out.readings)]
    return readings + [rejected.reason for _, rejected in out.rejected]


def decoded(payload, **fields):
    """Decoded singly and in bulk, which must agree."""
    decoder = Decoder(MessageFormat(**fields))
    single = outcome(decoder.decode([Message(b"a", payload, "t", 0, 7, 5000)]))
    assert repr(single) == repr(
        outcome(decoder.decode([RawMessages("t", 0, [7], [b"a"], [payload], [5000])]))
    )
    return single


PAYLOADS = [
    b"1.5",
    b"2",
    b"true",
    b'{"value":1.5}',
    b'{"value":2,"timestamp":null}',
    b'{"value":3.5,"Timestamp":9}',
    None,
]
PAYLOADS += [
    b'{"value":1.5,"timestamp":%s}' % time
    for time in (b"9", b"9.5", b"1772323200123", b"1e30", b'"2026-03-01"')
]


@given(
    st.lists(
        st.tuples(
            st.sampled_from([b"a", b"b", None]), st.sampled_from(PAYLOADS), st.sampled_from([-1, 5001])
        ),
        min_size=1,
        max_size=2,
    )
)
@settings(max_examples=400)
def test_batching_does_not_change_what_is_decoded(rows):
    columns = [list(column) for column in zip(*rows, strict=True)]
    columns[2] = iter(columns[2])  # a client may give timestamps lazily
    bulk = Decoder(MessageFormat()).decode([RawMessages("t", 0, list(range(len(rows))), *columns)])
    singles = [Message(key, raw, "t", 0, offset, ms) for offset, (key, raw, ms) in enumerate(rows)]
    single = Decoder(MessageFormat()).decode(singles)
    assert (as_pairs(bulk.readings), bulk.rejected) == (single.readings, single.rejected)


def test_a_block_holds_only_finite_values_with_times():
    def is_block(*payloads, ms=5000, **fields):
        size = len(payloads)
        records = RawMessages("t", 0, range(size), [b"a"] * size, list(payloads), [ms] * size)
        return [*map(type, Decoder(MessageFormat(**fields)).decode([records]).readings)] == [Batch]

    long = b'{"value":%s,"timestamp":9,"note":"' + b"x" * 80 + b'"}'
    assert is_block(b"1", b"2.5") and is_block(long % b"1", long % b"2")
    assert not is_block(long % b"1", long % b"NaN")
    assert not is_block(b"1", ms=-1)
    assert not is_block(b'{"value":1,"timestamp":""}')
    assert not is_block(b'{"value":1,"timestamp":9}', b'{"value":1,"timestamp":[9]}')
    assert is_block(b"123", b"456", max_message_bytes=3)
    assert not is_block(b"123", b"4567", max_message_bytes=3)


def test_awkward_numbers_and_fields_decode_alike_in_bulk():
    numbers = ["-0", "-0.0", "1E2", "1e400", "0.1", "true", "null", '"7"', "-62135596801", "253402300799999"]
    numbers += [str(2**power + step) for power in (53, 63, 64, 200) for step in (-1, 1, 1025, 2049)]
    for number in numbers:
        assert decoded(f'{{"value":{number},"timestamp":9}}'.encode())
        assert decoded(f'{{"value":1,"timestamp":{number}}}'.encode())
    assert decoded(b'{"value":1,"value":2,"timestamp":8,"timestamp":9}') == [("a", 2.0, 9.0)]
    assert decoded(b'{"time":1,"value":9}', value_fields=["time"], time_field="value") == [("a", 1.0, 9.0)]
    assert decoded(b'{"a\\"b":1,"timestamp":9}', value_fields=['a"b'], time_field=None) == [("a", 1.0, 5.0)]


@pytest.mark.parametrize(
    "payload",
    [
        b"-3.5",
        b" -3.5\n",
        b'"-3.5"',
        b"-3,5",
        b"-35e-1",
        b'{"value": -3.5}',
        b'\xef\xbb\xbf{"Value": "-3,5"}',
        b'{"value": -3.5, "other": NaN}',
        b'{"value": -3.5, "timestamp": null}',
    ],
)
def test_spellings_of_a_value(payload):
    assert decoded(payload) == [("a", -3.5, 5.0)]


@pytest.mark.parametrize(
    "timestamp",
    [
        *(int(MOMENT) * 1000**power for power in range(4)),
        str(int(MOMENT) * 1000),
        "2024-03-15T14:05:09Z", "2024-03-15 15:05:09+01:00", "2024/03/15 14:05:09", "20240315140509",
        "15.03.2024 14:05:09", "15/03/2024 14:05:09", "3/15/2024 2:05:09 PM", "15-Mar-2024 14:05:09",
        "March 15, 2024 2:05:09 pm", "Fri, 15 Mar 2024 14:05:09 GMT", "2024-03-15 14:05:09 UTC",
    ],
)  # fmt: skip
def test_spellings_of_a_time(timestamp):
    assert decoded(json.dumps({"value": 1.0, "timestamp": timestamp}).encode()) == [("a", 1.0, MOMENT)]


@pytest.mark.parametrize(
    "text",
    [
        "14:05:09",
        "March",
        "2024-13-45",
        "2024-03-15 14:05 XYZ",
        "2024-03-15 14:05 CST",
        "1e400",
        "2024-01-05T10:00:00+25:00",
        "9" * 40 + "h",
        "01/02/2024",
    ],
)
def test_times_are_not_guessed(text):
    with pytest.raises(BadTimestamp):
        parse_time(text, None)


def test_options_settle_what_is_ambiguous():
    payload = b'{"value": "1,234", "timestamp": "01/02/1970"}'
    assert decoded(payload, decimal=",", date_order="dmy") == [("a", 1.234, 31 * 86400)]
    assert decoded(payload, decimal=".", date_order="mdy") == [("a", 1234, 86400)]
    assert decoded(payload, date_order="mdy") == ["ambiguous_number"]
    assert decoded(b'"0,999"') == decoded(b'"1000,000"') == decoded(b'"21,375"') == ["ambiguous_number"]


def test_nested_fields_and_arrays():
    payload = b'{"m": {"id": 7, "at": 9}, "d": [{"x": 1}, {"x": [2, "3"]}]}'
    fields = {"key_field": "m.id", "time_field": "m.at", "value_fields": ["d.0.x", "d.1.x", "d.2.x"]}
    assert decoded(payload, **fields) == [("7/d.0.x", 1.0, 9.0), ("7/d.1.x", [2, 3.0], 9.0), "no_value"]
    assert decoded(b'[{"value": 1, "timestamp": 2}, {"value": 3}]') == [("a", 1.0, 2.0), ("a", 3.0, 5.0)]


def test_brackets_inside_strings_are_not_nesting():
    assert decoded(json.dumps({"value": 1, "note": '\\"' + "[" * 100}).encode()) == [("a", 1.0, 5.0)]
    assert decoded(b"[" * 33 + b"]" * 33) == ["too_deep"]


def test_bytewaxs_messages_decode_like_ours():
    theirs = KafkaSourceMessage(b"a", b"2.5", "t", offset=7, partition=0, timestamp=(1, 5000))
    ours = Message(b"a", b"2.5", "t", 0, 7, 5000)
    first, second = Decoder(MessageFormat()).decode([theirs, ours]).readings
    assert first == second and first[1].position == ("t", 0, 7)
    assert "2.5" not in repr(ours)


documents = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers(-(10**400), 10**400) | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(["value", "timestamp", "id"]), inner),
)


@given(st.binary() | documents.map(lambda d: json.dumps(d).encode()), st.sampled_from([None, "id"]))
def test_any_payload_is_read_or_rejected(payload, key_field):
    context = Context(Settings(epsilon=math.inf), late="drop")
    out = Decoder(MessageFormat(key_field=key_field)).decode([Message(b"a", payload)] * 2)
    into_one_shard(context)(out.readings)
    assert context.stats.readings + context.stats.rejected.total() + len(out.rejected) >= 2


def test_a_lookalike_of_inf_is_text():
    assert decoded('"ınf"'.encode()) == [("a", "ınf", 5.0)]


@pytest.mark.parametrize("fields", [{"value_fields": ["Timestamp"]}, {"key_field": "value"}])
def test_a_value_cannot_double_as_a_public_field(fields):
    with pytest.raises(ValueError, match="are published"):
        MessageFormat(**fields)
