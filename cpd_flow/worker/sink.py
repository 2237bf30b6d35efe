"""The Kafka sink, as the worker uses it."""

from typing import Any

from bytewax.outputs import DynamicSink

from cpd_flow.kafka import Connection
from cpd_flow.kafka.sink.kafka_sink import ResumableWriter, TopicWriter
from cpd_flow.worker.lifecycle.failures import exit_for
from cpd_flow.worker.setup import Setup


class WorkerSink(DynamicSink[Any], ResumableWriter):
    """Writes to one topic. It connects when made, so that a bad topic is found before anything is read."""

    def __init__(self, connection: Connection, topic: str, *, keyless: bool = False) -> None:
        self._writer = TopicWriter(connection, topic, skip_repeats=True, keyless=keyless)

    def build(self, step_id: str, worker_index: int, worker_count: int) -> "WorkerSink":
        return self

    def write_batch(self, items: list[Any]) -> None:
        try:
            self._writer.write_batch(items)
        except Exception as error:
            exit_for(error)

    def resume(self, state: Any) -> None:
        self._writer.resume(state)

    def snapshot(self) -> Any:
        return self._writer.snapshot()

    def finish(self) -> None:
        self._writer.close()


def open_sinks(setup: Setup) -> dict[str, WorkerSink]:
    """Open a sink for each output topic, by what it carries. Summaries may share the sink for events."""
    options = setup.options
    topics = {"events": options.output_topic, "rejected": options.rejected_topic}
    if options.summary_topic != options.output_topic:
        topics["summaries"] = options.summary_topic
    return {
        name: WorkerSink(setup.connection, topic, keyless=name == "rejected")
        for name, topic in topics.items()
        if topic
    }
