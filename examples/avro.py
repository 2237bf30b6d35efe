"""Read Avro messages (pip install fastavro).

export BROKERS=127.0.0.1:9092 TOPIC=avro-sensors OUTPUT_TOPIC=changes
export SECRET=...    # made once with `openssl rand -hex 32`, and kept
python -m bytewax.run examples.avro

It keeps no state, so each start reads the topic from its beginning. Under the same secret the same records
give the same events, which spends no more epsilon. Once retention deletes old records that no longer holds,
so a lasting dataflow also needs recovery: see existing_flow.py.
"""

import io
import os
from typing import Any

import bytewax.operators as op
import fastavro
from bytewax.dataflow import Dataflow

import cpd_flow.operators as cpd
from cpd_flow import Settings, kafka

SCHEMA = fastavro.parse_schema(
    {
        "type": "record",
        "name": "Measurement",
        "fields": [{"name": "device", "type": "string"}, {"name": "celsius", "type": "double"}],
    }
)


def from_avro(payload: bytes) -> Any:
    """Whatever this raises becomes a rejection, with none of the error's text."""
    return fastavro.schemaless_reader(io.BytesIO(payload), SCHEMA, None)


flow = Dataflow("avro")
source = kafka.KafkaSource(os.environ["BROKERS"], os.environ["TOPIC"], until_end="UNTIL_END" in os.environ)
message_format = kafka.MessageFormat(decoder=from_avro, key_field="device", value_fields=["celsius"])
decoded = kafka.decode("decode", op.input("in", flow, source), message_format)
out = cpd.detect("cpd", decoded.readings, Settings(epsilon=2.0), secret=os.environ["SECRET"])

op.inspect("rejected", op.merge("all_rejected", decoded.rejected, out.rejected))
sink = kafka.KafkaSink(os.environ["BROKERS"], os.environ["OUTPUT_TOPIC"])
kafka.write("out", kafka.encode("encode", out.events), sink)
