"""The formats of messages: JSON, line protocol, SenML, and Avro or Protobuf through a Schema Registry.

Start at `base.py`, whose `Format` each of them extends. `json_documents.py` has the simplest. A new one also
needs a line in `message_format.FORMATS`.
"""
