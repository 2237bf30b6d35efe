"""Stand in for a Telegraf gateway: python examples/gateway.py 127.0.0.1:9092 telegraf

It writes the last hour of three pumps in line protocol, with a reading a second from each. Ten minutes ago,
the flow of pump-7 fell from 32 to 30.
"""

import random
import sys
import time

from kafka import KafkaProducer

PUMPS = [("pump-1", "south", 20.0), ("pump-3", "south", 25.0), ("pump-7", "north", 32.0)]

brokers, topic = sys.argv[1:]
producer, noise, now = KafkaProducer(bootstrap_servers=brokers), random.Random(0), int(time.time())
sent = []
for second in range(now - 3600, now):
    for device, site, usual in PUMPS:
        level = usual - 2 if device == "pump-7" and second >= now - 600 else usual
        line = f"pump,device={device},site={site} flow={noise.gauss(level, 0.4):.2f} {second * 10**9}"
        # The Kafka key keeps each pump on one partition, and so its readings in order.
        sent.append(producer.send(topic, line.encode(), key=device.encode()))
for message in sent:
    message.get(timeout=60)
producer.close()
print(f"wrote {len(sent):,} messages to {topic}, and the last was:\n{line}")
