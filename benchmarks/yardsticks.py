"""What a user would wire up by hand: python -m benchmarks.yardsticks bare|adwin BROKERS TOPIC

Each runs until killed, and answers a line on its standard input with the records and CPU seconds so far.
"""

import json
import os
import sys
import tempfile
import threading
import time
from datetime import timedelta
from pathlib import Path
from typing import Any

SNAPSHOT_SECONDS = 10
batch_sizes: list[int] = []


def answer() -> None:
    for _ in sys.stdin:
        print(json.dumps([sum(batch_sizes), time.process_time()]), flush=True)
    os._exit(0)  # whoever asked has gone


def bare(brokers: str, topic: str) -> None:
    from kafka import KafkaConsumer, TopicPartition

    consumer = KafkaConsumer(bootstrap_servers=brokers, auto_offset_reset="earliest")
    consumer.assign([TopicPartition(topic, number) for number in consumer.partitions_for_topic(topic)])
    while True:
        batch_sizes.append(sum(map(len, consumer.poll(1000, 5000).values())))


def adwin(brokers: str, topic: str) -> None:
    import bytewax.operators as op
    from bytewax.connectors.kafka import KafkaSource
    from bytewax.dataflow import Dataflow
    from bytewax.recovery import RecoveryConfig, init_db_dir
    from bytewax.testing import TestingSink, run_main
    from river.drift import ADWIN

    class CountedSource(KafkaSource):
        def build_part(self, *arguments: Any) -> Any:
            part = super().build_part(*arguments)
            next_batch = part.next_batch

            def counted() -> list[Any]:
                batch = next_batch()
                batch_sizes.append(len(batch))
                return batch

            part.next_batch = counted
            return part

    def update(detector: Any, value: float) -> tuple[Any, tuple[float, ...]]:
        detector = ADWIN() if detector is None else detector
        detector.update(value)
        return detector, (value,) if detector.drift_detected else ()

    flow = Dataflow("by_hand")
    messages = op.input("in", flow, CountedSource([brokers], [topic]))
    readings = op.map("parse", messages, lambda m: (m.key.decode(), json.loads(m.value)["value"]))
    op.output("out", op.stateful_flat_map("adwin", readings, update), TestingSink([]))
    with tempfile.TemporaryDirectory() as directory:
        init_db_dir(Path(directory), 1)
        recovery = RecoveryConfig(Path(directory))
        run_main(flow, epoch_interval=timedelta(seconds=SNAPSHOT_SECONDS), recovery_config=recovery)


if __name__ == "__main__":
    threading.Thread(target=answer, daemon=True).start()
    {"bare": bare, "adwin": adwin}[sys.argv[1]](sys.argv[2], sys.argv[3])
