"""SIGHUP: a snapshot, and then the new config, in the same process."""

import signal
import socket
from pathlib import Path

import pytest

from tests.support.adaptive import step
from tests.support.broker import free_port
from tests.support.commands import SECRET
from tests.support.flows import stepping
from tests.support.topics import wait_until

REFUSED = "the new config was refused, and the old one stays: "


@pytest.fixture
def client():
    """Nothing here depends on the client."""
    return "librdkafka"


@pytest.fixture
def config(tmp_path):
    (tmp_path / "config.toml").write_text("window = 200")
    return tmp_path / "config.toml"


def hang_up(worker):
    worker.process.send_signal(signal.SIGHUP)


def test_new_settings_take_over_and_nothing_is_published_twice(new_job, config):
    job = new_job(config=config, window=None, epsilon="inf", snapshot_interval="1h", workers=2)
    job.send([("changed", value) for value in [0.0] * 200 + [1.0] * 120 + [9.0] * 30])
    job.send([("kept", value) for value in [0.0] * 200 + [1.0] * 55])
    worker = job.start().wait_for("readings", 605)

    config.write_text('window = 200\n[[sensors]]\nmatch = "changed"\nwindow = 100')
    hang_up(worker)
    worker.wait_for_log("with state in", times=2)
    assert job.topics.committed(job.group) == 605
    job.send([("kept", 1.0)] * 50 + [("changed", value) for value in [20.0] * 150 + [10.0] * 60])
    log = worker.wait_for("readings", 260).stop()

    assert "260 readings" in log.splitlines()[-1] and "settings changed for 1 keys" in log
    assert "replaying" not in log
    changes = [(e["key"], e["index"], e["direction"]) for e in job.events() if e["type"] == "change_point"]
    # Had the key kept its earlier readings, it would have found the steps to 9 and to 20.
    assert sorted(changes) == [("changed", 200, "up"), ("changed", 500, "down"), ("kept", 200, "up")]
    assert len(job.events()) == 6


def test_a_bad_config_is_logged_and_the_old_one_stays(new_job, topics, config, tmp_path):
    job, port = new_job(config=config, window=None), free_port()
    good = {"secret": SECRET, "metrics_port": port}
    good |= {name: str(job.options.pop(name)) for name in ("state_dir", "output_topic")}

    def write(**changes):
        config.write_text("".join(f"{name} = {value!r}\n" for name, value in (good | changes).items()))

    write()
    worker = job.start(secret=None, metrics_port=None)
    worker.port = port
    worker.ready()
    with socket.create_server(("127.0.0.1", free_port())) as busy:
        for cause, changes in {
            "no option 'windwo'": {"windwo": 5},
            "window 20 can detect nothing": {"window": 20},
            "the secret is not the one": {"secret": "another secret altogether"},
            "state_dir cannot change": {"state_dir": str(tmp_path / "elsewhere")},
            "cannot write to topic": {"output_topic": topics.create(**{"max.message.bytes": "100"})},
            "cannot serve metrics": {"metrics_port": busy.getsockname()[1]},
        }.items():
            write(**changes)
            hang_up(worker)
            assert REFUSED in worker.wait_for_log(cause).log.splitlines()[-1]
    assert worker.log.count("with state in") == 1

    # A restart for another reason keeps the old config too.
    config.write_text("not TOML")
    topics.grow(job.topic, 2)
    job.send([("a", 1.0)] * 7, partition=1)
    assert "7 readings" in worker.wait_for("readings", 7).stop()


def test_a_cluster_reloads_together_or_not_at_all(new_job, config, tmp_path):
    addresses = f"127.0.0.1:{free_port()},127.0.0.1:{free_port()}"
    job = new_job(partitions=2, window=None, snapshot_interval="1h", addresses=addresses)
    other_config = tmp_path / "other.toml"
    other_config.write_text(config.read_text())
    job.send(stepping(20, 100, every=400))
    first, second = job.start(config=config), job.start(config=other_config, process_id=1)
    wait_until(lambda: first.metric("readings") + second.metric("readings") == 2000)

    config.write_text("window = 300")
    hang_up(first)
    for worker in (first, second):
        worker.wait_for_log(REFUSED + "the processes of this cluster would differ")
    other_config.write_text("window = ")
    hang_up(first)
    first.wait_for_log(REFUSED + "process 1 cannot use its own")
    second.wait_for_log("not valid TOML")

    other_config.write_text("window = 300")
    hang_up(second)
    for worker in (first, second):
        worker.wait_for_log("with state in", times=2).ready()
    assert job.topics.committed(job.group) == 2000
    assert first.metric("live_keys") + second.metric("live_keys") == 20
    for log in (first.stop(), second.finish()):
        assert "settings changed for" in log and " 0 readings" in log.splitlines()[-1]


@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="it reads a signal mask from /proc")
def test_sighup_is_safe_while_starting_and_while_reloading(new_job):
    job = new_job(snapshot_interval="1h")
    job.send(stepping(5, 100, every=400))
    worker = job.start()
    status = Path(f"/proc/{worker.process.pid}/status")
    wait_until(lambda: int(status.read_text().split("SigBlk:")[1].split()[0], 16) & 1, seconds=20)
    assert "with state in" not in worker.log

    def reloaded_twice():
        assert worker.process.poll() is None, worker.log
        hang_up(worker)
        return worker.log.count("with state in") >= 3

    wait_until(reloaded_twice)
    assert "error" not in worker.stop()
    job.run()
    assert job.topics.committed(job.group) == 500


def test_an_adaptive_key_keeps_what_it_learned_when_late_and_epsilon_change(new_job):
    job, values = new_job(method="adaptive", window=None), step(0, 6).tolist()
    job.send([("a", value) for value in values[:1995]])
    job.run()
    job.send([("a", value) for value in values[1995:]])
    assert "settings changed" not in job.run(late="drop", epsilon=2)
    assert job.events()[-1]["index"] == pytest.approx(2000, abs=30)
    assert "settings changed for 1 keys" in job.run(late="drop", epsilon=2, value="other")
