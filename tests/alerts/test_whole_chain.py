"""From a gateway's messages to a person's alerts, on real parts."""

import json
import time

import numpy as np
import pytest

from tests.support.receivers import Process
from tests.support.topics import wait_until

CONFIG = """
format = "line"
key = "device"
label = "site"
method = "adaptive"
epsilon = 2
silent_after = "8s"

[[sensors]]
match = "pump-7/*"
labels = { severity = "page" }
"""
START, STEP_AT = 1_772_359_200, 1500  # at 10:00 UTC, and 25 minutes later


class Gateway:
    """Each second is a message with a line for each pump. pump-7's flow falls, and pump-3 dies."""

    def __init__(self, job):
        self._job, self._noise, self.second = job, np.random.default_rng(0), 0

    def send(self, seconds):
        self._job.send([("gateway", self._message(self.second + more)) for more in range(seconds)])
        self.second += seconds

    def _message(self, second):
        pumps = [("pump-1", "south", 20.0), ("pump-7", "north", 32.0 if second < STEP_AT else 30.0)]
        pumps += [("pump-3", "south", 25.0)] if second < STEP_AT else []
        return "\n".join(
            f"pump,device={name},site={site} flow={self._noise.normal(level, 0.3):.3f} {START + second}"
            for name, site, level in pumps
        ).encode()

    def go_on_until(self, condition):
        """Slowly, so that the live pumps are heard and the stream stays short."""
        wait_until(lambda: (self.send(1), time.sleep(0.3), condition())[-1], 180)


@pytest.mark.parametrize("client", ["librdkafka"])
def test_a_step_and_a_dead_sensor_are_two_alerts_though_the_worker_is_killed(
    new_job, topics, alertmanager, tmp_path
):
    config, summaries = tmp_path / "config.toml", topics.create()
    config.write_text(CONFIG)
    job = new_job(partitions=2, config=config, epsilon=None, window=None, summary_topic=summaries)
    gateway = Gateway(job)
    gateway.send(1000)
    job.start(until_end=True).finish(seconds=600)  # it may have to compile the method

    reach = {"brokers": topics.address, "topic": job.output, "group": job.group}
    with Process(tmp_path, "notify", {}, config=config, alertmanager=alertmanager.url, **reach) as notify:
        notify.wait_for("delivering")
        worker = job.start(snapshot_interval="1h")  # so that all it publishes is replayed
        gateway.send(800)
        gateway.go_on_until(lambda: len(job.events()) >= 3)
        worker.kill()

        worker = job.start()
        gateway.go_on_until(lambda: worker.metric('events_total{type="change_point"}'))
        quiet_until = time.monotonic() + 10  # past `silent_after` again
        gateway.go_on_until(lambda: time.monotonic() > quiet_until)
        worker.stop()
        wait_until(lambda: topics.committed(f"{job.group}.notify.alertmanager") == len(job.events()))
        notify.stop()

    alarm, change, silent = sorted(job.events(), key=lambda event: event["type"])
    dead, stepped = alertmanager.firing()
    assert dead["labels"] == {
        "alertname": "SensorSilent", "key": "pump-3/flow", "site": "south",
        "event_id": silent["id"], "topic": job.output,
    }  # fmt: skip
    assert stepped["labels"] == {
        "alertname": "SensorChanged", "key": "pump-7/flow", "site": "north", "severity": "page",
        "watch": "level", "direction": "down", "event_id": alarm["id"], "topic": job.output,
    }  # fmt: skip
    assert dead["annotations"]["last_heard_at"] == "2026-03-01T10:24:59Z"
    assert "flow fell from about 3" in stepped["annotations"]["summary"]
    sizes = [float(stepped["annotations"][name]) for name in ("before", "after")]
    assert sizes == pytest.approx([32, 30], abs=0.3) and abs(change["index"] - STEP_AT) <= 20

    blocks = topics.read(summaries)
    assert len(set(blocks)) == len(blocks)
    sites = {(block["key"], block["labels"]["site"]) for block in map(json.loads, blocks)}
    assert sites == {("pump-1/flow", "south"), ("pump-3/flow", "south"), ("pump-7/flow", "north")}
