"""The state directory, and the promise that what a release stored stays readable."""

import json
import pickle
import shutil
import sqlite3
from contextlib import closing

import pytest

from cpd_flow.worker.state_directory import StateDirectory, StateError
from tests.support import stored_state

SECRET = stored_state.SECRET.encode()


@pytest.fixture
def directory(tmp_path):
    return shutil.copytree(stored_state.FIXTURES / "state-1", tmp_path / "state")


def contents(directory):
    return {path: path.is_file() and path.read_bytes() for path in directory.rglob("*")}


def edit_snapshots(directory, change):
    with closing(sqlite3.connect(directory / "snapshots/part-0.sqlite3")) as store, store:
        row, blob = store.execute(
            "SELECT rowid, ser_change FROM snaps WHERE step_id LIKE '%.windows'"
        ).fetchone()
        store.execute("UPDATE snaps SET ser_change = ? WHERE rowid = ?", (change(blob), row))


DAMAGE = {
    "format 99, and this release reads up to": lambda d: (d / "meta.json").write_text('{"format": 99}'),
    "a snapshot has format 99": lambda d: edit_snapshots(d, lambda _: pickle.dumps((99, b""))),
    "meta.json cannot be read": lambda d: (d / "meta.json").write_text("{"),
    "meta.json is missing": lambda d: (d / "meta.json").unlink(),
    "first-offsets.json cannot be read": lambda d: (d / "first-offsets.json").write_text("[1]"),
    "snapshots are missing": lambda d: shutil.rmtree(d / "snapshots"),
    "snapshots cannot be read": lambda d: (d / "snapshots/part-0.sqlite3").write_bytes(b""),
    "fails its checksum": lambda d: edit_snapshots(d, lambda b: b[:-50] + bytes([b[-50] ^ 1]) + b[-49:]),
}


@pytest.mark.parametrize("message", DAMAGE)
def test_newer_or_damaged_state_is_refused_untouched(directory, message):
    DAMAGE[message](directory)
    before = contents(directory)
    with pytest.raises(StateError, match=f"{message}.*left as it is"):
        StateDirectory(directory, 0, SECRET)
    assert contents(directory) == before


@pytest.mark.parametrize(("secret", "message"), [(b"x" * 16, "not the one"), (None, "holds no secret")])
def test_another_secret_is_refused(directory, secret, message):
    with pytest.raises(StateError, match=message):
        StateDirectory(directory, 0, secret)


def test_someone_elses_directory_is_left_alone(tmp_path):
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(StateError, match="holds other files"):
        StateDirectory(tmp_path, 0, None)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


def test_a_given_secret_is_not_stored_and_an_interrupted_set_up_is_finished(tmp_path):
    StateDirectory(tmp_path / "first", 0, SECRET)
    assert not any(SECRET in content for content in contents(tmp_path / "first").values() if content)
    copy = shutil.copytree(tmp_path / "first", tmp_path / "second")
    (copy / "snapshots").rename(copy / "snapshots.new")
    assert (StateDirectory(copy, 0, SECRET).recovery_dir / "part-0.sqlite3").exists()


def test_stored_format_1_resumes_whole(directory, topics, tmp_path):
    """It holds a pending alarm, a full window, a part-filled one, and half a pair."""
    job = stored_state.job_with_first_part(topics, tmp_path)
    stored_state.send_second_part(job)
    log = job.run(state_dir=directory)
    assert "settings changed" not in log
    expected = json.loads((stored_state.FIXTURES / "state-1-events.json").read_text())
    assert sorted(job.events(), key=lambda event: event["key"]) == expected


def test_pickle_format_1_resumes_whole():
    detector = pickle.loads((stored_state.FIXTURES / "detector-1.pickle").read_bytes())
    alarm, change = detector.extend([9.0] * 200)
    assert (detector.key, detector.count, change.direction) == ("pickled", 530, "up")
    assert abs(change.index - 330) < 30
