"""The worker's options for messages, and what its log says of them."""

import json
from collections import Counter

import bytewax.operators as op
import pytest
from bytewax.dataflow import Dataflow
from bytewax.testing import TestingSink, TestingSource, run_main

from cpd_flow import Rejected, config, kafka
from cpd_flow.formats.decoding import Decoder
from cpd_flow.formats.raw_messages import RawMessages
from cpd_flow.kafka import Message, MessageFormat
from cpd_flow.worker.decoder import WorkerDecoder, options_for, secret_suffix, sources_of
from cpd_flow.worker.lifecycle.control import Control
from cpd_flow.worker.monitoring.health import RejectionLog
from tests.support.messages import SIX, as_bytes, decode

SAMPLES = {
    "json": b'{"value": 7345.9}',
    "line": b"pump,device=p1 flow=7345.9 1741932000000000000",
    "senml": b'[{"bn":"urn:dev:p1:","n":"flow","v":7345.9}]',
    "registry": b'\0\0\0\0\x07{"value":7345.9}',
}


@pytest.fixture
def load(tmp_path):
    def from_text(text, **flags):
        (tmp_path / "c.toml").write_text('epsilon = 1\ntopic = ["t", "u"]\n' + text)
        return config.load(str(tmp_path / "c.toml"), flags)

    return from_text


def send(decoder, payloads, topic="t", key=b"p1"):
    count = len(payloads)
    return decoder.decode(
        [RawMessages(topic, 0, range(count), [key] * count, [*map(as_bytes, payloads)], [1] * count)]
    )


def test_repeatable_options_in_each_spelling(load, monkeypatch):
    assert load('key = "id"').key == load('key = ["id"]').key == ("id",)
    assert load("", key=["a, b", "c"], time=["d", "e"]).key == ("a, b", "c")
    assert load('missing = [-200, -999.9, "N/A"]').missing == ("-200", "-999.9", "N/A")
    assert load("missing = -200").missing == ("-200",)
    monkeypatch.setenv("CPD_FLOW_TIME", "Date, local")
    assert (load("").time, load("").key) == (("Date, local",), ())


def test_released_options_key_the_secret_as_they_did(load):
    assert secret_suffix(load("")) == b'[["value"], null, "timestamp", "keep", null, null]'
    options = load('value = ["A", "b"]\nkey = "ID"\ntime = "At"\ndecimal = ","\ndate_order = "dmy"')
    assert secret_suffix(options) == b'[["a", "b"], "id", "at", "keep", ",", "dmy"]'


def test_options_that_change_what_a_key_means_start_it_afresh(load):
    table = '[[topics]]\nmatch = "t"\n'
    texts = [
        "",
        'format = "line"',
        'records = "r"',
        'key = ["a", "b"]',
        table + 'value = "a"',
        table + 'value = "b"',
    ]
    assert len({secret_suffix(load(text)) for text in texts}) == len(texts)
    same = [
        'format = "json"',
        'label = "site"',
        'schema_registry = "http://127.0.0.1:1"',
        table + 'label = "a"',
    ]
    assert {secret_suffix(load(text)) for text in same} == {secret_suffix(load(""))}


def test_options_that_only_change_the_noise_are_told_apart_too(load):
    texts = [
        'value = "T"',
        'value = "t"',
        'value = "t"\nmissing = 9',
        '[[topics]]\nmatch = "t"\nmissing = 9',
        "",
    ]
    assert len({tuple(sources_of(load(text))) for text in texts}) == len(texts)


def test_the_first_table_that_fits_a_topic_overrides_the_general_options(load):
    general = 'value = "flow"\nkey = "id"\nmissing = 9\nschema_registry = "http://a"\n'
    general += 'schema_registry_username = "me"\n'
    tables = [
        'match = "t"\nformat = "line"',
        'match = "[tu]"\nkey = "n"',
        'match = "v"\nschema_registry = "http://b"',
    ]
    options = load(general + "".join(f"[[topics]]\n{table}\n" for table in tables))
    found = [options_for(topic, options) for topic in "tuvw"]
    assert [(o.format, o.value, o.key, o.missing, o.schema_registry_username) for o in found] == [
        ("line", (), (), ("9",), "me"),
        (None, ("flow",), ("n",), ("9",), "me"),
        (None, ("flow",), ("id",), ("9",), None),
        (None, ("flow",), ("id",), ("9",), "me"),
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[[topics]]\nformat = "line"', "table 1: it needs a topic pattern"),
        ('[[topics]]\nmatch = "x"\nfromat = "line"', "table 1: .*did you mean 'format'"),
        ('[[topics]]\nmatch = "x"\nwindow = 100', "other options go above"),
        ('[[topics]]\nmatch = "x"\ndecimal = ";"', "table 1.* decimal must be one of"),
        ('[[topics]]\nmatch = "x"\nlabel = "value"', "table 1: labels are published"),
        ('schema_registry = "http://me:hunter2@a"', "must not hold a password"),
        ('schema_registry = "http://a"\nschema_registry_password = "hunter2"', "together"),
    ],
)
def test_mistakes_are_named(load, text, words):
    with pytest.raises(ValueError, match=words) as caught:
        WorkerDecoder(load(text))
    assert "hunter2" not in str(caught.value)


