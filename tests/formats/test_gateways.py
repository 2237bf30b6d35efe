"""JSON as gateways send it, and the options that find its readings."""

import struct

import pytest

from cpd_flow.kafka import MessageFormat
from tests.support.messages import RECEIVED, SIX, decode, read, values

TELEGRAF = {
    "name": "pump",
    "tags": {"device": "p1", "site": "north"},
    "fields": {"flow": 32.0, "temp": 75.5, "running": True, "mode": "auto"},
    "timestamp": SIX,
}
BY_TAGS = {"key_field": ["name", "tags.device"], "value_fields": ["fields.*"]}
PUMP = [("pump/p1/flow", 32.0, SIX), ("pump/p1/temp", 75.5, SIX), ("pump/p1/running", 1.0, SIX)]


def test_telegraf_alone_and_batched():
    assert read(TELEGRAF, None, **BY_TAGS) == PUMP
    assert read({"metrics": [TELEGRAF] * 2}, None, records="metrics", **BY_TAGS) == PUMP * 2
    assert read([TELEGRAF] * 2, None, **BY_TAGS) == PUMP * 2


@pytest.mark.parametrize(
    ("state", "expected"),
    [("on", 1), ("off", 0), ("ON", 1), ("False", 0), (True, 1), (False, 0), ("21.5", 21.5)]
    + [("unavailable", None), ("unknown", None)],
)
def test_home_assistant(state, expected):
    message = {"entity_id": "switch.pump", "state": state, "last_changed": "2025-03-14T06:00:00+00:00"}
    found = read(message, None, key_field="entity_id", value_fields="state", time_field="last_changed")
    assert found == ["no_value" if expected is None else ("switch.pump", expected, SIX)]
    assert expected is None or type(found[0][1]) is float


def test_bare_switch_states():
    assert [values(word)["k"] for word in ("ON", "off\n", "true", '"OFF"')] == [1, 0, 1, 0]
    assert values([True, "off", 2]) == {"k": [1, 0, 2]}
    assert read("online") == ["bad_json"]


def test_zigbee2mqtt():
    message = {"temperature": 21.5, "contact": False, "action": None, "state": "ON", "update": {"state": 3}}
    message |= {"last_seen": SIX * 1000, "power_on_behavior": "previous"}
    assert read(message, value_fields="*", time_field="last_seen") == [
        ("k/temperature", 21.5, SIX), ("k/contact", 0, SIX), ("k/state", 1, SIX),
    ]  # fmt: skip


def test_tasmota_has_local_times_and_a_value_for_each_phase():
    message = {"Time": "2025-03-14T07:00:00", "ENERGY": {"Total": 3.1, "Power": [45, 0, 12]}}
    local = {"time_field": "Time", "timezone": "Europe/Berlin"}
    assert read(message, value_fields="ENERGY.*", **local) == [("k/Total", 3.1, SIX), "ambiguous_array"]
    assert values(message, value_fields="energy.power.*", **local) == {"k/0": 45, "k/1": 0, "k/2": 12}


def test_chirpstack():
    uplink = {"time": "2025-03-14T06:00:00.250000000+00:00", "deviceInfo": {"devEui": "0101"}}
    uplink |= {"object": {"level": 3.2}, "rxInfo": [{"rssi": -57}]}
    fields = {"key_field": "deviceInfo.devEui", "time_field": "time"}
    assert read(uplink, value_fields=["object.*", "rxInfo.0.rssi"], **fields) == [
        ("0101/level", 3.2, SIX + 0.25), ("0101/rxInfo.0.rssi", -57, SIX + 0.25),
    ]  # fmt: skip


def test_debezium_rows_and_deletions():
    fields = {"records": "payload.after", "key_field": "id", "value_fields": "level"}
    change = {"before": {"id": 7, "level": 1.0}, "after": {"id": 7, "level": 3.2}, "ts_ms": SIX * 1000}
    assert read({"payload": change}, time_field="payload.ts_ms", **fields) == [("7", 3.2, SIX)]
    assert read({"payload": change | {"after": None}}, **fields) == ["no_records"]


