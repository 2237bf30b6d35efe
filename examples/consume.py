"""Print each event once: python examples/consume.py 127.0.0.1:9092 changes

A crash very rarely repeats an event, and a repeat has the same `id`. A lasting consumer would keep the ids
with its results, as a unique column. This one stops after five quiet seconds.
"""

import json
import sys

from kafka import KafkaConsumer

brokers, topic = sys.argv[1:]
consumer = KafkaConsumer(
    topic, bootstrap_servers=brokers, auto_offset_reset="earliest", consumer_timeout_ms=5000
)
seen: set[str] = set()
for message in consumer:
    event = json.loads(message.value)
    if event["id"] not in seen:
        seen.add(event["id"])
        print(json.dumps(event), flush=True)
consumer.close()