def test_a_table_that_fits_no_topic_is_reported(load, caplog):
    options = load('[[topics]]\nmatch = "t"\n[[topics]]\nmatch = "telegraf"')
    WorkerDecoder(options).start(Control(options))
    assert len(caplog.records) == 1 and "'telegraf' fits none of the topics" in caplog.text


def test_a_sensors_zone_comes_before_its_topics_and_the_general_one(load):
    text = 'timezone = "Europe/Oslo"\n[[topics]]\nmatch = "u"\ntimezone = "Europe/Athens"\n'
    options = load(text + '[[sensors]]\nmatch = "far"\ntimezone = "Asia/Tokyo"')
    decoder = WorkerDecoder(options, config.Sensors(options).zone_of)
    for time in ("2025-03-14 15:00", 202503141500):
        found = [
            send(decoder, [{"value": 1, "timestamp": time}], topic, key).readings[0][1].timestamp
            for topic, key in [("t", b"near"), ("u", b"near"), ("u", b"far")]
        ]
        assert found == [SIX + 8 * 3600, SIX + 7 * 3600, SIX]


def test_the_library_takes_a_format_for_each_topic():
    flow, found = Dataflow("topics"), []
    messages = [Message(b"k", SAMPLES[name], name) for name in ("line", "json", "senml")]
    decoded = kafka.decode(
        "decode", op.input("in", flow, TestingSource(messages)), lambda topic: MessageFormat(format=topic)
    )
    op.output("out", decoded.readings, TestingSink(found))
    run_main(flow)
    assert [key for key, _ in found] == ["pump,device=p1/flow", "k", "urn:dev:p1:flow"]


@pytest.mark.parametrize("key", [b"p1", None])
@pytest.mark.parametrize(("sent", "asked"), [(a, b) for a in SAMPLES for b in SAMPLES if a != b])
def test_the_log_names_the_format_that_was_not_asked_for(sent, asked, key, caplog):
    decoder = Decoder(MessageFormat(format=asked, schema_registry="http://127.0.0.1:1"))
    assert not send(decoder, [SAMPLES[sent]] * 3, key=key).readings
    assert len(caplog.records) == 1 and f"give --format {sent}" in caplog.text and "7345" not in caplog.text


def test_a_bad_message_in_the_right_format_gets_no_such_advice(caplog):
    for payload in ('{"other": 1}', "about 5", '{"n": 3, "v": 1}'):
        assert decode(payload).rejected
    assert decode('[{"n": "a:b", "vs": "text"}]', format="senml").rejected
    assert not caplog.records


@pytest.mark.parametrize("sound", [True, False], ids=["in bulk", "one by one"])
def test_named_fields_that_no_record_has_are_reported_once(load, caplog, sound):
    decoder = WorkerDecoder(load('value = "flow"\nkey = "id"\ntime = "created_at"\nlabel = ["site", "room"]'))
    for _ in range(3):
        send(decoder, [{"flow": 1, "id": "a", "site": "n", "7345.9": 1}] * 60 + ([] if sound else ["x"]))
    assert [record.args[1:3] for record in caplog.records] == [("created_at", "time"), ("room", "label")]
    assert "7345" not in caplog.text


def test_a_short_input_is_judged_at_its_end(load, caplog):
    decoder = WorkerDecoder(load('records = "metrics"\nvalue = "flow"'))
    send(decoder, [{"rows": []}])
    assert "NOTHING WAS ACCEPTED" in RejectionLog(decoder).conclude(0, Counter(no_records=1))
    assert len(caplog.records) == 1 and "the field 'metrics' that --records names" in caplog.text
    assert (
        RejectionLog(decoder).conclude(1, Counter(no_records=1))
        == RejectionLog(decoder).conclude(0, Counter())
        == ""
    )


@pytest.mark.parametrize(
    ("text", "payload", "words"),
    [
        ('value = "flow"', {"7345.9": 1}, "offset 0, sensor 'p1', field 'flow';"),
        ('value = ["a", "b"]', {"a": 7345.9}, "sensor 'p1', field 'b';"),
        ('value = "f.*"', {"f": {"x": "7,345"}}, "sensor 'p1/x', field 'f.*': give --decimal"),
        ('key = "id"', {"value": 7345.9}, "offset 0, field 'id'"),
        ('key = "id"\ntime = "at"', {"id": "a", "value": 1, "at": "7345.9 x"}, "sensor 'a', field 'at';"),
        ('format = "line"', "m 7345.9=x", "(bad_line) at t/0 offset 0;"),
        ('format = "line"', "m,t=1 a=1 " + "9" * 19 + "9", "(bad_line)"),
        ('format = "line"\nvalue = "flow"', "m,t=1 a=7345.9", "sensor 'm,t=1', field 'flow';"),
    ],
)
def test_a_rejection_names_its_sensor_and_field(load, caplog, text, payload, words):
    decoder = WorkerDecoder(load(text))
    ((key, rejected),) = send(decoder, [payload]).rejected
    RejectionLog(decoder).note(key, rejected)
    assert words in caplog.text and "7345" not in caplog.text and "7,345" not in caplog.text


def test_only_a_few_rejections_of_each_kind_are_logged(load, caplog):
    rejections = RejectionLog(WorkerDecoder(load("")))
    for number in range(100):
        rejections.note(json.dumps(number // 2), Rejected("no_value", ("t", 0, number)))
    assert len(caplog.records) == 5