def test_records_take_what_they_lack_from_their_message_but_never_a_value():
    message = {"id": "p1", "t": SIX, "v": 9, "rows": [{"v": 1}, {"v": 2, "t": SIX + 5, "id": "p2"}, {}]}
    found = read(message, None, records="rows", key_field="id", time_field="t", value_fields="v")
    assert found == [("p1", 1, SIX), ("p2", 2, SIX + 5), "no_value"]


def test_records_listed_newest_first_are_read_oldest_first():
    rows = [{"value": 2, "timestamp": SIX + 1}, {"timestamp": SIX}, {"value": 1, "timestamp": SIX}]
    oldest, newest = ("k", 1, SIX), ("k", 2, SIX + 1)
    assert read({"log": rows}, records="log") == [oldest, newest, "no_value"]
    assert [value for _, value, _ in read(f"m v=2 {SIX + 1}\nm v=1 {SIX}", format="line")] == [1, 2]
    assert read(rows) == [newest, oldest, "no_value"]  # as it was released


def test_records_may_be_rows_or_bare_numbers():
    rows = {"rows": [[SIX, 1.5], [SIX + 1, 2.5]]}
    assert read(rows, records="rows", time_field="0", value_fields="1") == [
        ("k", 1.5, SIX),
        ("k", 2.5, SIX + 1),
    ]
    assert read({"rows": [1, 2]}, records="rows") == [("k", 1, RECEIVED), ("k", 2, RECEIVED)]
    assert read({"rows": []}, records="rows") == []


@pytest.mark.parametrize(
    ("message", "field"),
    [
        ({"pm2.5": 12}, "pm2.5"),
        ({"PM2.5": 12}, "pm2.5"),
        ({"air": {"pm2.5": 12, "pm2": 1}}, "air.pm2.5"),
        ({"v1.0": {"pm2.5": 12}}, "v1.0.pm2.5"),
        ({"a*b": 12, "ab": 1}, "a*b"),
    ],
)
def test_names_with_dots_and_stars(message, field):
    assert values(message, value_fields=field) == {"k": 12}


def test_what_a_pattern_adds_to_the_key():
    assert values({"f": {"pm2.5": 1}, "f.flat": 2}, value_fields="f.*") == {"k/pm2.5": 1, "k/flat": 2}
    assert values({"p": [{"t_in": 4, "rh": 5}]}, value_fields="p.*.t_*") == {"k/0/in": 4}
    assert values({"t": 1, "t2": 2}, value_fields="t*") == {"k/t": 1, "k/2": 2}
    assert read({"f": {"note": "text"}}, value_fields="f.*") == ["no_value"]
    assert read({"f": {"x" * 300: 1}}, value_fields="f.*") == ["key_too_long"]


def test_two_fields_never_share_a_key_and_none_is_read_twice():
    message = {"a": {"t": 1}, "b": {"t": 2}, "t": 3}
    assert values(message, value_fields=["a.*", "b.*"]) == {"k/a.t": 1, "k/b.t": 2}
    assert values(message, value_fields=["a.*", "t"]) == {"k/a.t": 1, "k/t": 3}
    assert values(message, value_fields=["a.*", "*.t", "b.t"]) == {"k/a.t": 1, "k/b.t": 2}


def test_a_pattern_reads_names_that_differ_only_in_case():
    assert values({"f": {"p": 1, "P": 2}}, value_fields="f.*") == {"k/p": 1, "k/P": 2}


def test_a_pattern_passes_over_the_key_and_time():
    assert values({"ID": 7, "Timestamp": SIX, "x": 1}, value_fields="*", key_field="id") == {"7/x": 1}
    assert read({"row": [7, 1.5]}, value_fields="*", key_field="row.0") == ["no_value"]


def test_several_time_fields_are_joined():
    message = {"value": 1, "d": "14.03.2025", "c": "06:00", "y": 2025, "m": 3, "day": 14, "h": 6, "min": 0}
    for fields in (["d", "c"], ["y", "m", "day", "h"], ["y", "m", "day", "h", "min"], ["y", "m", "day", "c"]):
        assert read(message, time_field=fields) == [("k", 1, SIX)]
    assert read(message, time_field=["d", "absent"]) == ["bad_timestamp"]


