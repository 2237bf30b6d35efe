import os

import pytest
from hypothesis import HealthCheck, settings

from cpd_flow.worker.lifecycle.warm_up import compile_everything
from tests.support import broker as brokers
from tests.support.commands import Job
from tests.support.topics import Topics

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

CLIENTS = ("kafka-python", "librdkafka")


def pytest_addoption(parser):
    parser.addoption("--both-clients", action="store_true", help="run every Kafka test on both clients")


def is_spared(item):
    """A test that is marked `usually_on` a client leaves out the other."""
    mark = item.get_closest_marker("usually_on")
    return mark is not None and item.callspec.params["client"] != mark.args[0]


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


@pytest.fixture(params=CLIENTS)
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
    """Compile the kernels once, and not in every process of a parallel run."""
    if getattr(session.config.option, "numprocesses", None):
        compile_everything()
