"""Silences, labels and `max_keys` in the worker."""

import time

import pytest

from tests.support.commands import cpd_flow
from tests.support.relay import Relay
from tests.support.topics import wait_until

CONFIG = """
[[sensors]]
match = "hourly*"
silent_after = "2h"

[[sensors]]
match = "pump-*"
labels = { site = "north", line = 4 }
"""

AN_HOUR_LATER = """
import time
time.time = lambda real=time.time: real() + 3600
time.monotonic = lambda real=time.monotonic: real() + 3600
"""


def outline(job):
    return [(event["key"], event["type"]) for event in job.events()]


def keep_sending(job, key, until):
    wait_until(lambda: (job.send([(key, 1.0)]), until())[1])


def for_seconds(seconds):
    deadline = time.monotonic() + seconds
    return lambda: time.monotonic() > deadline


@pytest.mark.usually_on("librdkafka")
def test_a_quiet_topic_gives_labelled_silences_and_a_crash_loses_no_return(new_job, tmp_path):
    (tmp_path / "c.toml").write_text(CONFIG)
    job = new_job(partitions=3, config=tmp_path / "c.toml", silent_after="2s", label="model")
    job.send([(key, {"value": 1.0, "model": "x9"}) for key in ("pump-1", "fan", "hourly")])
    worker = job.start(snapshot_interval="1h").wait_for('events_total{type="silent"}', 2)
    fan, pump = sorted(wait_until(lambda: job.events()[1:] and job.events()), key=lambda event: event["key"])
    assert (fan["labels"], pump["labels"]) == ({"model": "x9"}, {"model": "x9", "site": "north", "line": "4"})
    assert "'pump-1': went silent" in worker.log
    worker.kill()

    job.send([("pump-1", {"value": 1.0, "timestamp": "2030-01-01T00:00:00Z"})])
    worker = job.start().ready()
    keep_sending(job, "pump-1", for_seconds(5))
    job.send([("fan", 1.0)])
    keep_sending(job, "pump-1", lambda: len(job.events()) >= 4)
    assert "0 alarms, 0 change-points" in worker.stop()
    assert outline(job)[2:] == [("pump-1", "resumed"), ("fan", "resumed")]
    first, second = job.events()[2:]
    assert (first["silent_id"], second["silent_id"]) == (pump["id"], fan["id"])
    assert first["resumed_at"] == "2030-01-01T00:00:00Z"


@pytest.mark.parametrize("client", ["librdkafka"])
def test_neither_an_outage_nor_a_stop_is_a_silence(new_job, topics):
    with Relay(topics.address) as relay:
        job = new_job(brokers=relay.address, silent_after="4s", workers=2, partitions=2)
        worker = job.start().ready()
        keep_sending(job, "a", lambda: worker.metric("readings") > 5)
        relay.cut()
        outlasts_silent_after = for_seconds(4)
        wait_until(lambda: worker.metric("kafka_up") == 0 and outlasts_silent_after())
        relay.down = False
        before = worker.metric("readings")
        keep_sending(job, "a", lambda: worker.metric("readings") > before)
        keep_sending(job, "a", for_seconds(2))
        worker.stop()
        worker = job.start(prelude=AN_HOUR_LATER).ready()
        keep_sending(job, "a", for_seconds(2))
        assert outline(job) == []
        assert wait_until(lambda: outline(job)) == [("a", "silent")]


@pytest.mark.parametrize("client", ["librdkafka"])
def test_a_replay_admits_the_keys_that_the_first_pass_did(new_job, topics):
    job = new_job(partitions=2, max_keys=20, snapshot_interval="1h", rejected_topic=topics.create())
    worker = job.start().ready()
    step = [float(n >= 200) for n in range(400)]
    job.send([("other", 1.0)] * 5000, partition=1)  # so that a replay comes to this partition's keys last
    job.send([(f"early-{n}", step) for n in range(15)], partition=1)
    worker.wait_for("live_keys", 16)
    job.send([(f"late-{n}", step) for n in range(30)], partition=0)
    worker.wait_for('rejected_total{reason="too_many_keys"}', 26 * 400)
    wait_until(lambda: len(job.events()) == 2 * 19)
    worker.kill()
    first = job.messages()
    assert "10400 rejected" in job.run()
    assert job.messages() == first
    assert {key for key, _ in outline(job) if "late" in key} == {f"late-{n}" for n in range(4)}


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('[[sensors]]\nmatch = "*"\nlabels = "north"', "table 1: labels must give names and their text"),
        ('[[sensors]]\nmatch = "*"\nsilent_after = "soon"', "table 1: silent_after is not valid"),
        ('value = "fields.*"\nlabel = "fields.site"', "labels are published"),
        ('summary_topic = "in"', "'in' is both read and written"),
    ],
)
def test_bad_options_are_refused(tmp_path, text, complaint):
    (tmp_path / "c.toml").write_text(text)
    done = cpd_flow(
        "run", code=2, config=tmp_path / "c.toml", check=True, topic="in", output_topic="out", epsilon=1
    )
    assert complaint in " ".join(done.stderr.split())


@pytest.mark.usually_on("librdkafka")
def test_stalled_keys_and_clocks_that_were_set_back_are_in_the_metrics(new_job):
    job = new_job(every="1s")
    times = {"stuck": [5] * 300, "ahead": [1, 2, 9e8, 4, 5, 6, 7]}
    job.send([(key, {"value": 1, "timestamp": 1e9 + time}) for key, own in times.items() for time in own])
    worker = job.start().wait_for("clock_setbacks_total", 1).wait_for("stalled_keys", 1)
    assert "key 'stuck' is not being watched" in worker.stop()
    assert job.start().ready().wait_for("stalled_keys", 1).metric("clock_setbacks_total") == 0
