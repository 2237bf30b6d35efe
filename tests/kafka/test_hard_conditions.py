"""Records, links and pauses that once stopped a reader."""

import json
import signal
from contextlib import closing

import pytest
from kafka import KafkaProducer

from cpd_flow.kafka import Connection
from cpd_flow.kafka.clients import client_for, fetch_size
from tests.support.relay import Relay
from tests.support.topics import wait_until


def polls(address, client, partitions, count, most=600, seconds=60):
    """The (partition, offset, value) of each record, by poll."""
    found = []
    with closing(client_for(Connection(address, client=client)).consumer("unused")) as consumer:
        consumer.assign(dict.fromkeys(partitions, 0))

        def all_came():
            while polled := consumer.poll(most, 0):
                found.append([(r.partition, at, value) for r in polled for at, _, value, _ in r.rows()])
            return sum(map(len, found)) >= count

        wait_until(all_came, seconds)
    return found


def test_a_poll_is_bounded_in_bytes_even_straight_after_small_records(topics, client):
    topic, large = topics.create(), json.dumps({"value": [0] * 200_000}).encode()
    values = [b"1"] * 700 + [large] * 30 + [None] + [b"2"] * 700
    producer = topics.producer(**{"compression.type": "zstd"})
    topics.send(topic, [("a", value) for value in values], producer=producer)
    found = polls(topics.address, client, [(topic, 0)], len(values))
    assert [row[1:] for poll in found for row in poll] == list(enumerate(values))
    assert max(sum(value == large for *_, value in poll) for poll in found) == 2
    assert max(map(len, found)) > 300


def test_no_record_is_lost_or_read_twice_when_the_fetch_size_changes(topics, client, monkeypatch):
    def change_every_time(self, records, _):
        self.bytes = 50_000 - self.bytes if records else self.bytes

    monkeypatch.setattr(fetch_size.FetchSize, "note", change_every_time)
    topic = topics.create(3)
    for number in (0, 1):
        topics.send(topic, [("a", b"1")] * 1500, partition=number)
    found = polls(topics.address, client, [(topic, number) for number in range(3)], 3000)
    assert sorted(row[:2] for poll in found for row in poll) == [
        (n, at) for n in (0, 1) for at in range(1500)
    ]


def test_a_backlog_flows_on_a_slow_link(topics, client):
    """A fetch of either client's usual size would take this link over three minutes."""
    topic = topics.create(4)
    producer = topics.producer(**{"batch.num.messages": 10})
    topics.send(topic, [(f"s{number}", b"1" * 1000) for number in range(4500)], producer=producer)
    with Relay(topics.address, 20_000) as relay:
        found = polls(relay.address, client, [(topic, number) for number in range(4)], 30)
    assert 30 <= sum(map(len, found)) < 4500


def test_a_header_name_that_is_not_utf8(topics, client):
    class NotUtf8(str):
        def encode(self, *_):
            return b"\xff\xfe"

    topic = topics.create()
    with closing(KafkaProducer(bootstrap_servers=topics.address, linger_ms=100)) as producer:
        for value, name in [(b"1", "plain"), (b"2", NotUtf8("ab")), (b"3", "é")]:
            producer.send(topic, value, b"a", headers=[(name, b"x")])
        producer.flush(60)
    found = polls(topics.address, client, [(topic, 0)], 3)
    assert [row[1:] for poll in found for row in poll] == [(0, b"1"), (1, b"2"), (2, b"3")]


@pytest.mark.usually_on("kafka-python")
def test_a_pause_longer_than_the_outage_timeout_is_no_outage(new_job, topics, tmp_path):
    flag = tmp_path / "a minute has passed"
    skipping_a_minute = f"""
import os, time
time.monotonic = lambda real=time.monotonic: real() + 60 * os.path.exists({str(flag)!r})
"""
    job = new_job(outage_timeout=5)
    worker = job.start(prelude=skipping_a_minute).ready()
    worker.process.send_signal(signal.SIGSTOP)
    job.send([("a", 1.0)] * 10)
    flag.touch()
    worker.process.send_signal(signal.SIGCONT)
    wait_until(lambda: worker.metric("readings") == topics.committed(job.group) == 10)
    log = worker.stop()
    assert "Kafka" not in log and "cannot" not in log
