"""The two Kafka libraries, kafka-python and librdkafka, behind one interface.

Start with base.py, which states that interface. kafka_python.py and librdkafka.py each implement it, and
`client_for` picks one. No code outside this package imports either library.
"""

from cpd_flow.kafka.clients.base import Client
from cpd_flow.kafka.connection import Connection


def client_for(connection: Connection) -> Client:
    """The client that the connection names. Its library is imported only now, and may be absent."""
    if connection.client == "kafka-python":
        from cpd_flow.kafka.clients.kafka_python import KafkaPython

        return KafkaPython(connection)
    try:
        from cpd_flow.kafka.clients.librdkafka import Librdkafka
    except ImportError:
        raise ValueError("client librdkafka needs the extra `fast`: pip install confluent-kafka") from None
    return Librdkafka(connection)
