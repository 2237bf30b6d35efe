"""Snapshots of an epoch that never committed, in a user's own dataflow."""

import math
import shutil
import subprocess
import sys

import pytest
from bytewax.recovery import init_db_dir

from cpd_flow import Settings
from cpd_flow.operators.recovery import drop_uncommitted
from tests.support.commands import environment
from tests.support.flows import detect
from tests.support.recovery import editing, leave_uncommitted

SETTINGS = Settings(epsilon=math.inf, window=200)
READINGS = [("b", 0.0)] * 100 + [("a", 0.0)] * 300 + [("a", 1.0)] * 150


@pytest.fixture
def crashed(tmp_path):
    """It committed the readings of "b", and crashed while storing the first 200 of "a"."""
    state = tmp_path / "state"
    state.mkdir()
    detect(READINGS[:100], SETTINGS, recovery=state, workers=2)
    later = shutil.copytree(state, tmp_path / "later")
    detect(READINGS[:300], SETTINGS, recovery=later)
    leave_uncommitted(state, later)
    return state


def change_after_a_short_run(state):
    detect(READINGS[:100], SETTINGS, recovery=state)
    return detect(READINGS, SETTINGS, recovery=state)["change_points"][0].index


def test_left_alone_they_misplace_a_change(crashed):
    assert change_after_a_short_run(crashed) == 500


def test_dropped_they_do_no_harm(crashed):
    assert (drop_uncommitted(crashed), drop_uncommitted(crashed)) == (2, 0)
    assert change_after_a_short_run(crashed) == 300


@pytest.mark.slow
def test_the_command_refuses_a_directory_in_use(crashed):
    def command():
        line = [sys.executable, "-m", "cpd_flow.operators.recovery", crashed]
        return subprocess.run(line, capture_output=True, text=True, env=environment())

    with editing(crashed) as database:
        database.execute("SELECT * FROM parts").fetchall()
        refused = command()
    assert refused.returncode == 1 and "stop it first" in refused.stderr
    assert command().stdout.startswith("dropped 2 ")


def test_nothing_is_dropped_when_progress_has_been_lost(crashed):
    with editing(crashed) as database:
        database.execute("DELETE FROM fronts")
    with pytest.raises(ValueError, match="has lost rows"):
        drop_uncommitted(crashed)
    with editing(crashed) as database:
        assert database.execute("SELECT 1 FROM snaps WHERE snap_epoch = 2").fetchall()


def test_every_partition_is_needed(tmp_path):
    init_db_dir(tmp_path, 2)
    (elsewhere := tmp_path / "elsewhere").mkdir()
    (tmp_path / "part-1.sqlite3").rename(elsewhere / "part-1.sqlite3")
    for directory in (tmp_path, tmp_path / "missing"):
        with pytest.raises(ValueError, match="does not hold every recovery partition"):
            drop_uncommitted(directory)
    assert drop_uncommitted(tmp_path, elsewhere) == 0
