"""What the sink checks at the start, and how it tells a repeat. Leaving a `with` block stands for a crash."""

import json
import time
from contextlib import closing, contextmanager

import pytest
from kafka import KafkaConsumer

from cpd_flow.kafka import Connection, KafkaError, KafkaSink, Message, repeats
from cpd_flow.kafka.sink import TopicWriter


def events(*numbers, **extra):
    return [Message(b"key %d" % n, json.dumps({"id": f"id-{n}", **extra}).encode()) for n in numbers]


@pytest.fixture
def held(topics):
    return lambda topic: sorted(int(event["id"][3:]) for event in topics.events(topic))


@pytest.fixture
def started(topics, client):
    @contextmanager
    def start(topic, state=None):
        sink = KafkaSink(Connection(topics.address, client=client), topic, skip_repeats=True)
        with closing(sink.build("out", 0, 1)) as writer:
            if state is not None:
                writer.resume(state)
            yield writer

    return start


def test_a_replay_that_outlasts_a_snapshot_and_a_second_crash(topics, started, held):
    topic = topics.create(3)
    with started(topic) as writer:
        writer.write_batch(events(0, 1))
        state = writer.snapshot()
        writer.write_batch(events(2, 3, 4, 5))
    assert sum(state["offsets"].values()) == 2
    with started(topic, state) as writer:
        writer.write_batch(events(2, 6))
        state = writer.snapshot()
        writer.write_batch(events(3, 7))
    with started(topic, state) as writer:
        writer.write_batch(events(3, 4, 5, 7, 8, labels={"site": "renamed meanwhile"}))
    assert held(topic) == list(range(9))


def test_a_crash_before_any_snapshot_and_then_the_offsets_move_on(topics, started, held):
    topic = topics.create(2)
    with started(topic) as writer:
        writer.write_batch(events(0, 1, 2))
    with started(topic) as writer:
        writer.write_batch(events(0, 1, 2, 3))
        assert sum(writer.snapshot()["offsets"].values()) == 4
    assert held(topic) == [0, 1, 2, 3]


def test_expired_offsets_new_partitions_and_another_topic_s_state(topics, started, held):
    topic, other = topics.create(), topics.create()
    with started(topic) as writer:
        writer.write_batch(events(0))
        state = writer.snapshot()
        writer.write_batch(events(1, 2))
    topics.expire(topic, 2)
    topics.grow(topic, 2)
    topics.send(topic, [(m.key, m.value) for m in events(3)], partition=1)
    with started(topic, state) as writer:
        writer.write_batch(events(1, 2, 3, 4))
    assert held(topic) == [1, 2, 3, 4]

    topics.send(other, [(m.key, m.value) for m in events(0, 1)])
    for stale in (state, state | {"topic": other}):  # the second is of an earlier topic of that name
        with started(other, stale) as writer:
            writer.write_batch(events(0, 1))
    assert held(other) == [0, 1]


def test_a_write_of_the_killed_process_that_lands_late(topics, started, held):
    topic = topics.create()
    with started(topic) as writer:
        writer.write_batch(events(0))
        topics.send(topic, [(m.key, m.value) for m in events(1, 2)])
        writer.write_batch(events(1, 2, 3))
        assert writer.snapshot()["offsets"] == {0: 4}
    assert held(topic) == [0, 1, 2, 3]


def test_another_writer_s_open_transaction_and_junk_hide_nothing(topics, started):
    topic = topics.create()
    producer = topics.producer(**{"transactional.id": topic})
    producer.init_transactions(60)
    producer.begin_transaction()
    junk = [b'{"id": "\xff"}', b'{"id": 3}', b"[" * 5000, b"", None]
    topics.send(topic, [(None, value) for value in junk], producer=producer)
    for _ in range(2):
        with started(topic) as writer:
            writer.write_batch(events(0))
    producer.abort_transaction(60)
    with started(topic) as writer:  # the topic now ends with a marker
        writer.write_batch(events(0))
    assert topics.events(topic) == [{"id": "id-0"}]


def test_equal_messages_with_no_id_are_counted(topics, started):
    topic = topics.create()
    for count in (2, 3):
        with started(topic) as writer:
            writer.write_batch([Message(None, b"rejected")] * count)
    assert topics.read(topic) == [b"rejected"] * 3


def test_memory_is_bounded_and_strangers_are_forgotten(topics, started, held, monkeypatch, caplog):
    monkeypatch.setattr(repeats, "_MAX_REMEMBERED", 3)
    topic = topics.create()
    with started(topic) as writer:
        writer.write_batch(events(0))
        state = writer.snapshot()
        writer.write_batch(events(1, 2, 3, 4))
    with started(topic, state) as writer:
        writer.write_batch(events(1, 2))
        assert writer.snapshot()["offsets"] == {0: 2}
        monkeypatch.setattr(repeats, "_REPLAY_SECONDS", -1)
        writer.write_batch(events(5))
        assert writer.snapshot()["offsets"] == {0: 7}
    assert held(topic) == [0, 1, 1, 2, 3, 4, 5]
    assert "only the last 3 messages" in caplog.text


def test_a_plain_sink_skips_nothing_and_never_writes_a_negative_timestamp(topics, client):
    topic, before = topics.create(), time.time()
    for timestamp in (-1, -5, 0, 1234):
        with closing(KafkaSink(Connection(topics.address, client=client), topic).build("", 0, 1)) as writer:
            writer.write_batch([Message(b"a", b"on", timestamp=timestamp)])
    with closing(
        KafkaConsumer(topic, bootstrap_servers=topics.address, auto_offset_reset="earliest")
    ) as reader:
        *now, given = [next(reader).timestamp for _ in range(4)]
    assert given == 1234 and min(now) >= int(before * 1000)


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ({"max.message.bytes": "10"}, "max.message.bytes is only 10"),
        ({"cleanup.policy": "compact"}, "compacted"),
    ],
)
def test_a_topic_that_takes_no_message_is_refused_before_any(topics, client, config, cause):
    topic, connection = topics.create(**config), Connection(topics.address, client=client)
    with pytest.raises(KafkaError, match=f"cannot write to topic '{topic}': .*{cause}"):
        TopicWriter(connection, topic, skip_repeats=True, keyless=True)
    assert topics.read(topic) == []
