"""Faults of the disk, the state directory and a cluster. None may hang the worker or pass in silence."""

import resource
import shutil
import signal

import pytest

from tests.support.broker import free_port
from tests.support.commands import json_lines
from tests.support.flows import stepping
from tests.support.recovery import editing, leave_uncommitted
from tests.support.topics import wait_until

REPLAYING = "under other settings"
needs_prlimit = pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="it needs Linux's prlimit")


@pytest.fixture
def client():
    """Nothing here depends on the client."""
    return "librdkafka"


def two_addresses():
    return f"127.0.0.1:{free_port()},127.0.0.1:{free_port()}"


def test_a_crash_in_mid_snapshot_counts_nothing_twice(new_job, tmp_path):
    job = new_job(epsilon="inf", snapshot_interval="1h")
    job.send([("b", 0.0)] * 100)
    job.run()
    job.send([("a", 0.0)] * 200)
    later = shutil.copytree(job.state, tmp_path / "later")
    job.run(state_dir=later, group=f"{job.group}-later")
    leave_uncommitted(job.state / "snapshots", later / "snapshots")

    # A run in which the key's shard stays asleep. It is another topic, since a stop cannot be timed.
    assert "rows of a snapshot that the last run did not finish" in job.run(topic=job.topics.create())
    job.send([("a", 0.0)] * 100 + [("a", 1.0)] * 150)
    assert "450 readings" in job.run()
    assert job.events()[-1]["index"] == 300


def test_the_offsets_that_a_worker_stores_have_checksums(new_job):
    job = new_job()
    job.send([("a", 1.0)] * 77)
    job.run()
    with editing(job.state / "snapshots") as database:
        (blob,) = database.execute("SELECT ser_change FROM snaps WHERE step_id LIKE '%.kafka'").fetchone()
        assert b"K" + bytes([77]) in blob  # how pickle writes it
        flipped = blob.replace(b"K" + bytes([77]), b"K" + bytes([77 ^ 64]))
        database.execute("UPDATE snaps SET ser_change = ? WHERE step_id LIKE '%.kafka'", (flipped,))
    assert f"is damaged: the offset of {job.topic}/0 fails its checksum" in job.run(1)


@pytest.mark.parametrize("interval", ["1h", "0.3s"])
def test_a_state_directory_deleted_in_mid_run(new_job, interval):
    job = new_job(snapshot_interval=interval)
    worker = job.start().ready()
    shutil.rmtree(job.state)
    if interval == "1h":
        worker.process.terminate()
    log = worker.finish(1)
    assert "was deleted or replaced" in log.splitlines()[-1] and "last snapshot" not in log


@pytest.mark.parametrize("other", [{"window": 300}, {"max_keys": 1}], ids=str)
def test_a_replay_under_other_settings_is_refused(new_job, other):
    job = new_job(snapshot_interval="1h")
    job.send(stepping(2, 100, every=400))
    job.start().wait_for("readings", 200).kill()
    assert REPLAYING in job.run(1, **other)
    job.run()
    job.send(stepping(2, 100, every=400))
    assert REPLAYING not in job.run(window=400)


@needs_prlimit
@pytest.mark.parametrize("workers", [1, 2])
def test_a_full_disk_is_a_clear_error_and_loses_nothing(new_job, workers):
    job = new_job(workers=workers, log_format="json")
    worker = job.start(env={"RUST_BACKTRACE": "1"}).ready()
    resource.prlimit(worker.process.pid, resource.RLIMIT_FSIZE, (20_000, 20_000))
    job.send(stepping(20, 300, every=400))
    log = worker.finish(1)
    assert "panicked" not in log
    assert "cannot write a snapshot" in (last := json_lines(log)[-1]["message"]) and "disk is full" in last
    assert "6000 readings" in job.run()


LESS_SLACK = "from cpd_flow.worker.monitoring import health\nhealth._SLACK_SECONDS = 5"


