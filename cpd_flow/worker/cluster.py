"""A side channel between the processes of a cluster, so that they start alike and end together."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

import bytewax.operators as op
from bytewax.dataflow import Dataflow
from bytewax.inputs import DynamicSource, StatelessSourcePartition
from bytewax.outputs import FixedPartitionedSink, StatefulSinkPartition

from cpd_flow.kafka.intake import Intake
from cpd_flow.worker.life import Life
from cpd_flow.worker.logs import die
from cpd_flow.worker.options import Options

Word = tuple[str, str]  # the process to tell, and what


@dataclass
class Link:
    options: Options
    life: Life
    intake: Intake
    agreement: str  # a digest of whatever must be the same in every process
    finished: set[str] = field(default_factory=set)  # the words of processes that have read to their end


def link_processes(flow: Dataflow, link: Link) -> None:
    words = op.input("tell_peers", flow, _Teller(link))
    # A name for each size of cluster, because Bytewax cannot resume a step that has lost a partition.
    op.output(f"hear_{len(link.options.addresses)}_peers", words, _Ear(link))


class _Teller(DynamicSource[Word], StatelessSourcePartition[Word]):
    def __init__(self, link: Link) -> None:
        self._link = link
        self._said: list[str] = []

    def build(self, step_id: str, worker_index: int, worker_count: int) -> "_Teller":
        return _Teller(self._link)

    def next_batch(self) -> list[Word]:
        link, size = self._link, len(self._link.options.addresses)
        link.life.reading = True
        # This channel keeps the dataflow open, so it ends when the input has ended everywhere.
        if len(link.finished) == size or {"stop", "restart"} & {*self._said}:
            raise StopIteration
        done = link.options.until_end and not link.intake.has_partitions
        words = [link.agreement, f"finished {link.options.process_id}" if done else None, link.life.ending]
        news = [word for word in words if word and word not in self._said]
        self._said += news
        return [(str(process), word) for word in news for process in range(size)]

    def next_awake(self) -> datetime:
        return datetime.now(UTC) + timedelta(seconds=0.1)


class _Ear(FixedPartitionedSink[str, None], StatefulSinkPartition[str, None]):
    def __init__(self, link: Link) -> None:
        self._link = link

    def list_parts(self) -> list[str]:
        return [f"{self._link.options.process_id:05}"]  # only this process offers it, so it hears its words

    def part_fn(self, item_key: str) -> int:
        return int(item_key)

    def build_part(self, step_id: str, for_part: str, resume_state: None) -> "_Ear":
        return self

    def write_batch(self, values: list[str]) -> None:
        for word in values:
            if word in ("stop", "restart"):
                self._link.life.end("stop" if word == "stop" else "restart")
            elif word.startswith("finished"):
                self._link.finished.add(word)
            elif word != self._link.agreement:
                die("the processes of this cluster differ in their secret or settings; make them the same", 2)

    def snapshot(self) -> None:
        return None
