"""What `KafkaSource` emits beside payloads: the topic's id, timestamps, and word of its progress."""

import time
from contextlib import contextmanager

import pytest
from kafka import KafkaProducer

from cpd_flow.core.readings import CaughtUp
from cpd_flow.kafka import Connection, KafkaSource, Message
from cpd_flow.kafka.source import watcher
from tests.support.relay import Relay
from tests.support.topics import wait_until


def is_for_silences(item):
    return type(item) is CaughtUp and item.sweep is None


class Driven:
    """A source whose partitions are asked for items as Bytewax asks, but only when the test says so."""

    def __init__(self, source):
        self.parts = [source.build_part("in", name, None) for name in source.list_parts()]
        self.items = []

    def step(self):
        new = [item for part in self.parts for item in part.next_batch()]
        self.items += new
        return new

    def messages(self, count):
        def so_far():
            return [item for item in self.items if type(item) is Message]

        wait_until(lambda: (self.step(), len(so_far()) >= count)[1])
        return so_far()

    def caught_up(self):
        """The numbers of the partitions that the next marker names."""
        (marker, *_) = wait_until(lambda: [item for item in self.step() if is_for_silences(item)])
        return sorted(number for _, number in marker.partitions)

    def markers_in(self, seconds):
        first, deadline = len(self.items), time.monotonic() + seconds
        wait_until(lambda: (self.step(), time.monotonic() > deadline)[1])
        return [item for item in self.items[first:] if is_for_silences(item)]


@contextmanager
def driven(address, client, topic, **options):
    source = Driven(KafkaSource(Connection(address, client=client), topic, group=topic, **options))
    try:
        yield source
    finally:
        for part in source.parts:
            part.close()


def test_messages_carry_the_id_of_their_topic_on_both_clients(topics):
    def ids(topic):
        topics.send(topic, [("a", 1.0)], producer=topics.producer())
        found = set()
        for client in ("kafka-python", "librdkafka"):
            with driven(topics.address, client, topic) as source:
                found.add(source.messages(1)[0].topic_id)
        return found

    topic = topics.create()
    (first,) = ids(topic)
    topics.admin.delete_topics([topic])[topic].result(30)
    wait_until(lambda: topic not in topics.admin.list_topics(timeout=10).topics)
    (second,) = ids(topics.create(name=topic))
    assert len({0, first, second}) == 3


def test_a_record_with_no_timestamp_has_0_and_no_marker_comes_unasked(topics, client):
    topic, producer = topics.create(), KafkaProducer(bootstrap_servers=topics.address)
    for timestamp in (-1, 1234):
        producer.send(topic, b"1.5", b"a", timestamp_ms=timestamp).get(60)
    producer.close()
    with driven(topics.address, client, topic) as source:
        assert [message.timestamp for message in source.messages(2)] == [0, 1234]
        assert not source.markers_in(0.5) and len(source.items) == 2


@pytest.mark.usually_on("librdkafka")
def test_a_marker_follows_the_backlog_and_stops_with_the_broker(topics, client):
    topic = topics.create(2)
    topics.send(topic, [("a", 1.0)] * 6000, partition=0)
    with Relay(topics.address) as relay, driven(relay.address, client, topic, report_progress=True) as source:
        wait_until(lambda: source.caught_up() == [0, 1])
        assert sum(type(item) is Message for item in source.items) == 6000
        first = next(item for item in source.items if is_for_silences(item))
        assert (first.partitions, first.behind) == (((topic, 1),), ((topic, 0),))  # one did not wait
        assert [source.caught_up() for _ in range(3)] == [[0, 1]] * 3

        relay.cut()
        wait_until(lambda: source.caught_up() == [])
        assert not source.markers_in(1.5)
        relay.down = False
        assert source.caught_up() == [0, 1]
        assert (
            max([*filter(is_for_silences, source.items)][-1].seconds) < 0.5
        )  # the outage is not vouched for


@pytest.mark.usually_on("kafka-python")
def test_markers_come_on_a_topic_that_is_never_read_to_its_very_end(topics, client):
    topic, sent = topics.create(), 0
    with driven(topics.address, client, topic, report_progress=True) as source:
        stale = time.monotonic() + watcher._FRESH_SECONDS  # by when the empty topic's end no longer counts

        def marker_while_behind():
            nonlocal sent
            topics.send(topic, [("a", 1.0)] * 20)
            sent += 20
            marked = any(type(item) is CaughtUp and item.partitions for item in source.step())
            behind = sum(type(item) is Message for item in source.items) < sent
            return marked and behind and time.monotonic() > stale

        assert wait_until(marker_while_behind)


def test_an_open_transaction_is_warned_of_is_lag_and_holds_the_marker_back(
    topics, client, caplog, monkeypatch
):
    monkeypatch.setattr(watcher, "_HELD_SECONDS", 0.5)
    topic = topics.create(2)
    producer = topics.producer(**{"transactional.id": topic})
    producer.init_transactions(60)
    producer.begin_transaction()
    topics.send(topic, [("a", 1.0)] * 40, producer=producer, partition=0)
    with driven(topics.address, client, topic, report_progress=True) as source:
        wait_until(lambda: source.caught_up() and caplog.text)
        assert f"an open transaction has held {topic}/0 at offset 0" in caplog.text
        assert "40 offsets waiting" in caplog.text
        assert {item.partitions for item in source.items if is_for_silences(item)} == {((topic, 1),)}
        assert source.parts[0]._intake.lags() == {(topic, 0): 40, (topic, 1): 0}

        producer.commit_transaction(60)
        wait_until(lambda: source.caught_up() == [0, 1])
        assert sum(type(item) is Message for item in source.items) == 40
    assert caplog.text.count("an open transaction") == 1