def test_a_process_with_no_partitions_exits_when_its_peer_freezes(new_job, tmp_path):
    job = new_job(addresses=two_addresses(), outage_timeout=5, log_format="json")
    (tmp_path / "config.toml").write_text('secret_file = "overridden, with a warning"')
    idle = job.start(process_id=1, config=tmp_path / "config.toml", prelude=LESS_SLACK)
    idle.wait_for_log("waiting for process 0")
    reader = job.start().ready()
    assert "cpd_flow_lag{" not in idle.ready().get("/metrics")[1]

    reader.process.send_signal(signal.SIGSTOP)
    wait_until(lambda: idle.get("/healthz")[0] == 503, seconds=120)
    lines = [line["message"] for line in json_lines(idle.finish(1))]
    assert "ignoring secret_file" in lines[0] and "no snapshot for" in lines[-1]
    reader.process.send_signal(signal.SIGCONT)
    assert "another process exited" in json_lines(reader.finish(1))[-1]["message"]


# Each snapshot of the source takes half a second, however quick the machine is.
SLOW_SNAPSHOTS = """
import time
from cpd_flow.kafka.source.intake import Checkpoint
taken = Checkpoint.taken
Checkpoint.taken = lambda *arguments: (taken(*arguments), time.sleep(0.5))
"""


@pytest.mark.parametrize("processes", [1, 2])
def test_slow_snapshots_leave_most_of_the_time_for_reading(new_job, tmp_path, processes):
    job = new_job(snapshot_interval="0.1s", addresses=two_addresses() if processes > 1 else None)
    job.send(stepping(20, 3000, every=400))  # a hundred batches
    workers = [job.start(process_id=n, until_end=True, prelude=SLOW_SNAPSHOTS) for n in range(processes)]
    logs = [worker.finish() for worker in workers]
    assert logs[0].count("To keep most of the time for reading, they are now taken every") == 1
    assert sum(int(log.rsplit("snapshot: ")[-1].split()[0]) for log in logs) == 60_000
    with editing(job.state / "snapshots") as database:
        assert database.execute("SELECT commit_epoch FROM commits").fetchone()[0] < 25

    unbroken = new_job(topic=job.topic)
    unbroken.run()
    assert sorted(job.messages()) == sorted(unbroken.messages()) != []


def test_a_longer_interval_resumes_past_where_the_topic_ended_at_the_start(new_job):
    job = new_job(snapshot_interval="0.1s")
    worker = job.start(prelude=SLOW_SNAPSHOTS).ready()
    job.send(stepping(20, 500, every=400))
    worker.wait_for_log("they are now taken every")
    job.send(stepping(20, 50, every=400))
    assert "11000 readings" in worker.wait_for("readings", 11_000).stop()


def test_a_thread_from_before_the_worker_does_not_make_a_signal_fatal(new_job):
    job = new_job(snapshot_interval="1h")
    job.send([("a", 1.0)] * 7)
    agent = "import threading; threading.Thread(target=threading.Event().wait, daemon=True).start()"
    job.start(prelude=agent).wait_for("readings", 7).stop()
    assert job.topics.committed(job.group) == 7


def test_a_crash_in_native_code_is_not_silent(new_job):
    no_core_dump = "import resource; resource.setrlimit(resource.RLIMIT_CORE, (0, 0))"
    worker = new_job().start(prelude=no_core_dump).ready()
    worker.process.send_signal(signal.SIGABRT)
    assert "Fatal Python error: Aborted" in worker.finish(-signal.SIGABRT)


def test_an_upgrade_after_a_crash_publishes_nothing_until_it_is_told_to(new_job):
    job = new_job(epsilon="inf", snapshot_interval="1h")
    job.send([("a", 0.0)] * 300 + [("a", 1.0)] * 150)
    job.start().wait_for("events_total", 2).kill()
    job.send([("b", 0.0)] * 300 + [("b", 1.0)] * 150)
    upgraded = "from cpd_flow.worker.state import replays\nreplays.release = lambda: 'the next'"
    assert "Run that release once more" in job.run(1, prelude=upgraded).splitlines()[-1]
    assert "b" not in {event["key"] for event in job.events()}
    job.run()
    assert REPLAYING not in job.run(prelude=upgraded)
    assert sorted(event["key"] for event in job.events()) == ["a", "a", "b", "b"]
