"""The tutorial's own commands and config, on a real broker and a real Alertmanager.

Only addresses and the names of topics and groups are replaced. The tests' broker stands in for `make kafka`.
A worker's pools draw their noise from the system, so that is seeded here.
"""

import json
import os
import re
import shlex
import socket
import subprocess
import sys
import uuid

import pytest

from tests.support.alertmanager import program
from tests.support.broker import free_port
from tests.support.commands import ROOT, SECRET, cpd_flow, environment
from tests.support.pages import TUTORIAL, blocks_in, first_not_printed
from tests.support.topics import wait_until

SEEDING = """
import functools, random, secrets
secrets.token_bytes = lambda size=32, source=functools.cache(random.Random): source(size).randbytes(size)
"""


class Reader:
    """Someone who follows the page, in a clone of their own."""

    def __init__(self, topics, directory):
        self._directory, self._servers, self.port = directory, [], free_port()
        self._real = {
            "127.0.0.1:9092": topics.address,
            "127.0.0.1:9093": f"127.0.0.1:{self.port}",
            "telegraf": topics.create(),
            "pump-changes": topics.create(),
            "town-meters": topics.create(8),
            "town-changes": topics.create(),
            "town-watch": f"g-{uuid.uuid4().hex[:8]}",
            "pump-watch": f"g-{uuid.uuid4().hex[:8]}",
        }
        for folder in ("examples", "deploy"):
            (directory / folder).symlink_to(ROOT / folder)
        (directory / "sitecustomize.py").write_text(SEEDING)

    def _for_real(self, text):
        return re.sub("|".join(map(re.escape, self._real)), lambda name: self._real[name[0]], text)

    def save(self, config):
        name = re.match(r"# (\S+)", config)[1]
        (self._directory / name).write_text(self._for_real(config))

    def run(self, line):
        """Gives what it printed, under the page's names."""
        if line == "make kafka":
            return ""
        name, *arguments = shlex.split(self._for_real(line))
        if name == "prometheus-alertmanager":
            self._servers.append(subprocess.Popen([program(), *arguments], cwd=self._directory))
            wait_until(self._listens)
            return ""
        if name == "cpd-flow":
            env = {"no_proxy": "127.0.0.1", "CPD_FLOW_SECRET": SECRET}
            env |= {"PYTHONPATH": f"{self._directory}:{ROOT}"} if "town.toml" in arguments else {}
            done = cpd_flow(*arguments, cwd=self._directory, env=env)
        else:
            path = f"{os.path.dirname(sys.executable)}:{os.environ['PATH']}"
            env = environment(PATH=path, no_proxy="127.0.0.1")
            done = subprocess.run(
                [name, *arguments], cwd=self._directory, env=env, capture_output=True, text=True
            )
            assert done.returncode == 0, done.stderr
        printed = done.stdout + done.stderr
        for shown, real in self._real.items():
            printed = printed.replace(real, shown)
        return printed

    def _listens(self):
        assert self._servers[-1].poll() is None
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def leave(self):
        for server in self._servers:
            server.kill()
            server.wait()


@pytest.fixture
def reader(topics, tmp_path):
    reader = Reader(topics, tmp_path)
    yield reader
    reader.leave()


def test_the_tutorial_ends_in_an_alert_about_the_pump_and_the_feeders_return(reader):
    for block in blocks_in(TUTORIAL.name, TUTORIAL.read_text()):
        if block.language == "toml":
            reader.save(block.code)
        printed = "".join(map(reader.run, block.commands))
        assert first_not_printed(block.prints, printed) is None, f"{block.place} printed:\n{printed}"

    alerts = json.loads(reader.run("amtool alert query --alertmanager.url http://127.0.0.1:9093 -o json"))
    (alert,) = alerts  # the feeder's has ended, since it is back
    wanted = {"key": "pump-7/flow", "site": "north", "severity": "page", "direction": "down"}
    assert wanted.items() <= alert["labels"].items()
    assert alert["receivers"] == [{"name": "sensors"}]
    before, after = (float(alert["annotations"][name]) for name in ("before", "after"))
    assert 31.6 < before < 32.8 and 29 < after < 31
