"""Private. Delivering events to people. Nothing here ever holds a reading.

An event travels this way: stream (from Kafka), parsing, delivery (when to send, and what to commit),
a receiver (what to send, in the sentences of wording), http.
"""
