"""Bringing events from a Kafka topic to people, for `cpd-flow notify` and `cpd-flow events`.

Start with delivery.py, which is the loop of `notify`. stream.py reads the topic, and parsing.py turns its
messages into events. A class in receivers/ makes a request of them, in the sentences of wording.py, and
http.py sends it. progress.py then records what was delivered. listing.py is the table that `events` prints.
Nothing here ever holds a raw reading.
"""
