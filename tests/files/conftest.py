import os
import signal
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from cpd_flow.cli.main import app
from cpd_flow.files.request import Findings, Request
from cpd_flow.files.series import read_files


@pytest.fixture
def read(tmp_path):
    """The key, value and time of each reading in a file with this content."""

    def read(content, findings=None, **request):
        path = tmp_path / "data"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        readings = read_files([str(path)], Request(**request), findings or Findings())
        return [(key, reading.value, reading.timestamp) for key, reading in readings]

    return read


@pytest.fixture
def run(monkeypatch):
    """A command, in this process."""
    for name in [name for name in os.environ if name.startswith("CPD_FLOW_")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def run(*arguments, code=0, env=None):
        done = CliRunner().invoke(app, list(map(str, arguments)), env=env)
        assert done.exit_code == code, done.stderr
        return SimpleNamespace(stdout=done.stdout, stderr=done.stderr)

    return run
