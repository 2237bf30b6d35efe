"""Running `cpd-flow` as users do."""

import json
import os
import re
import subprocess
import sys
import tempfile
import urllib.error
import urllib.request
import uuid
from pathlib import Path
from types import SimpleNamespace

from tests.support.broker import free_port
from tests.support.forking import Fork
from tests.support.topics import wait_until

ROOT = Path(__file__).parents[2]
SECRET = "a secret for tests alone"
# A prelude under which a cluster has only Bytewax's own connections, to compare with.
IN_THE_CLEAR = """
from types import SimpleNamespace
from cpd_flow.worker import run
run._links_for = lambda options, *_: SimpleNamespace(
    for_next_dataflow=lambda: list(options.addresses), finish=lambda: None
)
"""


def environment(**extra):
    return {k: v for k, v in os.environ.items() if not k.startswith("CPD_FLOW_")} | extra


def flags(options):
    """A True is a bare flag, a list repeats its flag, and a None is left out."""
    return [
        f"--{name.replace('_', '-')}" + ("" if one is True else f"={one}")
        for name, value in options.items()
        for one in (value if isinstance(value, list) else [value])
        if one is not None
    ]


def cpd_flow(*arguments, code=0, env=None, stdin=b"", cwd=".", **options):
    return python("-m", "cpd_flow", *arguments, *flags(options), code=code, env=env, stdin=stdin, cwd=cwd)


def python(*arguments, code=0, env=None, stdin=b"", cwd="."):
    command = list(map(str, arguments))
    with tempfile.NamedTemporaryFile("r") as stdout, tempfile.NamedTemporaryFile("r") as stderr:
        ended = Fork(command, environment(**env or {}), stdout.name, stderr.name, stdin, cwd).wait(300)
        done = SimpleNamespace(stdout=stdout.read(), stderr=stderr.read())
    assert ended == code, done.stderr
    return done


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


class Worker:
    """One `cpd-flow run` process."""

    def __init__(self, directory, env, options, prelude=None, forked=False):
        """`prelude` is Python that it runs first."""
        self.port = options.setdefault("metrics_port", free_port())
        self._log = Path(directory) / f"worker-{uuid.uuid4().hex[:8]}.log"
        start = ["-c", f"{prelude}\nimport cpd_flow.__main__"] if prelude else ["-m", "cpd_flow"]
        arguments, env = [*start, "run", *flags(options)], environment(**env)
        with open(self._log, "w") as log:
            if forked:
                self.process = Fork(arguments, env, log.name, log.name)
            else:
                self.process = subprocess.Popen([sys.executable, *arguments], stdout=log, stderr=log, env=env)

    @property
    def log(self):
        return self._log.read_text()

    def get(self, path):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with opener.open(f"http://127.0.0.1:{self.port}{path}", timeout=30) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, ""
        except OSError:
            assert self.process.poll() is None, f"exit code {self.process.returncode}\n{self.log}"
            return None, ""

    def metric(self, name):
        """The sum over the series whose name and labels start with `name`."""
        pattern = rf"^(?:cpd_flow_)?{re.escape(name)}\S* (\S+)$"
        return sum(map(float, re.findall(pattern, self.get("/metrics")[1], re.MULTILINE)))

    def ready(self):
        wait_until(lambda: self.get("/readyz")[0] == 200)
        return self

    def wait_for(self, metric, least):
        wait_until(lambda: self.metric(metric) >= least)
        return self

    def wait_for_log(self, text, times=1):
        def logged():
            running, log = self.process.poll() is None, self.log
            assert running or log.count(text) >= times, log
            return log.count(text) >= times

        wait_until(logged)
        return self

    def finish(self, code=0, seconds=90):
        assert self.process.wait(seconds) == code, self.log
        return self.log

    def stop(self):
        self.process.terminate()
        return self.finish()

    def kill(self):
        self.process.kill()
        self.process.wait()


class Job:
    """An input topic, an output topic and a state directory, for workers to share."""

    def __init__(self, topics, directory, client, partitions=1, topic=None, forked=False, **options):
        self.topics, self.directory, self.workers, self._forked = topics, directory, [], forked
        self.topic, self.output = topic or topics.create(partitions), topics.create()
        self.state = Path(directory) / f"state-{self.output}"
        self.group = f"group-{self.output}"
        self.options = {
            "brokers": topics.address,
            "client": client,
            "topic": self.topic,
            "output_topic": self.output,
            "state_dir": self.state,
            "group": self.group,
            "epsilon": 4,
            "window": 200,
            "snapshot_interval": 0.3,
        } | options

    def start(self, secret=SECRET, env=None, prelude=None, **options):
        env = {"CPD_FLOW_SECRET": secret or ""} | (env or {})
        self.workers.append(Worker(self.directory, env, self.options | options, prelude, self._forked))
        return self.workers[-1]

    def run(self, code=0, **options):
        """Read to the end, and return the log."""
        return self.start(until_end=True, **options).finish(code)

    def send(self, messages, **extra):
        self.topics.send(self.topic, messages, **extra)

    def events(self):
        return self.topics.events(self.output)

    def messages(self):
        return self.topics.read(self.output)
