"""Reading sensor messages from Kafka in a Bytewax dataflow, and writing events back.

    messages = op.input("in", flow, KafkaSource("localhost:9092", ["sensors"]))
    decoded = decode("decode", messages)
    out = cpd.detect("cpd", decoded.readings, settings, secret=secret)
    write("out", encode("encode", out.events), KafkaSink("localhost:9092", "changes"))

Each piece works alone, and the steps also suit Bytewax's own Kafka connector. Start reading at steps.py,
which has `decode`, `encode` and `write`. source/ reads topics and sink.py writes them, both through clients/,
which hides the differences between the two Kafka libraries.
"""

from typing import TYPE_CHECKING, Any

from cpd_flow.core.lazy import load_name

if TYPE_CHECKING:
    from cpd_flow.formats.message_format import MessageFormat
    from cpd_flow.kafka.connection import Connection, KafkaError
    from cpd_flow.kafka.messages import Message
    from cpd_flow.kafka.sink import KafkaSink
    from cpd_flow.kafka.source.kafka_source import KafkaSource
    from cpd_flow.kafka.steps import DecodeOut, decode, encode, write

__all__ = [
    "Connection",
    "DecodeOut",
    "KafkaError",
    "KafkaSink",
    "KafkaSource",
    "Message",
    "MessageFormat",
    "decode",
    "encode",
    "write",
]

# Names load on first use, so that `cpd-flow --help` can read the options in connection.py without Bytewax.
_MODULES = {
    "Connection": "kafka.connection",
    "DecodeOut": "kafka.steps",
    "KafkaError": "kafka.connection",
    "KafkaSink": "kafka.sink",
    "KafkaSource": "kafka.source.kafka_source",
    "Message": "kafka.messages",
    "MessageFormat": "formats.message_format",
    "decode": "kafka.steps",
    "encode": "kafka.steps",
    "write": "kafka.steps",
}


def __getattr__(name: str) -> Any:
    return load_name(__name__, name, _MODULES)


def __dir__() -> list[str]:
    return __all__
