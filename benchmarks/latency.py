"""The wait from a deciding reading's falling due at its producer to the broker's storing the event.

A shared machine's speed drifts, and half of one minute's rate can be more than all of the next's. So each
trial first times the worker on a backlog of the same stream, and then offers half of that rate.
"""

import json
import math
import os
import signal
import tempfile
import time
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from statistics import median

import confluent_kafka as ck
import numpy as np

from benchmarks.load import Load
from benchmarks.tables import table
from tests.support.broker import Broker
from tests.support.commands import Job, Worker
from tests.support.topics import Topics, wait_until

KEYS = [f"sensor-{number}".encode() for number in range(1000)]
PARTITIONS, TRIALS, SECONDS = 8, 11, 5
WARM, BACKLOG = 1000 * len(KEYS), 300_000
START = 1_772_323_200_000  # a reading's timestamp is this plus its number, so an event tells which decided it


@dataclass
class Trial:
    readings: range
    rate: float
    began: float

    def waits(self, events: list[tuple[int, float]]) -> list[float]:
        return [
            stored - 1000 * (self.began + (number - self.readings.start) / self.rate)
            for number, stored in events
            if number in self.readings
        ]


def prepare(load: Load, count: int) -> None:
    """Each key steps by five deviations every 1,000 readings, and the keys take turns to do so."""
    for first in range(load.sent + load.unsent, load.sent + count, len(KEYS)):
        high = (first // len(KEYS) + np.arange(len(KEYS))) // 1000 % 2
        values = np.random.default_rng(first).normal(20 + 5 * high).tolist()
        payloads = [b'{"value":%.4f,"timestamp":%d}' % (v, START + n) for n, v in enumerate(values, first)]
        load.prepare(list(zip(KEYS, payloads, strict=True)))


def cpu_seconds(worker: Worker) -> float:
    fields = Path(f"/proc/{worker.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def full_rate(worker: Worker, load: Load, count: int) -> float:
    """Readings a CPU-second, on a backlog. Metrics are read seldom, since serving them takes CPU too."""
    before = cpu_seconds(worker)
    worker.process.send_signal(signal.SIGSTOP)
    try:
        load.send(count, math.inf)
    finally:
        worker.process.send_signal(signal.SIGCONT)
    wait_until(lambda: time.sleep(0.5) or worker.metric("readings") == load.sent)
    return count / (cpu_seconds(worker) - before)


def trial(worker: Worker, load: Load) -> Trial:
    prepare(load, BACKLOG + SECONDS * 300_000)
    rate = full_rate(worker, load, BACKLOG) / 2
    prepare(load, int(SECONDS * rate))
    first, began = load.sent, load.send(int(SECONDS * rate), rate)
    worker.wait_for("readings", load.sent)
    return Trial(range(first, load.sent), rate, began)


def stored_events(topics: Topics, topic: str) -> list[tuple[int, float]]:
    """For each event, the number of its deciding reading, and when the broker stored it."""
    consumer = ck.Consumer(topics.config | {"group.id": "-"})
    consumer.assign([ck.TopicPartition(topic, 0, 0)])
    found = []
    for event in consumer.consume(1_000_000, 3):
        decided = datetime.fromisoformat(json.loads(event.value())["detected_at"])
        found.append((round(1000 * decided.timestamp()) - START, event.timestamp()[1]))
    consumer.close()
    return found


def measure(topics: Topics, directory: str, client: str) -> list[tuple[float, list[float]]]:
    """Each trial's rate and waits."""
    output = topics.create(**{"message.timestamp.type": "LogAppendTime"})
    options = {"epsilon": 1, "window": 500, "snapshot_interval": "1h", "output_topic": output}
    job = Job(topics, directory, client, PARTITIONS, **options)
    worker, load = job.start().ready(), Load(topics.address, job.topic, PARTITIONS)
    try:
        prepare(load, WARM)
        full_rate(worker, load, WARM)
        trials = [trial(worker, load) for _ in range(TRIALS)]
    finally:
        worker.stop()
    events = stored_events(topics, output)
    return [(one.rate, one.waits(events)) for one in trials]


def row(client: str, trials: list[tuple[float, list[float]]]) -> list[str]:
    rates, waits = zip(*trials, strict=True)
    middles, tails = zip(*(np.percentile(some, [50, 99]) for some in waits), strict=True)
    times = [f"{wait:,.0f} ms" for wait in (median(middles), median(tails), max(tails))]
    met = f"{sum(tail < 250 for tail in tails)} of {len(tails)}"
    return [client, f"{median(rates):,.0f}", f"{sum(map(len, waits)):,}", *times, met]


def main() -> None:
    header = [
        "Client",
        "Half load, a second",
        "Events",
        "Median",
        "99th percentile",
        "Its worst",
        "Trials under 250 ms",
    ]
    with tempfile.TemporaryDirectory() as directory, Broker(directory) as broker:
        topics = Topics(broker.address)
        table(
            "Latency", header, (row(c, measure(topics, directory, c)) for c in ("kafka-python", "librdkafka"))
        )


if __name__ == "__main__":
    main()
