import fcntl
import gc
import logging.handlers
import os
import tempfile
from contextlib import ExitStack, nullcontext
from functools import cache
from pathlib import Path

import pytest
import typer.testing
from hypothesis import HealthCheck, settings

from cpd_flow.worker.lifecycle.warm_up import compile_everything
from tests.support import broker as brokers
from tests.support import seeding
from tests.support.commands import Job
from tests.support.topics import Topics

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# Typer would build every command anew for each invocation, which takes longer than most of them.
typer.testing._get_command = cache(typer.testing._get_command)

collect_ignore = ["support/preloaded.py"]

CLIENTS = ("kafka-python", "librdkafka")
LEFT_BY_COMMANDS = (logging.StreamHandler, logging.handlers.MemoryHandler)
UNTIL_THE_END = ExitStack()  # a fixture would wait for other processes within some test's time limit


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="add the long tests, and use both Kafka clients")


def is_spared(item):
    """Whether it is long, or is marked `usually_on` the other client."""
    mark = item.get_closest_marker("usually_on")
    return item.get_closest_marker("long") or (mark and item.callspec.params["client"] != mark.args[0])


def pytest_collection_modifyitems(config, items):
    if not config.getoption("all"):
        items[:] = [item for item in items if not is_spared(item)]
    for item in items:
        if {"topics", "broker", "own_broker"} & set(getattr(item, "fixturenames", ())):
            item.add_marker(pytest.mark.slow)
        if {"privacy", "releases", "test_privacy.py"} & set(item.path.parts[-2:]):
            item.add_marker(pytest.mark.real_identities)


def pytest_collection_finish():
    gc.freeze()  # or the collector would go through all that has been imported, again and again
    gc.set_threshold(50_000)


@pytest.fixture(autouse=True)
def seeded_noise(request):
    with nullcontext() if request.node.get_closest_marker("real_identities") else seeding.seeded(0):
        yield


@pytest.fixture(autouse=True)
def no_stale_log_handler():
    """A command that runs in this process leaves a handler on its test's stderr, which is then closed."""
    yield
    logging.root.handlers = [one for one in logging.root.handlers if type(one) not in LEFT_BY_COMMANDS]


def need_java():
    if reason := brokers.why_not():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def broker(tmp_path_factory, worker_id):
    """The one that all processes of the run share."""
    need_java()
    own = tmp_path_factory.getbasetemp()
    return UNTIL_THE_END.enter_context(brokers.shared(own if worker_id == "master" else own.parent))


def pytest_sessionfinish():
    UNTIL_THE_END.close()


@pytest.fixture
def own_broker(tmp_path):
    """One that a test may stop."""
    need_java()
    with brokers.Broker(tmp_path) as broker:
        yield broker


@pytest.fixture(scope="session")
def topics(request):
    return Topics(os.environ.get("CPD_FLOW_TEST_BROKERS") or request.getfixturevalue("broker").address)


@pytest.fixture
def named_topics(topics):
    """For tests whose topic has a fixed name, which therefore take turns."""
    with open(Path(tempfile.gettempdir(), f"cpd-flow-{topics.address}.lock"), "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield topics


@pytest.fixture(params=CLIENTS)
def client(request):
    return request.param


@pytest.fixture
def new_job(topics, tmp_path, client):
    jobs = []

    def make(topics=topics, client=client, forked=True, **options):
        jobs.append(Job(topics, tmp_path, client, forked=forked, **options))
        return jobs[-1]

    yield make
    for job in jobs:
        for worker in job.workers:
            worker.kill()


def pytest_sessionstart(session):
    """Compile the kernels once, and not in every process of a parallel run."""
    if getattr(session.config.option, "numprocesses", None):
        compile_everything()
