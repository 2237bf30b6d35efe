"""Kernels are compiled before the worker reads, and however long that takes it is not a stall."""

import itertools

import pytest

from tests.chaos import fleet

# numba calls `compile` for each kernel that it builds or takes from its cache. Here that waits for a file.
SLOW_COMPILER = """
import logging, os, time
from numba.core.dispatcher import Dispatcher
from cpd_flow.worker.monitoring import health
health._UNHEALTHY_SECONDS = 0
health.Health._stall_seconds = property(lambda _: 300 if os.path.exists(go) else 2)
real_compile, go = Dispatcher.compile, os.environ["GO"]

def slow_compile(kernel, signature):
    logging.warning("compiling kernel %s", kernel.__name__)
    while not os.path.exists(go):
        time.sleep(0.05)
    return real_compile(kernel, signature)

Dispatcher.compile = slow_compile
"""


@pytest.fixture
def client():
    """Nothing here depends on the client."""
    return "librdkafka"


def test_a_slow_compiler_trips_no_limit_and_is_done_before_reading(new_job, tmp_path):
    (tmp_path / "config.toml").write_text(fleet.config())
    job = new_job(config=tmp_path / "config.toml", forked=False)
    job.send(itertools.chain(*itertools.islice(fleet.rounds(0), 1500)))
    worker = job.start(until_end=True, prelude=SLOW_COMPILER, env={"GO": str(tmp_path / "go")})
    worker.wait_for_log("compiling kernel")
    worker.wait_for("snapshot_age_seconds", worker.metric("snapshot_age_seconds") + 4)
    assert (worker.get("/healthz")[0], worker.get("/readyz")[0]) == (200, 503)

    (tmp_path / "go").touch()
    _, while_reading = worker.finish(seconds=600).split("with state in")
    assert "compiling kernel" not in while_reading
    changed = {event["key"].split("-")[0] for event in job.events() if event["type"] == "change_point"}
    assert changed == set(fleet.SETTINGS)
