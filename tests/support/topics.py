"""Setting up and reading topics, with the Kafka clients themselves rather than the code under test."""

import json
import time
import uuid
from contextlib import suppress

import confluent_kafka as ck
from confluent_kafka.admin import AdminClient, NewPartitions, NewTopic, OffsetSpec
from kafka import KafkaAdminClient
from kafka.errors import KafkaError


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return result


class Topics:
    def __init__(self, address):
        self.address = address
        self.config = {"bootstrap.servers": address, "log_level": 0, "reconnect.backoff.max.ms": 200}
        self.admin = AdminClient(self.config)
        self._last_read = {}
        self._producer = None

    def create(self, partitions=1, name=None, **config):
        name = name or f"t-{uuid.uuid4().hex[:10]}"
        self.admin.create_topics([NewTopic(name, partitions, config=config)])[name].result(60)
        self._await(name, partitions)
        return name

    def renew(self, name):
        """Make a topic anew. An earlier run may have left it, on a broker that outlives the tests."""
        self._last_read.pop(name, None)
        with suppress(ck.KafkaException):
            self.admin.delete_topics([name])[name].result(30)
        wait_until(lambda: not self.admin.create_topics([NewTopic(name, 1)])[name].exception(30))
        self._await(name, 1)

    def grow(self, topic, partitions):
        self.admin.create_partitions([NewPartitions(topic, partitions)])[topic].result(60)
        self._await(topic, partitions)
        self._producer = None

    def _await(self, topic, partitions):
        """A partition is listed a moment before it is served, and a first write in between can be lost."""
        wait_until(lambda: len(self.admin.list_topics(topic, 10).topics[topic].partitions) == partitions)
        ends = {ck.TopicPartition(topic, number): OffsetSpec.latest() for number in range(partitions)}
        wait_until(lambda: not any(end.exception(30) for end in self.admin.list_offsets(ends).values()))

    def producer(self, **config):
        defaults = {"enable.idempotence": True, "linger.ms": 2, "queue.buffering.max.messages": 0}
        defaults["delivery.report.only.error"] = True
        return ck.Producer(self.config | defaults | config)

    def send(self, topic, messages, producer=None, seconds=60, **extra):
        """Messages are (key, value). A value that is not bytes or None is sent as JSON."""
        self._producer = self._producer or self.producer()
        producer = self._producer if producer is None else producer
        failures = []
        for key, value in messages:
            payload = value if value is None or isinstance(value, bytes) else json.dumps(value)
            producer.produce(
                topic, payload, key, on_delivery=lambda error, _: failures.append(error), **extra
            )
        assert producer.flush(seconds) == 0 and not failures, failures[:1]

    def read(self, topic):
        """The values now in a topic. Tests poll it, so it is read again only if its offsets have moved."""
        numbers = self.admin.list_topics(topic, 10).topics[topic].partitions
        offsets = [self._offsets(topic, numbers, end) for end in (OffsetSpec.earliest(), OffsetSpec.latest())]
        if self._last_read.get(topic, [None])[0] != offsets:
            self._last_read[topic] = offsets, self._read_whole(topic, numbers)
        return list(self._last_read[topic][1])

    def _offsets(self, topic, numbers, end):
        answers = self.admin.list_offsets({ck.TopicPartition(topic, number): end for number in numbers})
        return {place.partition: answer.result(30).offset for place, answer in answers.items()}

    def _read_whole(self, topic, numbers):
        consumer = ck.Consumer(
            self.config | {"group.id": "-", "enable.partition.eof": True, "fetch.wait.max.ms": 5}
        )
        consumer.assign([ck.TopicPartition(topic, number, ck.OFFSET_BEGINNING) for number in numbers])
        values, finished = [], set()
        while len(finished) < len(numbers):
            message = consumer.poll(30)
            if message.error():
                finished.add(message.partition())
            else:
                values.append(message.value())
        consumer.close()
        return values

    def events(self, topic):
        return [json.loads(value) for value in self.read(topic)]

    def committed(self, group):
        """The sum of a group's committed offsets."""
        admin = KafkaAdminClient(
            bootstrap_servers=self.address
        )  # librdkafka's can crash on a new coordinator
        try:
            return sum(place.offset for place in admin.list_group_offsets({group: None})[group].values())
        except KafkaError:  # a new broker's coordinator is still loading
            time.sleep(0.2)
            return self.committed(group)
        finally:
            admin.close()

    def expire(self, topic, before):
        for answer in self.admin.delete_records([ck.TopicPartition(topic, 0, before)]).values():
            answer.result(30)
