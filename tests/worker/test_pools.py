"""Pools in the worker, on a real broker."""

import struct
import time

import numpy as np
import pytest

from cpd_flow.methods.pooled.scoring import code_of
from tests.support.broker import free_port
from tests.support.commands import SECRET, cpd_flow, json_lines
from tests.support.mixed_fleet import bytes_under
from tests.support.pages import first_not_printed
from tests.support.pools import AT_40, POOLED, contradictions, events_of, fleet, messages, told
from tests.support.report import data_of
from tests.support.topics import wait_until

OPTIONS = {
    "method": "pooled",
    "pool_by": "site",
    "every": "1h",
    "protect": "2h",
    "season": "4h",
    "window": None,
}


@pytest.fixture
def client():
    return "librdkafka"


def pooled_job(new_job, **options):
    return new_job(**{"partitions": 3, "epsilon": "inf", **OPTIONS, **options})


def faint_changes():
    """Their events would move if any member were left out of a bin."""
    values = fleet(size=40, bins=120, shift=-1.2)
    values[1::4, 80:] += 1.2
    values[np.random.default_rng(0).random(values.shape) < 0.05] = np.nan
    values[7, 30:] = np.nan
    return values


def in_order(events):
    return sorted(events, key=lambda event: event["detected_index"])


def test_a_backlog_and_the_live_stream_give_the_events_of_the_whole_series(new_job):
    values, live = faint_changes(), pooled_job(new_job)
    expected = [event.to_dict() for event in events_of(POOLED, values)]
    worker = live.start().ready()
    for first in range(0, 120, 3):
        live.send(messages(values[:, first : first + 3], first))
        time.sleep(0.1)
    wait_until(lambda: len(live.events()) >= len(expected))
    assert worker.metric("rejected_total") == 0 and len(expected) == 4
    worker.stop()
    backlog = pooled_job(new_job, topic=live.topic, client="kafka-python")
    backlog.run()
    assert in_order(live.events()) == in_order(backlog.events()) == expected


def test_a_partition_that_is_far_ahead_waits_for_the_others_in_a_cluster_that_is_then_rescaled(new_job):
    values, job = faint_changes(), pooled_job(new_job, max_per_snapshot=1500)
    job.send(sorted(messages(values[:, :70]), key=lambda message: message[0]))
    addresses = ",".join(f"127.0.0.1:{free_port()}" for _ in range(2))
    for worker in [job.start(addresses=addresses, process_id=n, until_end=True) for n in range(2)]:
        worker.finish()
    assert len(job.events()) == 2
    job.send(messages(values[:, 70:], 70))
    assert " 0 rejected" in job.run(workers=3)
    assert in_order(job.events()) == [event.to_dict() for event in events_of(POOLED, values)]


SAY_WHEN_EVENTS_ARE_HELD = """
from cpd_flow.operators.pools.step import PoolStep
close_due = PoolStep._close_due
def close_and_say(step, evidence):
    close_due(step, evidence)
    if step._outbox.events:
        print("events are held", flush=True)
PoolStep._close_due = close_and_say
"""


def test_kills_never_publish_an_event_that_is_then_contradicted_or_repeated(new_job):
    """The noise alone makes these pools alarm, so each replay would alarm elsewhere."""
    job = pooled_job(new_job, epsilon=4, false_alarm_every=3)
    job.options["summary_topic"] = job.output
    values = fleet(bins=400, shift=0)
    job.send(messages(values[:, :80]))
    unsaved = job.start(snapshot_interval="1h", prelude=SAY_WHEN_EVENTS_ARE_HELD).ready()
    unsaved.wait_for("readings", 8000).wait_for_log("events are held")
    assert unsaved.metric("readings") == 8000 and unsaved.metric("events") == 0
    unsaved.kill()
    assert job.events() == []
    for first in range(80, 400, 80):
        job.send(messages(values[:, first : first + 80], first))
        worker = job.start(snapshot_interval=0.1, prelude=SAY_WHEN_EVENTS_ARE_HELD).ready()
        if first % 160:
            worker.wait_for("events", 1)
        else:
            worker.wait_for_log("events are held")  # to be killed before or just after they are stored
        worker.kill()
    job.run()
    assert sum(one["type"] == "summary" for one in job.events()) == 5 * (399 - 4)
    assert len(told(job.events())) > 10 and contradictions(job.events()) == []


