"""Each shape of message, through the real broker."""

import json
import struct

import pytest

from tests.support.commands import ROOT
from tests.support.messages import SIX, as_bytes
from tests.support.registry import Registry
from tests.support.topics import wait_until

PASSWORD = "the registry's password"
READING = {"type": "record", "name": "Reading"}
READING["fields"] = [{"name": "value", "type": "double"}, {"name": "timestamp", "type": "long"}]


def unpack(payload):
    return dict(zip(("id", "value", "timestamp"), struct.unpack(">Hdq", payload), strict=True))


@pytest.fixture
def registry():
    with Registry() as server:
        yield server


def shapes(registry):
    """By the series that each should give: its topic's options, and its message for a value and a time."""

    def telegraf(device, value, time):
        return {"name": "pump", "tags": {"device": device}, "fields": {"flow": value}, "timestamp": time}

    def framed(write):
        return {"format": "registry"}, lambda value, time: write({"value": value, "timestamp": time})

    by_tags = {"key": ["name", "tags.device"], "value": "fields.*"}
    return {
        "pump/p1/flow": (by_tags, lambda v, t: telegraf("p1", v, t)),
        "pump/p2/flow": (by_tags | {"records": "metrics"}, lambda v, t: {"metrics": [telegraf("p2", v, t)]}),
        "pump,device=p3/flow": (
            {"format": "line"},
            lambda v, t: f'pump,device=p3 flow={v},note="a b" {t * 10**9}',
        ),
        "urn:dev:p4:flow": (
            {"format": "senml"},
            lambda v, t: [{"bn": "urn:dev:p4:", "bt": t, "n": "flow", "v": v}],
        ),
        "switch.pump": (
            {"key": "entity_id", "value": "state", "time": ["day", "clock"], "timezone": "Europe/Oslo"},
            lambda v, t: (
                {"entity_id": "switch.pump", "state": "on" if v else "off", "day": "14.03.2025"}
                | {"clock": f"07:{(t - SIX) // 60:02}:{t % 60:02}"}
            ),
        ),
        "dotted": ({"value": "pm2.5"}, lambda v, t: {"pm2.5": v, "timestamp": t}),
        "7": ({"decoder": f"{__name__}:unpack", "key": "id"}, lambda v, t: struct.pack(">Hdq", 7, v, t)),
        "avro": framed(registry.avro(READING)),
        "protobuf": framed(registry.protobuf("plant.Simple")),
        "json": framed(registry.json()),
    }


@pytest.mark.usually_on("librdkafka")
def test_every_shape_gives_its_change(new_job, topics, registry, tmp_path):
    names, text = [], f'missing = -200\nschema_registry = "{registry.url}"\nschema_registry_username = "me"\n'
    expected = shapes(registry)
    for key, (options, write) in expected.items():
        names.append(topics.create())
        table = {"match": names[-1]} | options
        text += "[[topics]]\n" + "".join(f"{name} = {json.dumps(value)}\n" for name, value in table.items())
        payloads = [write(float(n >= 150), SIX + n) for n in range(300)]
        if key != "switch.pump":
            payloads.insert(20, write(-200.0, SIX + 20))
        topics.send(names[-1], [(key if key.isalpha() else None, as_bytes(one)) for one in payloads])
    (tmp_path / "c.toml").write_text(text)
    registry.login = f"me:{PASSWORD}"

    job = new_job(
        metrics_port=None,
        topic=names,
        config=tmp_path / "c.toml",
        epsilon="inf",
        window=100,
        log_level="debug",
    )
    log = job.run(env={"CPD_FLOW_SCHEMA_REGISTRY_PASSWORD": PASSWORD})
    changes = [event for event in job.events() if event["type"] == "change_point"]
    assert sorted((e["key"], e["index"], e["direction"], e["timestamp"]) for e in changes) == [
        (key, 150, "up", "2025-03-14T06:02:30Z") for key in sorted(expected)
    ]
    assert "3000 readings, 9 rejected" in log and PASSWORD not in log and "no record" not in log


@pytest.mark.parametrize("client", ["kafka-python"])
def test_a_registry_outage_stops_the_worker_and_loses_nothing(new_job, registry):
    job = new_job(
        metrics_port=None, format="registry", schema_registry=registry.url, epsilon="inf", window=100
    )
    write = registry.avro(READING)
    job.send([("p1", write({"value": float(n >= 150), "timestamp": SIX + n})) for n in range(300)])
    registry.failing = 503
    log = job.run(code=1, outage_timeout="5s")
    assert "reading is paused" in log and "has not given schema 1 for 5 s" in log.splitlines()[-1]

    worker = job.start(until_end=True)
    wait_until(lambda: "reading is paused" in worker.log)
    registry.failing = None
    assert "300 readings, 0 rejected" in worker.finish()
    assert [event.get("index") for event in job.events()] == [None, 150]


@pytest.mark.parametrize("client", ["librdkafka"])
def test_a_stop_does_not_wait_for_the_registry(new_job, registry):
    job = new_job(metrics_port=None, format="registry", schema_registry=registry.url)
    job.send([("p1", registry.json()({"value": 1}))])
    registry.failing = 503
    worker = job.start()
    wait_until(lambda: "reading is paused" in worker.log)
    worker.process.terminate()
    assert "asked to stop while waiting for the schema registry" in worker.finish(code=1)


@pytest.mark.parametrize("client", ["librdkafka"])
def test_the_log_explains_a_topic_of_which_nothing_was_read(new_job):
    job = new_job(metrics_port=None)
    job.send([("p1", b"pump flow=7345.9")] * 3)
    log = job.run()
    assert "InfluxDB line protocol" in log and "give --format line" in log and "sensor 'p1'" in log
    assert "NOTHING WAS ACCEPTED" in log.splitlines()[-1] and "7345.9" not in log


@pytest.mark.parametrize("client", ["kafka-python"])
def test_framed_json_from_another_producer(new_job, registry):
    payloads = (ROOT / "tests/fixtures/schema-registry-payloads.hex").read_text().split()
    registry.schemas += [{"schemaType": "JSON", "schema": "{}"}] * 7
    unasked, asked = (new_job(metrics_port=None, epsilon="inf", window=100) for _ in range(2))
    for job in (unasked, asked):
        job.send([("p1", bytes.fromhex(payload)) for payload in payloads])
    assert "give --format registry --schema-registry URL" in unasked.run()
    assert "300 readings, 0 rejected" in asked.run(format="registry", schema_registry=registry.url)
    (change,) = [event for event in asked.events() if event["type"] == "change_point"]
    assert (change["key"], change["index"], change["direction"]) == ("p1", 150, "up") and change["timestamp"]
