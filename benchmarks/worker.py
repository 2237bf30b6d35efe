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
SINGLES, ARRAYS = 18_000_000, 160_000_000  # readings, enough to outlast the spans
CLIENTS = ("kafka-python", "librdkafka")

Side = tuple[str, str, int]  # a client or a yardstick, its topic, and the readings in that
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


class Bench:
    def __init__(self, topics: Topics, directory: str) -> None:
        self.topics, self.directory = topics, directory

    def job(self, client: str, **options: object) -> Job:
        return Job(self.topics, self.directory, client, epsilon=1, window=500, **options)

    def filled(self, make: Callable[[int], Iterator[tuple[bytes, bytes]]], count: int) -> tuple[str, int]:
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
        with ExitStack() as stack:
            running = []
            for what, topic, _ in sides:
                start = self.start_worker if what.startswith(CLIENTS) else self.start_yardstick
                with on_one_core():
                    process, progress = start(what, topic)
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
                marks.append(np.array([progress() for _, progress in running]))
        if any(read >= total for read, (*_, total) in zip(marks[-1][:, 0], sides, strict=True)):
            raise RuntimeError("the backlog ran out on this machine; raise SINGLES and ARRAYS")
        return [tuple(np.divide(*(after - before).T)) for before, after in pairwise(marks)]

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
        singles, arrays = bench.filled(messages, SINGLES), bench.filled(array_messages, ARRAYS)
        python, fast, bare, adwin = ((what, *singles) for what in (*CLIENTS, "bare", "adwin"))
        cases = [
            ("`tuned` on kafka-python", python, "a bare kafka-python loop", bare),
            ("`tuned` on librdkafka", fast, "`KafkaSource`, `json` and ADWIN", adwin),
            ("`adaptive` on librdkafka", ("librdkafka adaptive", *singles), "the same", adwin),
            ("`tuned`, 200 readings a message", ("librdkafka", *arrays), "one a message", fast),
        ]
        rows = (ratio_row(name, beside, bench.rates(a, b)) for name, a, beside, b in cases)
        table("Through Kafka, with recovery on", RATIO_HEADER, rows)
        table("Idle on 32 partitions", ["Client", "Share of a core"], ([c, bench.idle(c)] for c in CLIENTS))


if __name__ == "__main__":
    main()
