"""Kafka as it is run in earnest."""

import subprocess

import pytest

from cpd_flow.kafka import Connection, KafkaSource
from tests.support import broker as brokers
from tests.support.flows import stepping
from tests.support.relay import Relay
from tests.support.topics import Topics, wait_until


@pytest.mark.usually_on("librdkafka")
def test_every_compression(new_job, topics):
    job = new_job()
    for codec in ("gzip", "snappy", "lz4", "zstd"):
        job.send([(codec, {"value": 1.5})] * 300, producer=topics.producer(**{"compression.type": codec}))
    assert "1200 readings, 0 rejected" in job.run()


@pytest.mark.usually_on("kafka-python")
def test_only_committed_records_are_read_and_markers_are_passed(new_job, topics):
    job = new_job()
    producer = topics.producer(**{"transactional.id": job.topic})
    producer.init_transactions(60)
    for count, finish in [(5, "commit"), (70, "abort"), (3, "commit"), (90, "abort"), (40, None)]:
        producer.begin_transaction()
        job.send([("a", 1.0)] * count, producer=producer)
        if finish:
            getattr(producer, f"{finish}_transaction")(60)
    assert " 8 readings" in job.run()
    assert topics.committed(job.group) == 5 + 70 + 3 + 90 + 4

    worker = job.start().ready()
    producer.commit_transaction(60)
    wait_until(lambda: topics.committed(job.group) == 172 + 41)
    assert (worker.metric("readings"), worker.metric("lag")) == (40, 0)


@pytest.mark.usually_on("kafka-python")
def test_group_offsets_wait_for_a_snapshot_to_be_durable(topics, client):
    """It plays Bytewax's part. Closing commits at once, so whatever the source would commit is seen."""
    topic = topics.create()
    source = KafkaSource(Connection(topics.address, client=client), topic, group=topic)
    part = source.build_part("in", source.list_parts()[0], None)

    def read(count):
        topics.send(topic, [("a", 1.0)] * count)
        messages = []
        wait_until(lambda: messages.extend(part.next_batch()) or len(messages) == count)

    read(10)
    assert part.snapshot() == 10
    read(90)  # being asked for more says that the snapshot is durable
    assert part.snapshot() == 100
    part.close()
    assert topics.committed(topic) == 10


@pytest.mark.usually_on("kafka-python")
def test_an_expired_offset_is_never_silent(new_job, topics):
    job = new_job()
    job.send([("a", 1.0)] * 10)
    job.run()
    job.send([("a", 1.0)] * 100)
    topics.expire(job.topic, 50)
    assert f"offset 10 of {job.topic}/0 has expired: 40 offsets" in job.run(1)
    log = job.run(on_expired="earliest")
    assert "has expired" in log and " 60 readings" in log


@pytest.mark.usually_on("librdkafka")
def test_an_offset_that_expires_while_reading(new_job, topics, tmp_path, client):
    """Small fetches and a small allowance hold the worker far behind the end."""
    job, config = new_job(), tmp_path / "config.toml"
    small = {
        "kafka-python": "max_partition_fetch_bytes = 1000",
        "librdkafka": '"max.partition.fetch.bytes" = 1000\n"queued.min.messages" = 100',
    }[client]
    config.write_text(f"[client_options]\n{small}\n")
    job.send([("a", 1.0)] * 50_000, producer=topics.producer(**{"batch.num.messages": 50}))
    worker = job.start(config=config, workers=2, max_per_snapshot=100, on_expired="earliest").wait_for(
        "readings", 1
    )
    topics.expire(job.topic, 49_900)
    wait_until(lambda: topics.committed(job.group) == 50_000)
    assert 0 < worker.metric("expired_offsets") == 50_000 - worker.metric("readings")
    assert "has expired" in worker.stop()


@pytest.mark.usually_on("librdkafka")
def test_added_partitions_are_read_whole_and_a_moved_key_is_noticed(new_job, topics):
    job = new_job(start="latest")
    worker = job.start().ready()
    job.send([("a", 1.0)] * 7, partition=0)
    worker.wait_for("readings", 7)
    topics.grow(job.topic, 2)
    job.send([("a", 1.0)] * 30, partition=1)
    wait_until(lambda: topics.committed(job.group) == 37)
    assert (worker.ready().metric("readings"), worker.metric("partition_moves")) == (30, 1)
    log = worker.stop()
    assert "partitions were added" in log
    assert f"'a' came from another partition and then from {job.topic}/1" in log


