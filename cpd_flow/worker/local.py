"""Running the worker's `detect` step with no broker, for commands that read files or made-up readings.

Readings come from an iterator, and each event is passed to a function.
"""

from collections.abc import Callable, Iterable
from datetime import timedelta
from itertools import islice
from typing import Any

import bytewax.operators as op
from bytewax.dataflow import Dataflow
from bytewax.inputs import DynamicSource, StatelessSourcePartition
from bytewax.outputs import DynamicSink, StatelessSinkPartition
from bytewax.run import cli_main

import cpd_flow.operators as cpd
from cpd_flow.core.events import AnyEvent
from cpd_flow.operators.batcher import Batcher
from cpd_flow.operators.context import Context

_BATCH = 1000


def run_locally(
    readings: Iterable[tuple[str, Any]], context: Context, publish: Callable[[AnyEvent], None]
) -> None:
    flow, ends = Dataflow("cpd_flow"), _Ends(readings, publish)
    out = cpd.detect_with("detect", op.input("read", flow, ends), Batcher(None), context)
    op.output("publish", out.events, ends)
    op.output("summarise", out.summaries, ends)
    op.output("tell_of_silences", out.silences, ends)
    cli_main(flow, epoch_interval=timedelta(days=1))
    if ends.error is not None:
        raise ends.error


class _Ends(DynamicSource[Any], StatelessSourcePartition[Any], DynamicSink[Any], StatelessSinkPartition[Any]):
    """Both the source and the sink of the flow.

    An error raised into Bytewax would become a Rust panic. So it is kept in `error`, and the input ends.
    """

    def __init__(self, readings: Iterable[tuple[str, Any]], publish: Callable[[Any], None]) -> None:
        self._readings, self._publish = iter(readings), publish
        self.error: Exception | None = None

    def build(self, step_id: str, worker_index: int, worker_count: int) -> "_Ends":
        return self

    def next_batch(self) -> list[Any]:
        batch: list[Any] = []
        try:
            if self.error is None:
                batch += islice(self._readings, _BATCH)
        except Exception as error:
            self.error = error
        if not batch:
            raise StopIteration
        return batch

    def write_batch(self, items: list[Any]) -> None:
        try:
            for _, event in items:
                self._publish(event)
        except Exception as error:
            self.error = self.error or error