def test_status_a_check_and_forget(new_job, tmp_path):
    job, values = pooled_job(new_job, epsilon=100, member_by="owner"), 500 + fleet(bins=50)
    job.send([(key, {**message, "owner": f"owner of {key}!"}) for key, message in messages(values)])
    job.send(
        [
            ("stray", {"value": 1, "timestamp": 1_772_500_000}),
            ("erased", {**messages(values)[-1][1], "site": "Private Road", "owner": "Jones"}),
        ]
    )
    log = job.run()
    assert told(job.events()) == [("site=south", "down", AT_40)]
    assert "key 'stray' is in no pool" in log and "pool 'site=Private Road': It has 1 member" in log
    stated = """The pools need attention.
        4 of 5 pools can alarm.
        site=south watching 25 members Its level went down at ...
        site=Private Road learning 1 member It has 1 member, and ..."""
    assert first_not_printed(stated, cpd_flow("status", state_dir=job.state).stdout) is None
    assert "went down at" in cpd_flow("status", state_dir=job.state, key="site=south").stdout
    assert "counts towards its pool" in cpd_flow("status", state_dir=job.state, key="m0").stdout

    def check(**changes):
        return cpd_flow("run", check=True, env={"CPD_FLOW_SECRET": SECRET}, **job.options | changes).stderr

    assert "all the keys of one owner, in any span of 2h" in check() and "start again" not in check(
        lateness="3h"
    )
    assert "every pool would start again, and be blind for about 7 bins" in check(epsilon=50)

    def traces():
        everything = b"".join(bytes_under(job.state).values())
        codes = [struct.pack("q", code_of(name)) for name in ("erased", "Jones", "m6", "owner of m6!")]
        readings = [struct.pack("d", value) for value in values[6, -5:] if (values == value).sum() == 1]
        return [one for one in (b"Private Road", b"Jones", b"of m6!", *codes, *readings) if one in everything]

    assert len(traces()) >= 8
    cpd_flow("forget", key=["erased", "m6"], state_dir=job.state)
    assert traces() == []
    job.send(
        [(key, {**message, "owner": f"owner of {key}!"}) for key, message in messages(values[:6, :9], 50)]
    )
    job.run()
    pools = json_lines(cpd_flow("status", state_dir=job.state, key="site=*", json=True).stdout)
    assert [one["key"] for one in pools] == ["site=east", "site=north", "site=south", "site=west"]


def test_the_town_that_feed_writes_is_found_and_drawn(new_job, tmp_path):
    town = {"pool_by": "feeder", "protect": "1d", "season": "1d", "epsilon": 4}
    job = pooled_job(new_job, **town)
    assert (
        "feeder=south goes down at bin 106"
        in cpd_flow(
            "feed", town=True, brokers=job.topics.address, topic=job.topic, client="librdkafka"
        ).stdout
    )
    job.run(false_alarm_every=1e7, summary_topic=job.output)
    assert told(job.events()) == [
        ("feeder=south", "down", pytest.approx(106, abs=6)),
        ("feeder=south", "up", pytest.approx(140, abs=6)),
    ]
    env = {f"CPD_FLOW_{name.upper()}": str(value) for name, value in (OPTIONS | town).items() if value}
    cpd_flow("events", brokers=job.topics.address, topic=job.output, report=tmp_path / "page.html", env=env)
    data = data_of((tmp_path / "page.html").read_text())
    assert [len(one["levels"]) for one in data["sensors"]] == [167 - 24] * 5


def test_pumps_and_homes_share_a_worker_and_lost_readings_are_told_of(new_job, tmp_path):
    (config := tmp_path / "mixed.toml").write_text(
        '[[sensors]]\nmatch = "pump-*"\nmethod = "adaptive"\nepsilon = 3'
    )
    job, start = pooled_job(new_job, config=config, epsilon=100), 1_772_323_200
    flow = np.random.default_rng(0).normal(20, 1, 1500) + 9 * (np.arange(1500) >= 1000)
    job.send([("pump-1", {"value": value, "timestamp": start + n}) for n, value in enumerate(flow.tolist())])
    job.send(messages(fleet()))
    worker = job.start().ready()
    wait_until(lambda: len(told(job.events())) == 2)
    assert sorted(told(job.events())) == [
        ("pump-1", "up", pytest.approx(1000, abs=20)),
        ("site=south", "down", AT_40),
    ]
    assert worker.metric("rejected_total") == 0
    job.send(
        [(f"fast {n}", {"value": 1, "timestamp": time.time() + 4e7, "site": "east"}) for n in range(3000)]
    )
    wait_until(lambda: worker.metric('pool_lost_ratio{cause="in_the_future"}') > 0.3)
    worker.stop()
    assert "were stamped far in the future" in cpd_flow("status", state_dir=job.state).stdout
    said = cpd_flow("run", check=True, env={"CPD_FLOW_SECRET": SECRET}, **job.options).stderr
    assert (
        "epsilon = 100 covers all the readings of a member" in said
        and "epsilon = 3 covers any reading" in said
    )
    assert "gets the sum of the two" in said and "start again" not in said
