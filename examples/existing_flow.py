"""Add detection to a flow that uses Bytewax's own Kafka connector (pip install confluent-kafka).

export BROKERS=127.0.0.1:9092 TOPIC=sensors OUTPUT_TOPIC=changes
export SECRET=...    # made once with `openssl rand -hex 32`, and kept
mkdir -m 700 state && python -m bytewax.recovery state 1
python -m cpd_flow.operators.recovery state    # before every start, to undo a crash in mid-snapshot
python -m bytewax.run examples.existing_flow -r state -s 30 -b 0
"""

import os

import bytewax.operators as op
from bytewax.connectors.kafka import KafkaSink, KafkaSource
from bytewax.dataflow import Dataflow

import cpd_flow.operators as cpd
from cpd_flow import Settings, kafka

brokers = os.environ["BROKERS"].split(",")
flow = Dataflow("plant")
messages = op.input(
    "in", flow, KafkaSource(brokers, [os.environ["TOPIC"]], tail="UNTIL_END" not in os.environ)
)

decoded = kafka.decode("decode", messages)
out = cpd.detect("cpd", decoded.readings, Settings(epsilon=2.0), secret=os.environ["SECRET"])

op.inspect("rejected", op.merge("all_rejected", decoded.rejected, out.rejected))
kafka.write("out", kafka.encode("encode", out.events), KafkaSink(brokers, os.environ["OUTPUT_TOPIC"]))
