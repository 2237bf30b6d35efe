"""`cpd-flow notify`: a thread and a consumer group for each receiver, so that none holds up another."""

import logging
import math
import threading
import time
from collections.abc import Sequence
from contextlib import closing

from prometheus_client import CollectorRegistry, Gauge, ProcessCollector, start_http_server

from cpd_flow.alerts.delivery import Delivery, Orders
from cpd_flow.alerts.http import Undeliverable
from cpd_flow.alerts.progress import Progress
from cpd_flow.alerts.receivers.base import Receiver
from cpd_flow.alerts.stream import EventStream
from cpd_flow.kafka.connection import Connection

log = logging.getLogger("cpd_flow")

_SECONDS_TO_STOP = 25.0


class Service:
    def __init__(
        self, connection: Connection, topic: str, group: str, *, backlog: bool, until_end: bool
    ) -> None:
        """`group` is the worker's. The groups used here begin with it, and are never equal to it."""
        self._connection, self._topic, self._group, self._backlog = connection, topic, group, backlog
        self._orders = Orders(until_end, connection.outage_timeout)
        self._failures: list[Exception] = []
        self._deadline = math.inf
        self._metrics = CollectorRegistry()
        self._failing = Gauge(
            "cpd_flow_notify_failing_seconds", "For how long a receiver has been failing.", ["receiver"],
            registry=self._metrics,
        )  # fmt: skip

    def serve_metrics(self, host: str, port: int) -> None:
        ProcessCollector(registry=self._metrics)
        try:
            start_http_server(port, host, self._metrics)
        except (OSError, OverflowError) as error:
            raise RuntimeError(f"cannot serve metrics on {host}:{port}: {error}") from None

    def stop(self) -> None:
        """Safe in a signal handler."""
        self._orders.stop = True
        self._deadline = min(self._deadline, time.monotonic() + _SECONDS_TO_STOP)

    def run(self, receivers: Sequence[Receiver]) -> None:
        """Returns when stopped or at the end. Raises the first failure that will not pass."""
        threads = [
            threading.Thread(target=self._serve, args=(receiver,), name=receiver.name, daemon=True)
            for receiver in receivers
        ]
        for thread in threads:
            thread.start()
        for thread in threads:
            while thread.is_alive() and time.monotonic() < self._deadline:
                thread.join(0.2)
        for failure in self._failures[1:]:
            if isinstance(failure, RuntimeError) and str(failure) != str(self._failures[0]):
                log.error("%s", failure)
        if self._failures:
            raise self._failures[0]
        if late := [thread.name for thread in threads if thread.is_alive()]:
            raise RuntimeError(f"{', '.join(late)} did not finish in time. The next start sends what is left")

    def _serve(self, receiver: Receiver) -> None:
        try:
            self._carry(receiver)
        except Exception as error:
            self._failures.append(error)
            # The others deliver what they owe first, so they still work while this one keeps restarting us.
            self._orders.until_end = True
            self._deadline = min(self._deadline, time.monotonic() + 4 * _SECONDS_TO_STOP)

    def _carry(self, receiver: Receiver) -> None:
        group = f"{self._group}.notify.{receiver.name}"
        with closing(EventStream(self._connection, [self._topic], group)) as stream:
            receiver.begin(self._topic, stream.topic_ids[self._topic])
            progress = Progress(stream, group, backlog=self._backlog, patience=self._orders.patience)
            log.info("delivering %s to %s, as group %s", self._topic, receiver.name, group)
            delivery = Delivery(receiver, stream, progress, self._orders)
            self._failing.labels(receiver.name).set_function(lambda: delivery.failing_seconds)
            try:
                delivery.run()
            except Undeliverable as refusal:
                raise RuntimeError(f"{receiver.name}: {refusal}. Undelivered events stay in Kafka") from None
