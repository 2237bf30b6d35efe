"""A real Alertmanager on loopback, with its cluster listener off.

Import the fixture into a test module or a conftest: `from tests.support.alertmanager import alertmanager`.
"""

import json
import os
import shutil
import subprocess
import urllib.request

import pytest

from tests.support.broker import free_port
from tests.support.topics import wait_until

# The time-out is short, so an alert that relied on it would be seen to vanish.
QUIET = {"global": {"resolve_timeout": "1s"}, "route": {"receiver": "none"}, "receivers": [{"name": "none"}]}


def program():
    """Debian gives it a longer name than its makers do."""
    found = shutil.which("prometheus-alertmanager") or shutil.which("alertmanager")
    if found is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("prometheus-alertmanager is not installed")
    return found


class Alertmanager:
    def __init__(self, directory, config=QUIET):
        self._directory, self._address = directory, f"127.0.0.1:{free_port()}"
        self.url = f"http://{self._address}"
        self._log = directory / "alertmanager.log"
        (directory / "alertmanager.yml").write_text(json.dumps(config))

    def start(self):
        """It starts with no alerts, even after a stop."""
        command = [
            program(),
            f"--config.file={self._directory / 'alertmanager.yml'}",
            f"--storage.path={self._directory / 'alertmanager'}",
            f"--web.listen-address={self._address}",
            "--cluster.listen-address=",
        ]
        with open(self._log, "a") as log:
            self._process = subprocess.Popen(command, stdout=log, stderr=log)
        wait_until(self._answers)
        return self

    def stop(self):
        self._process.kill()
        self._process.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()

    def firing(self):
        """The alerts that have not ended, in the order of their keys."""
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"{self.url}/api/v2/alerts", timeout=30) as response:
            return sorted(json.load(response), key=lambda alert: alert["labels"].get("key", ""))

    def keys(self):
        return [alert["labels"]["key"] for alert in self.firing()]

    def _answers(self):
        assert self._process.poll() is None, self._log.read_text()
        try:
            return self.firing() is not None
        except OSError:
            return False


@pytest.fixture
def alertmanager(tmp_path):
    with Alertmanager(tmp_path) as running:
        yield running
