"""What its encrypted links cost a cluster of two processes: python -m benchmarks.cluster

The yardstick is the same cluster with Bytewax's own connections, in the clear. The two read one backlog by
turns, and each is timed by the clock, since waiting on a link takes no CPU time.
"""

import tempfile
import time
from contextlib import ExitStack

from benchmarks import worker
from benchmarks.tables import RATIO_HEADER, ratio_row, table
from tests.support.broker import Broker, free_port
from tests.support.commands import IN_THE_CLEAR
from tests.support.topics import Topics, wait_until

READINGS, TURNS = 8_000_000, 5


def rate(bench: worker.Bench, topic: str, prelude: str | None) -> float:
    """Readings a second, once the keys have learned and until the backlog is nearly read."""
    addresses = f"127.0.0.1:{free_port()},127.0.0.1:{free_port()}"
    job = bench.job("librdkafka", topic=topic, method="adaptive", addresses=addresses, snapshot_interval=2)
    with ExitStack() as stack:
        processes = [job.start(process_id=number, prelude=prelude) for number in (0, 1)]
        for process in processes:
            stack.callback(process.kill)

        def when_past(least: float) -> tuple[float, float]:
            def read() -> float:
                time.sleep(0.2)  # so that asking costs the workers little
                count = sum(process.metric("readings") for process in processes)
                return count if count >= least else 0

            return wait_until(read, 600), time.monotonic()

        (first, began), (last, ended) = when_past(worker.WARM), when_past(0.85 * READINGS)
    return (last - first) / (ended - began)


def main() -> None:
    with tempfile.TemporaryDirectory() as directory, Broker(directory) as broker:
        bench = worker.Bench(Topics(broker.address), directory)
        topic, _ = bench.filled(worker.messages, READINGS)
        rates = [(rate(bench, topic, None), rate(bench, topic, IN_THE_CLEAR)) for _ in range(TURNS)]
        table("A cluster of two", RATIO_HEADER, [ratio_row("`adaptive`, encrypted", "in the clear", rates)])


if __name__ == "__main__":
    main()
