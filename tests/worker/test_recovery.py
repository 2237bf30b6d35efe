"""A crash loses nothing and spends no extra privacy: the output is that of an unbroken run."""

import random
import shutil
import signal
import sqlite3
import time
from contextlib import closing

import pytest

from tests.support.broker import free_port
from tests.support.flows import stepping
from tests.support.topics import Topics, wait_until


def unbroken(new_job, job, **options):
    reference = new_job(topics=job.topics, topic=job.topic, **options)
    reference.run()
    messages = reference.messages()
    assert len(messages) == len(set(messages)) >= 2
    return sorted(messages)


def snapshots(job):
    with closing(sqlite3.connect(f"file:{job.state}/snapshots/part-0.sqlite3?mode=ro", uri=True)) as store:
        return store.execute("SELECT COUNT(*) FROM snaps").fetchone()[0]


def pending_events(job):
    return [event["type"] for event in job.events() if event["key"] == "pending"]


@pytest.mark.usually_on("kafka-python")
@pytest.mark.real_identities
def test_twenty_kills(new_job, tmp_path):
    config = tmp_path / "config.toml"
    config.write_text('[[sensors]]\nmatch = "pending"\nepsilon = inf')  # so that its alarm has a known place
    job, chance = new_job(partitions=4, config=config), random.Random(0)
    readings = stepping(20, 9000, every=400)

    # Before the first snapshot, with events already published.
    job.send(readings[:20_000])
    worker = job.start(snapshot_interval="1h")
    wait_until(job.messages)
    worker.kill()
    assert snapshots(job) == 0

    # Between an alarm and its change-point.
    job.send([("pending", value) for value in [0.0] * 200 + [1.0] * 55])
    worker = job.start()
    wait_until(lambda: pending_events(job))
    worker.kill()
    assert pending_events(job) == ["alarm"]
    job.send([("pending", 1.0)] * 100)

    # At random moments: some while starting, and most with readings arriving.
    rest = [readings[start : start + 400] for start in range(20_000, len(readings), 400)]
    for kill in range(18):
        worker = job.start() if kill % 6 == 5 else job.start().ready()
        for _ in range(chance.randint(2, 35)):
            job.send(rest.pop(0) if rest else [])
            time.sleep(0.02)  # the pace at which readings arrive
        worker.kill()
    job.send([reading for batch in rest for reading in batch])
    job.run()

    assert sum("skipping messages" in worker.log for worker in job.workers) >= 2, "too little was replayed"
    assert sorted(job.messages()) == unbroken(new_job, job, config=config, forked=False)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
@pytest.mark.usually_on("kafka-python")
def test_a_signal_saves_a_pending_alarm_for_the_other_client(new_job, client, number):
    job = new_job(epsilon="inf", snapshot_interval="1h")
    job.send([("a", value) for value in [0.0] * 200 + [1.0] * 55])
    worker = job.start().wait_for("readings", 255)
    worker.process.send_signal(number)
    worker.finish(0)
    assert [event["type"] for event in job.events()] == ["alarm"]
    assert job.topics.committed(job.group) == 255

    job.send([("a", 1.0)] * 50)
    assert "50 readings" in job.run(client="librdkafka" if client == "kafka-python" else "kafka-python")
    alarm, change = job.events()
    assert (change["alarm_id"], change["index"]) == (alarm["id"], 200)


@pytest.mark.usually_on("kafka-python")
def test_starting_at_the_end_keeps_what_came_while_down(new_job):
    """The first offsets and a generated secret are durable before anything is read."""
    job = new_job(start="latest", snapshot_interval="1h")
    job.send([("old", 1.0)] * 10)
    job.start(secret=None).ready().kill()
    job.send(stepping(2, 1000, every=400))
    worker = job.start(secret=None)
    wait_until(job.messages)
    worker.kill()
    assert "2000 readings" in job.run(secret=None)
    reference = new_job(topic=job.topic)
    reference.run(secret=(job.state / "secret").read_text())
    assert sorted(job.messages()) == sorted(reference.messages())
    assert job.state.stat().st_mode & 0o777 == 0o700
    assert not any(path.stat().st_mode & 0o077 for path in job.state.rglob("*"))


@pytest.mark.usually_on("kafka-python")
def test_a_broker_restart(new_job, own_broker):
    job = new_job(topics=Topics(own_broker.address), partitions=4)
    readings = stepping(20, 8000, every=400)
    worker = job.start().ready()
    job.send(readings[:100_000])
    own_broker.stop()
    try:
        wait_until(lambda: (worker.get("/readyz")[0], worker.metric("kafka_up")) == (503, 0))
        assert worker.get("/healthz")[0] == 200
    finally:
        own_broker.start()
    job.send(readings[100_000:])
    worker.wait_for("readings", len(readings)).ready().stop()
    assert sorted(job.messages()) == unbroken(new_job, job)


