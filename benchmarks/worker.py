"""The worker on a real broker: its rate beside yardsticks, and its idle cost.

A shared machine's speed drifts within seconds. So the two sides of a ratio read the same backlog at the same
time on one core, where they meet the same speed, and each is charged the CPU time that it used.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import cycle, islice, pairwise

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.tables import RATIO_HEADER, ratio_row, table
from benchmarks.yardsticks import SNAPSHOT_SECONDS
from tests.support.broker import Broker
from tests.support.commands import Job
from tests.support.topics import Topics, wait_until

KEYS = [f"sensor-{number}".encode() for number in range(1000)]
WARM, SPANS = 1000 * len(KEYS), 5
SINGLES, ARRAYS = 18_000_000, 160_000_000  # readings in a backlog at first; a quick machine gets more
CLIENTS = ("kafka-python", "librdkafka")

Maker = Callable[[int], Iterator[tuple[bytes, bytes]]]  # the messages that hold so many readings
Progress = Callable[[], tuple[float, float]]  # readings and CPU seconds so far


def messages(count: int) -> Iterator[tuple[bytes, bytes]]:
    for number, value in enumerate(np.random.default_rng(0).normal(20, 1, count)):
        yield KEYS[number % len(KEYS)], b'{"value":%.4f,"timestamp":%d}' % (value, 1_772_323_200_000 + number)


def array_messages(count: int) -> Iterator[tuple[bytes, bytes]]:
    arrays = np.random.default_rng(0).normal(20, 1, (997, 200)).round(4).tolist()
    payloads = [json.dumps({"value": array}).encode() for array in arrays]
    return islice(zip(cycle(KEYS), cycle(payloads)), count // 200)


@contextmanager
def on_one_core() -> Iterator[None]:
    """Processes started meanwhile stay there."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(allowed)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


class Backlog:
    """A topic full of readings. It is replaced by a larger one if a worker reads it all too soon."""

    def __init__(self, bench: "Bench", make: Maker, count: int) -> None:
        self._bench, self._make = bench, make
        self.topic, self.count = bench.filled(make, count)

    def grow(self, factor: float) -> None:
        self._bench.topics.admin.delete_topics([self.topic])[self.topic].result(60)
        self.topic, self.count = self._bench.filled(self._make, int(self.count * factor) // 200 * 200)


Side = tuple[str, Backlog]  # a client or a yardstick, and what it reads


class Bench:
    def __init__(self, topics: Topics, directory: str) -> None:
        self.topics, self.directory = topics, directory

    def job(self, client: str, **options: object) -> Job:
        return Job(self.topics, self.directory, client, epsilon=1, window=500, **options)

    def filled(self, make: Maker, count: int) -> tuple[str, int]:
        topic, producer, pending = (
            self.topics.create(8),
            self.topics.producer(**{"linger.ms": 50}),
            make(count),
        )
        while some := list(islice(pending, 100_000)):  # more would overflow the producer's queue
            self.topics.send(topic, some, producer=producer)
        return topic, count

    def start_worker(
        self, client: str, topic: str, env: dict | None = None
    ) -> tuple[subprocess.Popen, Progress]:
        """`client` may be followed by a method."""
        client, _, method = client.partition(" ")
        job = self.job(client, topic=topic, method=method or None, snapshot_interval=SNAPSHOT_SECONDS)
        worker = job.start(env=env).ready()

        def progress() -> tuple[float, float]:
            families = text_string_to_metric_families(worker.get("/metrics")[1])
            found = {sample.name: sample.value for family in families for sample in family.samples}
            return found["cpd_flow_readings_total"], found["process_cpu_seconds_total"]

        return worker.process, progress

    def start_yardstick(self, name: str, topic: str) -> tuple[subprocess.Popen, Progress]:
        command = [sys.executable, "-m", "benchmarks.yardsticks", name, self.topics.address, topic]
        env = os.environ | {"TMPDIR": self.directory}
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=env, text=True)

        def progress() -> tuple[float, float]:
            print(file=process.stdin, flush=True)
            return tuple(json.loads(process.stdout.readline()))

        return process, progress

    def rates(self, *sides: Side) -> list[tuple[float, ...]]:
        """Each side's readings a CPU-second, in each of several spans that hold one snapshot."""
        while True:
            marks = self._progress_at_each_span(sides)
            for (_, backlog), readings in zip(sides, marks[:, :, 0].T, strict=True):
                if readings[-1] >= backlog.count:
                    spans_begun = np.count_nonzero(readings < backlog.count)
                    backlog.grow(1.25 * len(readings) / max(spans_begun, 1))
                    break
            else:
                return [tuple(np.divide(*(after - before).T)) for before, after in pairwise(marks)]

    def _progress_at_each_span(self, sides: tuple[Side, ...]) -> np.ndarray:
        """Readings and CPU seconds so far, with a row for each moment and a column for each side."""
        with ExitStack() as stack:
            running = []
            for what, backlog in sides:
                start = self.start_worker if what.startswith(CLIENTS) else self.start_yardstick
                with on_one_core():
                    process, progress = start(what, backlog.topic)
                stack.callback(process.wait)
                stack.callback(process.kill)
                wait_until(lambda progress=progress: progress()[0] >= WARM)
                process.send_signal(signal.SIGSTOP)
                running.append((process, progress))
            for process, _ in running:
                process.send_signal(signal.SIGCONT)
            marks = []
            for wait in [1] + [SNAPSHOT_SECONDS] * SPANS:
                time.sleep(wait)
                marks.append([progress() for _, progress in running])
        return np.array(marks)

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
        singles, arrays = Backlog(bench, messages, SINGLES), Backlog(bench, array_messages, ARRAYS)
        python, fast, bare, adwin = ((what, singles) for what in (*CLIENTS, "bare", "adwin"))
        cases = [
            ("`tuned` on kafka-python", python, "a bare kafka-python loop", bare),
            ("`tuned` on librdkafka", fast, "`KafkaSource`, `json` and ADWIN", adwin),
            ("`adaptive` on librdkafka", ("librdkafka adaptive", singles), "the same", adwin),
            ("`tuned`, 200 readings a message", ("librdkafka", arrays), "one a message", fast),
        ]
        rows = (ratio_row(name, beside, bench.rates(a, b)) for name, a, beside, b in cases)
        table("Through Kafka, with recovery on", RATIO_HEADER, rows)
        table("Idle on 32 partitions", ["Client", "Share of a core"], ([c, bench.idle(c)] for c in CLIENTS))


if __name__ == "__main__":
    main()
