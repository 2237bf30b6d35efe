"""Private. The two Kafka clients, behind one interface. Nothing outside this package imports either."""

from cpd_flow.kafka.clients.base import Client
from cpd_flow.kafka.connection import Connection


def client_for(connection: Connection) -> Client:
    if connection.client == "kafka-python":
        from cpd_flow.kafka.clients.kafka_python import KafkaPython

        return KafkaPython(connection)
    try:
        from cpd_flow.kafka.clients.librdkafka import Librdkafka
    except ImportError:
        raise ValueError("client librdkafka needs the extra `fast`: pip install confluent-kafka") from None
    return Librdkafka(connection)
