import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from cpd_flow.alerts.delivery import Service
from cpd_flow.alerts.options import NotifyOptions
from cpd_flow.alerts.receivers import receivers_for
from cpd_flow.alerts.wording import Wording
from cpd_flow.kafka import Connection
from tests.support.alertmanager import alertmanager  # noqa: F401
from tests.support.events import publish
from tests.support.receivers import Server


@pytest.fixture
def new_server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    servers = []
    yield lambda: servers.append(Server()) or servers[-1]
    for server in servers:
        server.close()


@pytest.fixture
def server(new_server):
    return new_server()


class Notifier:
    """A topic of events, and what `notify` does with it, in this process to save the time of a start."""

    def __init__(self, topics, client="librdkafka", partitions=1):
        self.topics, self.client = topics, client
        self.topic, self.group = topics.create(partitions), f"g-{uuid.uuid4().hex[:8]}"

    def publish(self, *events, **extra):
        publish(self.topics, self.topic, *events, **extra)

    def committed(self, receiver):
        return self.topics.committed(f"{self.group}.notify.{receiver}")

    def _parts(self, until_end, backlog=True, **options):
        connection = Connection(self.topics.address, client=self.client)
        service = Service(connection, self.topic, self.group, backlog=backlog, until_end=until_end)
        return service, receivers_for(NotifyOptions(**{"group_wait": 0.1} | options), Wording())

    def run(self, **options):
        service, receivers = self._parts(True, **options)
        service.run(receivers)

    @contextmanager
    def running(self, **options):
        service, receivers = self._parts(False, **options)
        with ThreadPoolExecutor(1) as pool:
            ending = pool.submit(service.run, receivers)
            try:
                yield
            finally:
                service.stop()
                ending.result()


@pytest.fixture
def notifier(topics):
    return Notifier(topics)
