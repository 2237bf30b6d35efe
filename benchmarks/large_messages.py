"""The worker's peak memory on records that are small on the wire and large once expanded, and on a slow link.

`python -m benchmarks.large_messages [BROKERS]` starts a broker of its own unless it is given one.
"""

import json
import re
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from benchmarks.tables import table
from tests.support.broker import Broker
from tests.support.commands import Job, Worker
from tests.support.relay import Relay
from tests.support.topics import Topics, wait_until

CLIENTS = ("kafka-python", "librdkafka")
ORDINARY = [(b"sensor", b'{"value":1.5}')] * 1000
DENSE, SPARSE = (  # 1 MB each
    json.dumps({"value": values}, separators=(",", ":")).encode()
    for values in ([0, 1] * 250_000, [0.12345678901234566, 0.23456789012345677] * 25_000)
)


def filled(topics: Topics, value: bytes, count: int) -> str:
    """Ordinary records, `count` of `value` in batches of their own, and ordinary records again."""
    topic = topics.create()
    config = {"compression.type": "zstd", "message.max.bytes": 10**8, "batch.num.messages": 1}
    producer = topics.producer(**config)
    topics.send(topic, ORDINARY)
    for _ in range(count):
        topics.send(topic, [(b"large", value)], producer=producer)
    topics.send(topic, ORDINARY)
    return topic


def peak_and_stop(worker: Worker) -> list[str]:
    peak = re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{worker.process.pid}/status").read_text())
    began = time.monotonic()
    worker.stop()
    return [f"{int(peak[1]) / 1000:.0f} MB", f"{time.monotonic() - began:.1f} s"]


def large(topics: Topics, directory: str) -> Iterator[list[str]]:
    cases = [
        ("600 arrays of 500,000 readings, stopped after 20", filled(topics, DENSE, 600), 1000 + 20 * 500_000),
        ("600 arrays of 50,000 readings, all read", filled(topics, SPARSE, 600), 2000 + 600 * 50_000),
        ("100 records of 50 MB, all rejected", filled(topics, b"0" * 50_000_000, 100), 2000),
    ]
    for name, topic, readings in cases:
        for client in CLIENTS:
            worker = Job(topics, directory, client, topic=topic, snapshot_interval=None).start()
            try:
                wait_until(lambda w=worker, least=readings: w.metric("readings") >= least, 600)
                yield [name, client, *peak_and_stop(worker)]
            finally:
                worker.kill()


def slow(topics: Topics, directory: str) -> Iterator[list[str]]:
    for batch in (300, 35_000):  # about 9 kB and 1 MB
        topic = topics.create(4 if batch == 300 else 1)
        producer = topics.producer(**{"batch.num.messages": batch, "linger.ms": 1000})
        topics.send(
            topic, [(b"s%d" % (n % 100), b'{"value":1.5}') for n in range(200_000)], producer=producer
        )
        with ExitStack() as stack:
            workers = []
            for client in CLIENTS:
                relay = stack.enter_context(Relay(topics.address, 20_000))
                workers.append(Job(topics, directory, client, topic=topic, brokers=relay.address).start())
                stack.callback(workers[-1].kill)
            time.sleep(90)
            for client, worker in zip(CLIENTS, workers, strict=True):
                yield [f"{batch:,}", client, f"{worker.metric('readings'):,.0f}"]


def main() -> None:
    with tempfile.TemporaryDirectory() as directory, ExitStack() as stack:
        topics = Topics(sys.argv[1] if len(sys.argv) > 1 else stack.enter_context(Broker(directory)).address)
        table("Large records", ["Backlog", "Client", "Peak memory", "SIGTERM"], large(topics, directory))
        table("A link of 20 kB/s", ["Records a batch", "Client", "Read in 90 s"], slow(topics, directory))


if __name__ == "__main__":
    main()
