"""What each client's consumer hands to the reader."""

import time

from cpd_flow.kafka import Connection
from cpd_flow.kafka.clients import client_for
from cpd_flow.kafka.source.watcher import patiently
from tests.support.topics import wait_until


def polled(topics, client, partitions, count):
    """(topic, partition, offset, value) of each record."""
    consumer, rows = client_for(Connection(topics.address, client=client)).consumer("unused"), []
    consumer.assign(dict.fromkeys(partitions, 0))

    def all_came():
        time.sleep(0.3)  # so that one poll spans several fetches
        for records in consumer.poll(1000, 0):
            rows.extend((records.topic, records.partition, at, value) for at, _, value, _ in records.rows())
        return len(rows) >= count

    try:
        wait_until(all_came)
    finally:
        consumer.close()
    return sorted(rows)


def test_records_keep_their_offsets_across_gaps(topics, client):
    topic = topics.create()
    producer = topics.producer(**{"transactional.id": topic})
    producer.init_transactions(60)
    for values in ([b"a", b"b"], [b"c"], [b"d", b"e"]):  # each commit's marker takes an offset
        producer.begin_transaction()
        topics.send(topic, [("key", value) for value in values], producer=producer)
        producer.commit_transaction(60)
    rows = polled(topics, client, [(topic, 0)], 5)
    assert [row[2:] for row in rows] == [(0, b"a"), (1, b"b"), (3, b"c"), (5, b"d"), (6, b"e")]


def test_topics_and_partitions_are_kept_apart(topics, client):
    names = [topics.create(), topics.create(), topics.create(), topics.create(2)]
    partitions = [*((name, 0) for name in names), (names[-1], 1)]
    expected = [(*p, offset, f"{p} {offset}".encode()) for p in partitions for offset in range(3)]
    for topic, partition, _, value in expected:
        topics.send(topic, [("key", value)], partition=partition)
    assert polled(topics, client, partitions, len(expected)) == sorted(expected)


def test_a_groups_offsets_and_notes_come_back(topics, client):
    topic, admin = topics.create(2), client_for(Connection(topics.address, client=client)).admin()
    partitions = [(topic, 0), (topic, 1)]
    assert patiently(lambda: admin.committed(topic, partitions), 60) == {}
    admin.commit(topic, {(topic, 1): (7, "a note")})
    assert admin.committed(topic, partitions) == {(topic, 1): (7, "a note")}
    assert topics.committed(topic) == 7
    admin.close()
