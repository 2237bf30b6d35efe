"""The Kafka sink, as the worker uses it."""

from typing import Any

from bytewax.outputs import DynamicSink, StatelessSinkPartition

from cpd_flow.kafka import Connection, KafkaSink
from cpd_flow.worker.failures import exit_for


class WorkerSink(DynamicSink[Any], StatelessSinkPartition[Any]):
    """Connects when made, so that a wrong topic is found before anything is read."""

    def __init__(self, connection: Connection, topic: str) -> None:
        self._writer = KafkaSink(connection, topic).build("", 0, 1)

    def build(self, step_id: str, worker_index: int, worker_count: int) -> "WorkerSink":
        return self

    def write_batch(self, items: list[Any]) -> None:
        try:
            self._writer.write_batch(items)
        except Exception as error:
            exit_for(error)

    def finish(self) -> None:
        self._writer.close()
