import os
import zlib

import pytest
from hypothesis import HealthCheck, settings

from cpd_flow.core.adaptive import stream
from tests.support import broker as brokers
from tests.support.commands import Job
from tests.support.topics import Topics

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# To keep the suite short, most tests in these files take one client each, unless --both-clients is given.
EITHER_CLIENT = ("test_production.py", "test_recovery.py", "test_main_job.py", "test_bad_messages.py")
EXCEPT = ("test_twenty_kills", "test_a_broker_restart", "test_tls_and_scram", "test_wrong_client_options")


def pytest_addoption(parser):
    parser.addoption("--both-clients", action="store_true", help="run every Kafka test on both clients")


def is_spared(item):
    client = getattr(item, "callspec", None) and item.callspec.params.get("client")
    if not client or item.path.name not in EITHER_CLIENT or item.name.startswith(EXCEPT):
        return False
    return client == ("kafka-python", "librdkafka")[zlib.crc32(item.originalname.encode()) % 2]


def pytest_collection_modifyitems(config, items):
    if not config.getoption("both_clients"):
        items[:] = [item for item in items if not is_spared(item)]
    for item in items:
        if {"topics", "own_broker"} & set(
            getattr(item, "fixturenames", ())
        ) or item.path.name == "test_install.py":
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def own_broker(tmp_path_factory):
    """A broker that the tests may restart, with TLS and SCRAM listeners."""
    if reason := brokers.why_not():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    with brokers.Broker(tmp_path_factory.mktemp("kafka")) as broker:
        yield broker


@pytest.fixture(scope="session")
def topics(request):
    return Topics(os.environ.get("CPD_FLOW_TEST_BROKERS") or request.getfixturevalue("own_broker").address)


@pytest.fixture(params=["kafka-python", "librdkafka"])
def client(request):
    return request.param


@pytest.fixture
def new_job(topics, tmp_path, client):
    jobs = []

    def make(topics=topics, **options):
        jobs.append(Job(topics, tmp_path, client, **options))
        return jobs[-1]

    yield make
    for job in jobs:
        for worker in job.workers:
            worker.kill()


def pytest_sessionstart(session):
    """Compile the largest kernel once, and not in every process of a parallel run."""
    if getattr(session.config.option, "numprocesses", None):
        stream.compiled()