def test_a_key_needs_all_its_fields():
    assert read({"a": "x", "value": 1}, key_field=["a", "b"]) == ["no_key"]
    assert read({"a": "x", "b": 1.5, "value": 1}, key_field=["a", "b"]) == ["bad_key"]
    assert read({"a": "x" * 200, "b": "y" * 200, "value": 1}, key_field=["a", "b"]) == ["key_too_long"]


@pytest.mark.parametrize("payload", ["-200", "-200.0", '"-200"', '{"value":-2e2}', "N/A", '{"value":"n/a"}'])
def test_missing_codes(payload):
    assert read(payload, missing=[-200, "N/A"]) == read(payload, missing="-200,N/A") == ["missing"]


def test_missing_codes_leave_an_array_with_their_times():
    out = decode({"value": [1.0, -200.0, 3.0], "timestamp": [1, 2, 3]}, missing=-200)
    assert [(reading.value, reading.timestamp) for _, reading in out.readings] == [([1, 3], [1, 3])]
    assert [(rejected.reason, rejected.count) for _, rejected in out.rejected] == [("missing", 1)]
    assert read({"value": [1, -200], "timestamp": [1]}, missing=-200) == ["bad_timestamp"]
    assert read("-999.9", missing="-999,9") == ["missing"]


def test_labels_are_short_text():
    message = TELEGRAF | {"floor": 3, "spare": True, "long": "x" * 999, "odd": "\ud800", "depth": 1.5}
    names = ["tags.site", "floor", "spare", "long", "odd", "depth", "tags", "fields", "absent"]
    (_, reading), *_ = decode(message, label_fields=names, **BY_TAGS).readings
    assert reading.labels == {
        "tags.site": "north",
        "floor": "3",
        "spare": "true",
        "long": "x" * 128,
        "odd": "?",
    }


@pytest.mark.parametrize(
    "fields",
    [
        {"label_fields": "Value"},
        {"label_fields": "value.0"},
        {"label_fields": "fields.mode", "value_fields": "fields.*"},
        {"label_fields": "d.01", "value_fields": "d.1"},
        {"label_fields": "rows.0.value", "records": "rows"},
        {"label_fields": "after.value", "records": "after"},
        {"key_field": ["id", "value"]},
        {"time_field": "rows.0.x", "records": "rows", "value_fields": "*"},
    ],
)
def test_a_value_is_never_published_as_a_label_key_or_time(fields):
    with pytest.raises(ValueError, match="are published"):
        MessageFormat(**fields)


def unpack(payload):
    device, centidegrees = struct.unpack(">Hh", payload)
    yield {"id": device, "value": centidegrees / 100}


def test_a_decoder_by_name():
    fields = {"decoder": f"{__name__}:unpack", "key_field": "id"}
    assert read(struct.pack(">Hh", 7, -250), **fields) == [("7", -2.5, RECEIVED)]
    assert read(b"x", **fields) == ["undecodable"]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"decoder": "gateway.py"}, "module:function"),
        ({"decoder": "no_such_gateway:decode"}, "No module named"),
        ({"decoder": "math:pi"}, "not a function"),
        ({"decoder": "json:loads", "format": "line"}, "one or the other"),
        ({"format": "xml"}, "format must be"),
        ({"format": "line", "time_field": "t"}, "no use for --time"),
        ({"format": "senml", "key_field": "n"}, "no use for --key"),
        ({"format": "registry"}, "needs schema_registry"),
        ({"format": "registry", "schema_registry": "registry:8081"}, "must be a URL"),
        ({"missing": "9,999"}, "ambiguous"),
        ({"timezone": "Mars/Olympus"}, "timezone"),
    ],
)
def test_options_that_cannot_work_are_refused(fields, words):
    with pytest.raises(ValueError, match=words):
        decode("1", **fields)
