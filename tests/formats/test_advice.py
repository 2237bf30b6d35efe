"""What the log says when the options overlook something in the messages."""

import shlex

import pytest

from cpd_flow.formats import advice
from cpd_flow.formats.decoding import Decoder
from cpd_flow.formats.raw_messages import RawMessages
from cpd_flow.kafka import MessageFormat
from tests.support.messages import RECEIVED, SIX, as_bytes, decode, read

AT = "2025-03-14T06:00:00.000000000Z"
ROW = {"value": 7345.9, "timestamp": SIX * 1000}
STRUCT = {"type": "struct", "fields": [{"field": "value", "type": "double"}]}
CHANGE = {"before": None, "after": ROW, "op": "c"}
TELEGRAF = {"name": "pump", "tags": {"TAG": "p1"}, "fields": {"flow": 7345.9}, "timestamp": SIX}
THINGS = {"end_device_ids": {"device_id": "p1"}, "received_at": AT}
THINGS["uplink_message"] = {"f_cnt": 3, "frm_payload": "AQI=", "decoded_payload": {"flow": 7345.9}}
FIELDS = {"--key": "key_field", "--value": "value_fields", "--time": "time_field"}


def options_in(flags):
    words, options = shlex.split(flags), {}
    for flag, text in zip(words[::2], words[1::2], strict=True):
        if flag == "--records":
            options["records"] = text
        else:
            options.setdefault(FIELDS[flag], []).append(text)
    return options


def send(payloads, **fields):
    count = len(payloads)
    records = RawMessages("t", 0, range(count), [b"gateway"] * count, [*map(as_bytes, payloads)], [1] * count)
    return Decoder(MessageFormat(**fields)).decode([records])


@pytest.mark.parametrize(
    ("name", "message", "key", "time"),
    [
        ("Kafka Connect", {"schema": STRUCT, "payload": ROW}, "k", SIX),
        ("Kafka Connect", {"schema": {"type": "double"}, "payload": 7345.9}, "k", RECEIVED),
        ("Debezium", {"schema": STRUCT, "payload": CHANGE}, "k", SIX),
        ("Debezium", CHANGE, "k", SIX),
        ("Telegraf", TELEGRAF, "pump/p1/flow", SIX),
        ("Telegraf", {"metrics": [TELEGRAF]}, "pump/p1/flow", SIX),
        ("Home Assistant", {"entity_id": "s.a", "state": "7345.9", "last_changed": AT}, "s.a", SIX),
        ("The Things Stack", THINGS, "p1/flow", SIX),
        ("ChirpStack", {"time": AT, "deviceInfo": {"devEui": "01"}, "object": {"a": 7345.9}}, "01/a", SIX),
    ],
)
def test_a_known_gateway_is_named_with_flags_that_read_it(name, message, key, time, caplog):
    assert not send([message] * 3).readings
    (line,) = caplog.messages
    assert name in line and "7345" not in line
    assert read(message, **options_in(line.partition(": give ")[2])) == [(key, 7345.9, time)]
    assert len(caplog.messages) == 1


def test_a_gateway_that_the_options_already_fit_is_not_named(caplog):
    assert decode({"entity_id": "s.a", "state": "unavailable"}, value_fields="state").rejected
    assert decode({"metrics": [TELEGRAF]}, records="metrics", value_fields="fields.temp").rejected
    assert not caplog.records


@pytest.mark.parametrize(
    ("message", "fields", "clock"),
    [
        ({"value": 1, "ts": SIX}, {}, "ts"),
        ({"a": 1, "last_seen": AT}, {"value_fields": "*"}, "last_seen"),
        ({"payload": ROW}, {"value_fields": "payload.value"}, "payload.timestamp"),
        ({"rows": [{"value": 1}], "receivedAt": AT}, {"records": "rows"}, "receivedAt"),
        ({"value": 1, "ts": SIX, "timestamp": SIX}, {}, None),
        ({"value": 1, "ts": SIX}, {"time_field": None}, None),
        ({"time": 1}, {"value_fields": "time"}, None),
    ],
)
def test_a_clock_that_is_passed_over_is_named_once(message, fields, clock, caplog):
    assert send([message] * 3, **fields).readings
    assert [line.partition("give --time ")[2] for line in caplog.messages] == ([clock] if clock else [])


@pytest.mark.parametrize(
    ("write", "fields", "words"),
    [
        (lambda name: {"deviceId": name, "value": 1}, {}, "'deviceId' are all read as the series 'gateway'"),
        (
            lambda name: TELEGRAF | {"tags": {"device": name}},
            {"key_field": "name", "value_fields": "fields.*"},
            "'tags.device' are all read as the series 'pump/flow'",
        ),
        (
            lambda name: f"{name},device=p1 value=1",
            {"format": "line", "key_field": "device"},
            "'measurement' are all read as the series 'p1/value'",
        ),
    ],
)
def test_sensors_that_share_a_series_are_reported_once(write, fields, words, caplog):
    send([write(name) for name in ("old", "old", "new", "newer")], **fields)
    assert not caplog.records
    send([write(name) for name in ("north", "south") * 3], **fields)
    (line,) = caplog.messages
    assert words in line and "north" not in line


def test_no_advice_depends_on_a_value(caplog):
    for field in ("id", "*"):
        assert send([{"id": number % 2} for number in range(6)], value_fields=field).readings
    assert not caplog.records


def test_only_the_first_records_are_surveyed(caplog, monkeypatch):
    monkeypatch.setattr(advice, "_RECORDS", 4)
    send([{"value": 1}] * 4 + [{"value": 1, "ts": SIX}])
    assert not caplog.records
