"""A side channel between the processes of a cluster, so that they start alike and end together."""

from datetime import UTC, datetime, timedelta

import bytewax.operators as op
from bytewax.dataflow import Dataflow
from bytewax.inputs import DynamicSource, StatelessSourcePartition
from bytewax.outputs import FixedPartitionedSink, StatefulSinkPartition

from cpd_flow.worker.life import Life
from cpd_flow.worker.logs import die
from cpd_flow.worker.options import Options

Word = tuple[str, str]  # the process to tell, and what


def link_processes(flow: Dataflow, options: Options, life: Life, agreement: str) -> None:
    """`agreement` is a digest of whatever must be the same in every process."""
    words = op.input("tell_peers", flow, _Teller(options, life, agreement))
    # A name for each size of cluster, because Bytewax cannot resume a step that has lost a partition.
    op.output(f"hear_{len(options.addresses)}_peers", words, _Ear(options, life, agreement))


class _Teller(DynamicSource[Word]):
    def __init__(self, options: Options, life: Life, agreement: str) -> None:
        self._arguments = options, life, agreement

    def build(self, step_id: str, worker_index: int, worker_count: int) -> "_Telling":
        return _Telling(*self._arguments)


class _Telling(StatelessSourcePartition[Word]):
    def __init__(self, options: Options, life: Life, agreement: str) -> None:
        self._options, self._life, self._agreement = options, life, agreement
        self._said: str | None = None

    def next_batch(self) -> list[Word]:
        self._life.reading = True
        # With --until-end the input ends by itself, and this channel must not keep the dataflow open.
        if self._said in ("stop", "restart") or (self._said and self._options.until_end):
            raise StopIteration
        word = self._life.ending or self._agreement
        news, self._said = word != self._said, word
        return [(str(process), word) for process in range(len(self._options.addresses)) if news]

    def next_awake(self) -> datetime:
        return datetime.now(UTC) + timedelta(seconds=0.1)


class _Ear(FixedPartitionedSink[str, None], StatefulSinkPartition[str, None]):
    def __init__(self, options: Options, life: Life, agreement: str) -> None:
        self._process, self._life, self._agreement = options.process_id, life, agreement

    def list_parts(self) -> list[str]:
        return [f"{self._process:05}"]  # only this process offers it, so its words are delivered here

    def part_fn(self, item_key: str) -> int:
        return int(item_key)

    def build_part(self, step_id: str, for_part: str, resume_state: None) -> "_Ear":
        return self

    def write_batch(self, values: list[str]) -> None:
        for word in values:
            if word in ("stop", "restart"):
                self._life.end("stop" if word == "stop" else "restart")
            elif word != self._agreement:
                die("the processes of this cluster differ in their secret or settings; make them the same", 2)

    def snapshot(self) -> None:
        return None