@pytest.mark.usually_on("librdkafka")
def test_rescaling_from_one_process_to_two_and_back(new_job):
    job = new_job(partitions=4)
    readings = stepping(40, 3000, every=400)
    job.send(readings[:30_000])
    job.run()

    def cluster():
        addresses = f"127.0.0.1:{free_port()},127.0.0.1:{free_port()}"
        return [job.start(addresses=addresses, process_id=number) for number in (0, 1)]

    # One process is killed, and the other must exit rather than hang.
    job.send(readings[30_000:60_000])
    first, second = cluster()
    first.wait_for("readings", 1), second.wait_for("readings", 1)
    second.kill()
    first.finish(1)

    # A signal to one process stops both cleanly.
    job.send(readings[60_000:90_000])
    first, second = cluster()
    wait_until(lambda: job.topics.committed(job.group) == 90_000)
    second.stop(), first.finish(0)

    job.send(readings[90_000:])
    assert "30000 readings" in job.run(workers=2, max_per_snapshot=5000)
    assert sorted(job.messages()) == unbroken(new_job, job)


@pytest.mark.usually_on("kafka-python")
def test_processes_with_different_settings_refuse_to_run(new_job):
    job = new_job(partitions=2, addresses=f"127.0.0.1:{free_port()},127.0.0.1:{free_port()}")
    workers = [job.start(), job.start(process_id=1, epsilon=3)]
    assert all(worker.process.wait(60) for worker in workers)
    assert "differ in their settings" in workers[0].log + workers[1].log


@pytest.mark.usually_on("kafka-python")
def test_a_failed_delivery_stops_the_worker_and_loses_nothing(new_job, topics):
    job = new_job(snapshot_interval="10ms")
    job.send(stepping(2, 1000, every=400))
    assert "cannot write to topic" in job.run(1, output_topic=topics.create(**{"max.message.bytes": "210"}))
    job.run()
    assert sorted(job.messages()) == unbroken(new_job, job)


@pytest.mark.usually_on("librdkafka")
def test_changed_settings_and_topics(new_job, topics):
    job, other = new_job(), topics.create()
    job.send(stepping(70, 10, every=400))
    job.run()
    assert "settings changed for 70 keys" in job.run(window=300, topic=other)
    job.send([("s0", 1.0)])
    log = job.run(window=300)
    assert "settings changed" not in log and " 1 readings" in log
    assert "settings changed for 70 keys" in job.run(window=300, value="another_field")


@pytest.mark.usually_on("kafka-python")
def test_a_second_worker_on_one_directory_is_refused(new_job):
    job = new_job()
    first = job.start().ready()
    assert "another worker is using" in job.run(1)
    first.stop()


@pytest.mark.usually_on("librdkafka")
def test_a_cluster_reading_to_the_end_stops_on_one_signal_and_then_finishes(new_job):
    """Its processes are not forks, so they must agree though each hashes text in its own way."""
    addresses = f"127.0.0.1:{free_port()},127.0.0.1:{free_port()}"
    job = new_job(partitions=2, until_end=True, addresses=addresses, forked=False)
    job.send(stepping(20, 2000, every=400))
    first, second = (job.start(process_id=number, max_per_snapshot=10) for number in (0, 1))
    first.wait_for_log("pausing until the next snapshot")
    second.wait_for("readings", 1).stop()
    first.finish(0)
    for worker in [job.start(process_id=number) for number in (0, 1)]:
        worker.finish(0)
    assert job.topics.committed(job.group) == 40_000


@pytest.mark.usually_on("kafka-python")
def test_kills_leave_an_adaptive_workers_events_and_summaries_byte_for_byte_the_same(new_job, topics):
    """Each replay also writes to fresh topics, where no skipping of repeats can hide a difference."""
    adaptive = {"method": "adaptive", "window": None, "watch": "any"}
    job, readings = new_job(partitions=2, **adaptive), stepping(8, 3000, every=700)

    def outputs():
        return {"output_topic": topics.create(), "summary_topic": topics.create()}

    def read(written):
        return {name: sorted(topics.read(topic)) for name, topic in written.items()}

    # A snapshot in mid-block, and then a run that publishes and never takes one.
    kept, replayed, reference = outputs(), outputs(), outputs()
    job.start(until_end=True, **kept).finish(seconds=600)  # the first start may have to compile
    job.send(readings[:8003])
    worker = job.start(**kept)
    wait_until(lambda: topics.committed(job.group) == 8003)
    worker.kill()
    before = read(kept)
    job.send(readings[8003:])
    worker = job.start(snapshot_interval="1h", **kept)
    wait_until(lambda: all(len(now) > len(before[name]) for name, now in read(kept).items()))
    worker.kill()

    job.run(state_dir=shutil.copytree(job.state, job.state.with_name("copy")), group=job.output, **replayed)
    assert "skipping messages" in job.run(**kept)
    new_job(topic=job.topic, **adaptive).run(**reference)
    expected = read(reference)
    assert read(kept) == expected
    assert {name: sorted(before[name] + again) for name, again in read(replayed).items()} == expected
