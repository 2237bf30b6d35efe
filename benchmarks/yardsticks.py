"""What a user would wire up by hand: python -m benchmarks.yardsticks bare|adwin BROKERS TOPIC COUNT"""

import json
import sys
import tempfile
from datetime import timedelta
from pathlib import Path
from typing import Any

SNAPSHOT_SECONDS = 5


def bare(brokers: str, topic: str, count: int) -> None:
    from kafka import KafkaConsumer, TopicPartition

    consumer = KafkaConsumer(bootstrap_servers=brokers, auto_offset_reset="earliest")
    consumer.assign([TopicPartition(topic, number) for number in consumer.partitions_for_topic(topic)])
    while count > 0:
        count -= sum(map(len, consumer.poll(1000, 5000).values()))
    consumer.close()


def adwin(brokers: str, topic: str, count: int) -> None:
    import bytewax.operators as op
    from bytewax.connectors.kafka import KafkaSource
    from bytewax.dataflow import Dataflow
    from bytewax.recovery import RecoveryConfig, init_db_dir
    from bytewax.testing import TestingSink, run_main
    from river.drift import ADWIN

    def update(detector: Any, value: float) -> tuple[Any, tuple[float, ...]]:
        detector = ADWIN() if detector is None else detector
        detector.update(value)
        return detector, (value,) if detector.drift_detected else ()

    flow = Dataflow("by_hand")
    messages = op.input("in", flow, KafkaSource([brokers], [topic], tail=False))
    readings = op.map("parse", messages, lambda m: (m.key.decode(), json.loads(m.value)["value"]))
    op.output("out", op.stateful_flat_map("adwin", readings, update), TestingSink([]))
    with tempfile.TemporaryDirectory() as directory:
        init_db_dir(Path(directory), 1)
        recovery = RecoveryConfig(Path(directory))
        run_main(flow, epoch_interval=timedelta(seconds=SNAPSHOT_SECONDS), recovery_config=recovery)


if __name__ == "__main__":
    {"bare": bare, "adwin": adwin}[sys.argv[1]](sys.argv[2], sys.argv[3], int(sys.argv[4]))