@pytest.mark.usually_on("kafka-python")
def test_tls_and_scram_and_what_goes_wrong_with_them(new_job, broker, tmp_path):
    topics, key = Topics(broker.address), tmp_path / "key.pem"
    export = [
        "-in",
        broker.store,
        "-passin",
        f"pass:{brokers.PASSWORD}",
        "-nocerts",
        "-nodes",
        "-out",
        key,
    ]
    subprocess.run(["openssl", "pkcs12", *export], check=True)
    source = topics.create()
    topics.send(source, stepping(1, 600, every=400))
    trusted = {"tls_ca_file": broker.certificate}
    scram = {
        "brokers": broker.scram_address,
        "sasl_mechanism": "SCRAM-SHA-512",
        "sasl_username": brokers.USER,
    }
    mutual = {"brokers": broker.tls_address, "tls_cert_file": broker.certificate, "tls_key_file": key}

    def start(password=None, **options):
        job = new_job(topics=topics, topic=source, until_end=True, log_level="debug")
        return job, job.start(env={"CPD_FLOW_SASL_PASSWORD": password or ""}, **options)

    for job, worker in [start(brokers.PASSWORD, **scram, **trusted), start(**mutual, **trusted)]:
        assert brokers.PASSWORD not in worker.finish(0)
        assert len(job.events()) == 2

    failing = {
        "authentication failed": start("wrong-password-2846", **scram, **trusted),
        "certificate was not accepted": start(brokers.PASSWORD, **scram, tls=True),
        "nothing listens there": start(brokers=f"127.0.0.1:{brokers.free_port()}"),
        "the listener speaks PLAINTEXT": start(brokers=broker.tls_address),
        "topic 'no-such-input' does not exist": start(topic="no-such-input"),
        "topic 'no-such-output' does not exist": start(output_topic="no-such-output"),
    }
    for cause, (_, worker) in failing.items():
        log = worker.finish(1)
        assert cause in log.splitlines()[-1]
        assert "wrong-password" not in log and brokers.PASSWORD not in log and "Traceback" not in log


def test_a_broker_that_stays_out_of_reach_is_an_exit(new_job, topics):
    with Relay(topics.address) as relay:
        worker = new_job(brokers=relay.address, outage_timeout=5).start().ready()
        relay.cut()
        assert "no contact with Kafka for 5 s" in worker.finish(1).splitlines()[-1]


@pytest.mark.usually_on("kafka-python")
def test_a_lasting_outage_is_an_exit(new_job, topics):
    job = new_job(outage_timeout=5)
    worker = job.start().ready()
    topics.admin.delete_topics([job.topic])[job.topic].result(30)
    assert f"topic '{job.topic}' does not exist" in worker.finish(1).splitlines()[-1]


@pytest.mark.parametrize("wrong", [0, 1])
def test_wrong_client_options_are_refused(new_job, tmp_path, client, wrong):
    names = {
        "kafka-python": ["fetch_max_byte", "enable_auto_commit"],
        "librdkafka": ["fetch.max.byte", "acks"],
    }
    config = tmp_path / "config.toml"
    config.write_text(f'[client_options]\n"{names[client][wrong]}" = 1\n')
    assert names[client][wrong] in new_job().run(2, config=config)


@pytest.mark.usually_on("kafka-python")
def test_a_topic_made_anew_is_refused_however_long_it_is(new_job, topics, client):
    job = new_job(on_expired="earliest")
    job.send([("a", 1.0)] * 10)
    worker = job.start(client="librdkafka" if client == "kafka-python" else "kafka-python").wait_for(
        "readings", 10
    )
    topics.admin.delete_topics([job.topic])[job.topic].result(30)
    wait_until(lambda: job.topic not in topics.admin.list_topics(timeout=10).topics)
    topics.create(name=job.topic)
    job.send([("a", 1.0)] * 50, producer=topics.producer())
    assert "new state directory" in worker.finish(1)
    assert "was made anew" in job.run(1)
