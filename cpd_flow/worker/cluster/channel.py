"""A side channel between the processes of a cluster, so that they start alike, and reload and end together.

A reload goes in three steps. The process that got SIGHUP asks all to `check` their config. Each gives its
`verdict`, and process 0 then has all `adopt` their new config, or none.
"""

import threading
import time
import uuid
from collections import deque
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import bytewax.operators as op
from bytewax.dataflow import Dataflow
from bytewax.inputs import DynamicSource, StatelessSourcePartition
from bytewax.outputs import FixedPartitionedSink, StatefulSinkPartition

from cpd_flow.kafka.source.intake import Intake
from cpd_flow.worker.lifecycle.reload import Candidate, Reloader, refuse
from cpd_flow.worker.monitoring.logs import die


class PeerMessage(NamedTuple):
    """A message that is delivered to every process, including `speaker`, the one that sent it."""

    speaker: int
    kind: str
    text: str = ""
    request: str = ""  # which reload it is about


class Channel:
    def __init__(self, reloader: Reloader, intake: Intake, agreement: str) -> None:
        """`agreement` is a digest of whatever must be the same in every process."""
        self._reloader, self._control, self._options = reloader, reloader.control, reloader.options
        self._intake, self._agreement = intake, agreement
        self.size, self.process = len(self._options.addresses), self._options.process_id
        # Bytewax asks this channel for messages only while snapshots complete, as it does any input.
        self.asked_at = time.monotonic()
        self._unsaid: deque[PeerMessage] = deque()
        self._finished: set[int] = set()  # the processes that have read to their end
        self._candidates: dict[str, Candidate] = {}  # by request
        self._verdicts: dict[str, dict[int, str]] = {}  # by request and process: an agreement, or nothing

    def attach(self, flow: Dataflow) -> None:
        self._finished.clear()
        messages = op.input("tell_peers", flow, _Outgoing(self))
        # A name for each size of cluster, because Bytewax cannot resume a step that has lost a partition.
        op.output(f"hear_{self.size}_peers", messages, _Incoming(self))

    def reload_together(self) -> None:
        self._unsaid.append(PeerMessage(self.process, "check", request=uuid.uuid4().hex))

    @property
    def all_finished(self) -> bool:
        return len(self._finished) == self.size

    def messages(self) -> list[PeerMessage]:
        """Return messages that describe this process's present state, and then any that wait to be sent."""
        self._control.reading, self.asked_at = True, time.monotonic()
        messages = [PeerMessage(self.process, "agreement", self._agreement)]
        if self._options.until_end and not self._intake.has_partitions:
            messages.append(PeerMessage(self.process, "finished"))
        if ending := self._control.ending:
            messages.append(PeerMessage(self.process, ending, str(self._control.snapshot_interval)))
        with suppress(IndexError):  # several threads may be taking them
            while True:
                messages.append(self._unsaid.popleft())
        return messages

    def receive(self, message: PeerMessage) -> None:
        match message.kind:
            case "agreement" if message.text != self._agreement:
                die("the processes of this cluster differ in their settings, or their release", 2)
            case "finished":
                self._finished.add(message.speaker)
            case "stop" | "restart":
                self._control.end(message.kind)
            case "slow_down":
                self._control.slow_down(float(message.text))
            case "check":
                threading.Thread(target=self._check, args=[message.request], daemon=True).start()
            case "verdict":
                self._count(message)
            case "adopt":
                self._reloader.adopt(self._candidates.pop(message.request))

    def _check(self, request: str) -> None:
        if candidate := self._reloader.candidate():
            self._candidates[request] = candidate
        self._unsaid.append(
            PeerMessage(self.process, "verdict", candidate.agreement if candidate else "", request)
        )

    def _count(self, verdict: PeerMessage) -> None:
        """Record one process's verdict on a new config. Once all are in, adopt the config or refuse it."""
        verdicts = self._verdicts.setdefault(verdict.request, {})
        verdicts[verdict.speaker] = verdict.text
        if len(verdicts) < self.size:
            return
        del self._verdicts[verdict.request]
        refusers = [process for process, agreement in verdicts.items() if not agreement]
        if refusers or len(set(verdicts.values())) > 1:
            self._candidates.pop(verdict.request, None)
            if not refusers:
                refuse("the processes of this cluster would differ in their settings; make them the same")
            elif self.process not in refusers:
                refuse(f"process {refusers[0]} cannot use its own, and its log says why")
        elif self.process == 0:
            self._unsaid.append(PeerMessage(self.process, "adopt", request=verdict.request))


class _Outgoing(DynamicSource[tuple[str, PeerMessage]], StatelessSourcePartition[tuple[str, PeerMessage]]):
    """A Bytewax source that sends each of this process's messages once to every process."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._said: set[PeerMessage] = set()

    def build(self, step_id: str, worker_index: int, worker_count: int) -> "_Outgoing":
        return _Outgoing(self._channel)

    def next_batch(self) -> list[tuple[str, PeerMessage]]:
        # This channel keeps the dataflow open, so it ends when the input has ended everywhere.
        said_its_last = any(message.kind in ("stop", "restart", "slow_down") for message in self._said)
        if self._channel.all_finished or said_its_last:
            raise StopIteration
        news = [message for message in self._channel.messages() if message not in self._said]
        self._said.update(news)
        return [(str(process), message) for message in news for process in range(self._channel.size)]

    def next_awake(self) -> datetime:
        return datetime.now(UTC) + timedelta(seconds=0.1)


class _Incoming(FixedPartitionedSink[PeerMessage, None], StatefulSinkPartition[PeerMessage, None]):
    """A Bytewax sink, with a partition for each process, that hands messages to the `Channel`."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel

    def list_parts(self) -> list[str]:
        # Only this process lists this partition, so Bytewax delivers the partition's messages here.
        return [f"{self._channel.process:05}"]

    def part_fn(self, item_key: str) -> int:
        return int(item_key)

    def build_part(self, step_id: str, for_part: str, resume_state: None) -> "_Incoming":
        return self

    def write_batch(self, values: list[PeerMessage]) -> None:
        for message in values:
            self._channel.receive(message)

    def snapshot(self) -> None:
        return None
