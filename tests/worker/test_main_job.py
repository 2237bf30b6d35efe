"""Readings in, events out."""

import json
from collections import defaultdict

import pytest

from tests.support.commands import cpd_flow, json_lines
from tests.support.flows import stepping


@pytest.mark.usually_on("librdkafka")
def test_two_hundred_sensors_on_eight_partitions(new_job, topics, client):
    job = new_job(partitions=8, epsilon=2, window=None, snapshot_interval=None)
    fed = cpd_flow(
        "feed", brokers=topics.address, client=client, topic=job.topic, sensors=200, readings=1500, json=True
    )
    truth = {line["key"]: line for line in json_lines(fed.stdout)}
    assert len(truth) == 100
    assert "300000 readings, 0 rejected" in job.run()

    found = defaultdict(list)
    for event in job.events():
        found[event["key"]].append(event)
    hits = 0
    for key, true in truth.items():
        match found[key]:
            case [{"type": "alarm"} as alarm, {"type": "change_point"} as change, *_]:
                assert change["alarm_id"] == alarm["id"]
                hits += (
                    abs(change["index"] - true["index"]) <= 50 and change["direction"] == true["direction"]
                )
    assert hits >= 97
    assert len(found.keys() - truth.keys()) <= 2


@pytest.mark.usually_on("kafka-python")
def test_a_file_gives_the_same_changes_through_feed_and_run(new_job, topics, client, tmp_path):
    path = tmp_path / "pump.csv"
    rows = (
        f"2020-03-09 10:{i // 60:02}:{i % 60:02};{value};1\n"
        for i, (_, value) in enumerate(stepping(1, 1500, 600))
    )
    path.write_text("datetime;Flow rate;other\n" + "".join(rows))
    job = new_job(epsilon="inf")
    job.options["topic"] = topic = f"{job.topic}-made-by-feed"
    cpd_flow("feed", path, value="Flow rate", brokers=topics.address, client=client, topic=topic)
    assert "NOT PRIVATE" in job.run()

    direct = json_lines(
        cpd_flow("detect", path, value="Flow rate", epsilon="inf", window=200, json=True).stdout
    )
    no_ids = {"id": "", "alarm_id": ""}
    assert [event | no_ids for event in job.events()] == [event | no_ids for event in direct]
    assert (direct[1]["index"], direct[1]["timestamp"]) == (600, "2020-03-09T10:10:00Z")


@pytest.mark.usually_on("librdkafka")
def test_topics_fields_arrays_and_settings_by_pattern(new_job, topics, tmp_path):
    job, second = new_job(), topics.create(3)
    step = [0.0] * 300 + [9.0] * 300
    job.send([(None, {"id": "a", "data": {"t": str(value), "p": 1}}) for value in step])
    topics.send(
        second,
        [("b", {"id": "b", "data": {"t": step[i : i + 50], "p": [1] * 50}}) for i in range(0, 600, 50)],
    )
    config = tmp_path / "config.toml"
    config.write_text('key = "id"\nvalue = ["data.t", "data.p"]\n[[sensors]]\nmatch = "b/*"\nepsilon = inf\n')
    log = job.run(config=config, topic=[job.topic, second], log_format="json")
    changes = {e["key"]: e for e in job.events() if e["type"] == "change_point"}
    assert {key: e["epsilon"] for key, e in changes.items()} == {"a/data.t": 4.0, "b/data.t": None}
    assert changes["b/data.t"]["index"] == 300
    assert "2400 readings" in [json.loads(line) for line in log.splitlines()][-1]["message"]
