"""The worker on a real broker: its rate beside yardsticks, and its idle cost."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from benchmarks.tables import side_by_side, table
from benchmarks.yardsticks import SNAPSHOT_SECONDS
from tests.support.broker import Broker
from tests.support.commands import Job
from tests.support.topics import Topics

KEYS = [f"sensor-{number}".encode() for number in range(1000)]
WARM, MEASURED = 600 * len(KEYS), 1_500_000
CLIENTS = ("kafka-python", "librdkafka")


def messages(count: int) -> Iterator[tuple[bytes, bytes]]:
    for number, value in enumerate(np.random.default_rng(0).normal(20, 1, count).tolist()):
        yield KEYS[number % len(KEYS)], b'{"value":%.4f,"timestamp":%d}' % (value, 1_772_323_200_000 + number)


def array_messages(count: int) -> Iterator[tuple[bytes, bytes]]:
    rng = np.random.default_rng(0)
    for number in range(count // 200):
        yield (
            KEYS[number % len(KEYS)],
            json.dumps({"value": rng.normal(20, 1, 200).round(4).tolist()}).encode(),
        )


class Bench:
    def __init__(self, topics: Topics, directory: str) -> None:
        self.topics, self.directory = topics, directory

    def job(self, client: str, **options: Any) -> Job:
        return Job(self.topics, self.directory, client, epsilon=1, window=500, **options)

    def filled(self, make: Callable[[int], Any], measured: int) -> dict[str, int]:
        """A topic that only warms the keys up, and one that goes on."""
        found = {}
        for count in (WARM, WARM + measured):
            topic = self.topics.create(8)
            self.topics.send(topic, make(count), producer=self.topics.producer(**{"linger.ms": 50}))
            found[topic] = count
        return found

    def rate(self, what: str, filled: dict[str, int]) -> Callable[[], float]:
        """Readings a CPU-second. Taking one topic's run from the other's leaves out start-up and warming."""

        def seconds(topic: str, count: int) -> float:
            before = resource.getrusage(resource.RUSAGE_CHILDREN)
            if what in CLIENTS:
                log = self.job(what, topic=topic, snapshot_interval=SNAPSHOT_SECONDS).run()
                assert f"{count} readings" in log, log
            else:
                arguments = [what, self.topics.address, topic, str(count)]
                subprocess.run([sys.executable, "-m", "benchmarks.yardsticks", *arguments], check=True)
            after = resource.getrusage(resource.RUSAGE_CHILDREN)
            return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime

        def rate() -> float:
            (short, warm), (long, total) = filled.items()
            return (total - warm) / (seconds(long, total) - seconds(short, warm))

        return rate

    def idle(self, client: str) -> str:
        worker = self.job(client, partitions=32, snapshot_interval=None).start().ready()
        time.sleep(3)
        before = worker.metric("process_cpu_seconds_total")
        time.sleep(30)
        used = worker.metric("process_cpu_seconds_total") - before
        worker.stop()
        return f"{used / 30:.1%}"


def main() -> None:
    with tempfile.TemporaryDirectory() as directory, Broker(directory) as broker:
        bench = Bench(Topics(broker.address), directory)
        singles, arrays = bench.filled(messages, MEASURED), bench.filled(array_messages, 10 * MEASURED)
        python, fast, bare, adwin = (bench.rate(what, singles) for what in (*CLIENTS, "bare", "adwin"))
        cases = [
            ("Worker on kafka-python", python, "a bare kafka-python loop", bare, 0.6),
            ("Worker on librdkafka", fast, "`KafkaSource`, `json` and ADWIN", adwin, 3),
            (
                "The same, 200 readings a message",
                bench.rate("librdkafka", arrays),
                "one a message",
                fast,
                None,
            ),
        ]
        side_by_side("Through Kafka, with recovery on", cases, rounds=5)
        table("Idle on 32 partitions", ["Client", "Share of a core"], ([c, bench.idle(c)] for c in CLIENTS))


if __name__ == "__main__":
    main()
