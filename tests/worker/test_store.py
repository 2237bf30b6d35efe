"""How Bytewax loads the worker's recovery store."""

import os

import pytest
from bytewax.recovery import init_db_dir

from tests.support.commands import python

# Stores 16 MB of readings, which is more than SQLite sorts in memory, or resumes from them.
FLOW = """
import sys
import bytewax.operators as op
from bytewax.dataflow import Dataflow
from bytewax.recovery import RecoveryConfig
from bytewax.testing import TestingSink, TestingSource, run_main
import cpd_flow.operators as cpd
from cpd_flow import Settings
from cpd_flow.worker.state.directory import StateDirectory

kind, path = sys.argv[1:]
flow, stats = Dataflow("store"), cpd.Stats()
readings = op.input("in", flow, TestingSource([(str(key), [0.0] * 4000) for key in range(500)]))
out = cpd.detect("cpd", readings, Settings(epsilon=1, window=5000), stats=stats)
op.output("out", out.events, TestingSink([]))
directory = StateDirectory(path, 0, b"secret").recovery_dir if kind == "worker" else path
run_main(flow, recovery_config=RecoveryConfig(directory))
assert stats.live_keys == 500
"""


def makes_a_temporary_file(tmp_path, kind, directory):
    """SQLite unlinks such a file at once, so only its folder's time shows it."""
    temporary = tmp_path / "temporary"
    temporary.mkdir(exist_ok=True)
    os.utime(temporary, (0, 0))
    python("-c", FLOW, kind, directory, env={"SQLITE_TMPDIR": str(temporary)})
    return temporary.stat().st_mtime > 0


def test_a_restart_copies_no_readings_out_of_the_state_directory(tmp_path):
    state = tmp_path / "state"
    assert not makes_a_temporary_file(tmp_path, "worker", state)
    assert not makes_a_temporary_file(tmp_path, "worker", state)


@pytest.mark.slow
def test_a_store_as_bytewax_makes_it_is_sorted_on_disk_until_the_worker_opens_it(tmp_path):
    state = tmp_path / "state"
    makes_a_temporary_file(tmp_path, "worker", state)
    for path in (state / "snapshots").iterdir():
        path.unlink()
    init_db_dir(state / "snapshots", 1)
    assert not makes_a_temporary_file(tmp_path, "plain", state / "snapshots")
    assert makes_a_temporary_file(tmp_path, "plain", state / "snapshots")
    assert not makes_a_temporary_file(tmp_path, "worker", state)
