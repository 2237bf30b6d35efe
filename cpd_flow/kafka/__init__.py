"""Kafka in and out. Each piece works alone, and the steps also suit Bytewax's own Kafka connector.

messages = op.input("in", flow, KafkaSource("localhost:9092", ["sensors"]))
decoded = decode("decode", messages)
out = cpd.detect("cpd", decoded.readings, settings, secret=secret)
write("out", encode("encode", out.events), KafkaSink("localhost:9092", "changes"))
"""

from cpd_flow.formats.message_format import MessageFormat
from cpd_flow.kafka.connection import Connection, KafkaError
from cpd_flow.kafka.messages import Message
from cpd_flow.kafka.sink.kafka_sink import KafkaSink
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
