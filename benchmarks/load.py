"""A steady load whose requests are encoded beforehand, so that sending it takes no core from the worker."""

import socket
import time
from collections.abc import Sequence
from zlib import crc32

from kafka.protocol.parser import KafkaProtocol
from kafka.protocol.producer import ProduceRequest
from kafka.record.memory_records import MemoryRecordsBuilder


class Load:
    """Each request goes out when its last record falls due, as from a producer that fills its batches."""

    def __init__(self, address: str, topic: str, partitions: int) -> None:
        host, port = address.split(":")
        self._address, self._topic, self._partitions = (host, int(port)), topic, partitions
        self._protocol = KafkaProtocol(client_id="load")
        self._requests: list[tuple[int, bytes]] = []
        self.sent = 0  # records

    @property
    def unsent(self) -> int:
        return sum(size for size, _ in self._requests)

    def prepare(self, records: Sequence[tuple[bytes, bytes]]) -> None:
        """Encode one request of (key, value) pairs."""
        batches = [MemoryRecordsBuilder(2, 0, 1 << 30) for _ in range(self._partitions)]
        now = int(1000 * time.time())
        for key, value in records:
            batches[crc32(key) % self._partitions].append(now, key, value)
        for batch in batches:
            batch.close()
        data = ProduceRequest.TopicProduceData
        parts = [
            data.PartitionProduceData(index=i, records=batch.buffer()) for i, batch in enumerate(batches)
        ]
        topics = [data(name=self._topic, partition_data=parts)]
        self._protocol.send_request(ProduceRequest[9](acks=1, timeout_ms=30_000, topic_data=topics))
        self._requests.append((len(records), bytes(self._protocol.send_bytes())))

    def send(self, count: int, rate: float) -> float:
        """Send `count` records or just over, `rate` a second. Returns the time at which the first was due."""
        with socket.create_connection(self._address, 60) as connection:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            began, first = time.time(), self.sent
            while self.sent - first < count:
                size, request = self._requests.pop(0)
                self.sent += size
                time.sleep(max(0.0, began + (self.sent - first) / rate - time.time()))
                connection.sendall(request)
                self._await_answer(connection)
        return began

    def _await_answer(self, connection: socket.socket) -> None:
        answers = []
        while not answers:
            received = connection.recv(1 << 16)
            if not received:
                raise ConnectionError("the broker hung up")
            answers = self._protocol.receive_bytes(received)
        for part in answers[0][1].responses[0].partition_responses:
            if part.error_code:
                raise RuntimeError(f"the broker refused records, with error code {part.error_code}")
