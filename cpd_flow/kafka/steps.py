"""The Bytewax steps that go between Kafka and `detect`.

`decode` turns messages into readings, `encode` turns events into messages, and `write` sends those to a sink
in such a way that a crash loses none.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import bytewax.operators as op
from bytewax.dataflow import Stream, operator
from bytewax.outputs import DynamicSink, FixedPartitionedSink, StatefulSinkPartition, StatelessSinkPartition

from cpd_flow.core.events import Published
from cpd_flow.core.readings import Reading, Rejected
from cpd_flow.formats.decoding import Decoder
from cpd_flow.formats.message_format import MessageFormat
from cpd_flow.kafka.messages import Message
from cpd_flow.kafka.sink import ResumableWriter

_JSON = MessageFormat()


@dataclass(frozen=True)
class DecodeOut:
    """Keyed streams. A rejected message's key is empty where it has no usable one."""

    readings: Stream[tuple[str, Reading]]
    rejected: Stream[tuple[str, Rejected]]


@operator
def decode(
    step_id: str, up: Stream[Any], message_format: MessageFormat | Callable[[str], MessageFormat] = _JSON
) -> DecodeOut:
    """Turn messages from `KafkaSource`, ours or Bytewax's, into keyed readings for `detect`.

    `message_format` may be a function, from a topic's name to its format.
    """
    return _decoding_steps(up, Decoder(message_format))


@operator
def decode_with(step_id: str, up: Stream[Any], decoder: Decoder) -> DecodeOut:
    """Like `decode`, for a caller that makes the decoder and goes on using it, as the worker does."""
    return _decoding_steps(up, decoder)


def _decoding_steps(up: Stream[Any], decoder: Decoder) -> DecodeOut:
    decoded = op.flat_map_batch("parse", up, lambda batch: [decoder.decode(batch)])
    return DecodeOut(
        readings=op.flat_map("only_readings", decoded, lambda batch: batch.readings),
        rejected=op.flat_map("only_rejected", decoded, lambda batch: batch.rejected),
    )


@operator
def encode(step_id: str, up: Stream[Any]) -> Stream[Any]:
    """Turn keyed events, or keyed `Rejected`s, into JSON messages for `KafkaSink`, ours or Bytewax's.

    They are `KafkaSinkMessage`s where Bytewax's connector can be imported, and `Message`s otherwise.
    """
    make: Any
    try:
        from bytewax.connectors.kafka import KafkaSinkMessage

        make = KafkaSinkMessage
    except ImportError:
        make = Message
    return op.map("to_json", up, lambda item: make(*_key_and_value(item[1])))


def _key_and_value(item: Published | Rejected) -> tuple[bytes | None, bytes]:
    if not isinstance(item, Rejected):
        return item.key.encode(), item.to_json().encode()
    location = item.position if type(item.position) is tuple and len(item.position) == 3 else (None,) * 3
    record = {"schema": 1, "type": "rejected", "reason": item.reason, "count": item.count}
    record |= dict(zip(("topic", "partition", "offset"), location, strict=True))
    return None, json.dumps(record, separators=(",", ":")).encode()


@operator
def write(step_id: str, up: Stream[Any], sink: DynamicSink[Any]) -> None:
    """Write to a sink at least once: no snapshot completes until what came before it has been written.

    Bytewax's own `output` does not hold a snapshot for a `DynamicSink`, so a crash can lose events.
    """
    op.output("held", op.key_on("to_one_writer", up, lambda _: "writer"), _PartitionedSink(sink))


class _PartitionedSink(FixedPartitionedSink[Any, Any]):
    """Presents a `DynamicSink` as a sink with one partition, since snapshots do wait for those."""

    def __init__(self, sink: DynamicSink[Any]) -> None:
        self._sink = sink

    def list_parts(self) -> list[str]:
        return ["writer"]

    def build_part(self, step_id: str, for_part: str, resume_state: Any) -> "_SinkPartition":
        writer = self._sink.build(step_id, 0, 1)
        if isinstance(writer, ResumableWriter) and resume_state is not None:
            writer.resume(resume_state)
        return _SinkPartition(writer)


class _SinkPartition(StatefulSinkPartition[Any, Any]):
    def __init__(self, writer: StatelessSinkPartition[Any]) -> None:
        self._writer = writer

    def write_batch(self, values: list[Any]) -> None:
        self._writer.write_batch(values)

    def snapshot(self) -> Any:
        return self._writer.snapshot() if isinstance(self._writer, ResumableWriter) else None

    def close(self) -> None:
        self._writer.close()
