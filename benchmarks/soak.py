"""Twenty million readings through the worker, with keys coming and going. Fails unless it levels off."""

import sys
import tempfile
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.tables import table
from tests.support.broker import Broker
from tests.support.commands import Job
from tests.support.topics import Topics

TOTAL, RATE, LIVE, LIFETIME = 20_000_000, 120_000, 1000, 1000


def samples(job: Job) -> Iterator[tuple[int, int, float, float, float]]:
    """Each tick, every live key reads once, one key retires and a new one starts."""
    worker, producer, rng = (
        job.start().ready(),
        job.topics.producer(**{"linger.ms": 20}),
        np.random.default_rng(0),
    )
    keys = [b"sensor-%d" % number for number in range(TOTAL // LIVE + LIFETIME)]
    began, steps, sizes = time.monotonic(), 5 * (np.arange(LIVE) < 300), []
    for tick in range(TOTAL // LIVE):
        time.sleep(max(0.0, began + tick * LIVE / RATE - time.monotonic()))
        for key, value in zip(
            keys[tick : tick + LIVE], (rng.normal(size=LIVE) + steps).tolist(), strict=True
        ):
            producer.produce(job.topic, b"%.4f" % value, key)
        producer.poll(0)
        sent = (tick + 1) * LIVE
        if sent % 100_000 == 0:
            sizes.append(sum(path.stat().st_size for path in job.state.rglob("*")))
        if sent % (TOTAL // 10) == 0:
            worker.wait_for("readings", sent)
            memory = worker.metric("process_resident_memory_bytes")
            yield sent, tick + LIVE, worker.metric("live_keys"), memory / 1e6, max(sizes[-20:]) / 1e6
    worker.stop()


def main() -> None:
    with tempfile.TemporaryDirectory() as directory, Broker(directory) as broker:
        options = {"epsilon": 1, "window": 500, "evict_after": "5s", "snapshot_interval": "1s"}
        rows = list(samples(Job(Topics(broker.address), directory, "librdkafka", partitions=8, **options)))
    header = ["Readings", "Keys seen", "Live keys", "Memory, MB", "State, MB"]
    table("Soak", header, ([f"{cell:,.0f}" for cell in row] for row in rows))
    for column in (3, 4):
        if max(row[column] for row in rows[5:]) > 1.1 * max(row[column] for row in rows[:5]):
            sys.exit(f"{header[column]} grew by over a tenth in the second half")


if __name__ == "__main__":
    main()
