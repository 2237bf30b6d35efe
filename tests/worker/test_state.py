"""The state directory, and the promise that what a release stored stays readable."""

import json
import pickle
import shutil

import pytest

from cpd_flow.core.noise import fingerprint
from cpd_flow.operators.stored import packing
from cpd_flow.worker.state.access import StateError
from cpd_flow.worker.state.directory import FORMAT, StateDirectory
from cpd_flow.worker.state.replays import RunRecord
from tests.support import commands, stored_state
from tests.support.events import assert_much_the_same
from tests.support.recovery import editing

SECRET = commands.SECRET.encode()
PARTITION = (stored_state.TOPIC, 0)


@pytest.fixture
def directory(tmp_path):
    return shutil.copytree(stored_state.FIXTURES / "state-1", tmp_path / "state")


def contents(directory):
    return {path: path.is_file() and path.read_bytes() for path in directory.rglob("*")}


def edit_snapshots(directory, change):
    with editing(directory / "snapshots") as store:
        row, blob = store.execute(
            "SELECT rowid, ser_change FROM snaps WHERE step_id LIKE '%.windows'"
        ).fetchone()
        store.execute("UPDATE snaps SET ser_change = ? WHERE rowid = ?", (change(blob), row))


def sql(*statements):
    def apply(directory):
        with editing(directory / "snapshots") as database:
            for statement in statements:
                assert database.execute(statement).rowcount

    return apply


def replace_in(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def upgraded(directory):
    """A copy, which is not locked, of the directory as a run leaves it."""
    state = StateDirectory(directory, 0, SECRET)
    state.begin_run("settings", {PARTITION: 0}, {PARTITION: 935}, "earliest")
    state.end_run()
    return shutil.copytree(directory, directory.with_name("upgraded"))


DAMAGE = {
    "format 99, and this release reads up to": lambda d: (d / "meta.json").write_text('{"format": 99}'),
    "a snapshot has format 99": lambda d: edit_snapshots(d, lambda _: pickle.dumps((99, b""))),
    "meta.json cannot be read": lambda d: (d / "meta.json").write_text("{"),
    "meta.json is missing": lambda d: (d / "meta.json").unlink(),
    "first-offsets.json cannot be read": lambda d: (d / "first-offsets.json").write_text("[1]"),
    "snapshots are missing": lambda d: shutil.rmtree(d / "snapshots"),
    "snapshots cannot be read": lambda d: (d / "snapshots/part-0.sqlite3").write_bytes(b""),
    "fails its checksum": lambda d: edit_snapshots(d, lambda b: b[:-50] + bytes([b[-50] ^ 1]) + b[-49:]),
    "has lost rows": sql("DELETE FROM fronts"),
    "which snapshots are complete has lost": sql("DELETE FROM exs"),
    "its offsets are missing": sql("DELETE FROM snaps WHERE step_id LIKE '%.kafka'"),
}
DAMAGE_TO_FORMAT_2 = {
    "snapshot of '14' in step cpd_flow.detect.windows is missing": sql(
        "DELETE FROM snaps WHERE state_key = '14'"
    ),
    "step cpd_flow.kafka is missing": sql("DELETE FROM snaps WHERE step_id LIKE '%.kafka'"),
    "the snapshot of .* is missing": sql("DELETE FROM snaps"),
    "are complete has lost rows": sql("DELETE FROM fronts", "DELETE FROM commits"),
    "offset of cpd-flow-stored-state/1 fails its checksum": sql(
        "UPDATE snaps SET state_key = 'cpd-flow-stored-state/1' WHERE step_id LIKE '%.kafka'"
    ),
    "offset of cpd-flow-stored-state/0 fails its checksum": sql(
        f"UPDATE snaps SET ser_change = x'{pickle.dumps(935).hex()}' WHERE step_id LIKE '%.kafka'"
    ),
    "first-offsets.json fails its checksum": lambda d: replace_in(d / "first-offsets.json", "0, 0", "0, 8"),
    "first-offsets.json is missing": lambda d: (d / "first-offsets.json").unlink(),
    "runs.json fails its checksum": lambda d: replace_in(d / "runs.json", "reach", "peach"),
}


@pytest.mark.parametrize("message", DAMAGE | DAMAGE_TO_FORMAT_2)
def test_newer_or_damaged_state_is_refused_untouched(directory, message):
    directory = directory if message in DAMAGE else upgraded(directory)
    (DAMAGE | DAMAGE_TO_FORMAT_2)[message](directory)
    before = contents(directory)
    with pytest.raises(StateError, match=f"{message}.*left as it is"):
        StateDirectory(directory, 0, SECRET)
    assert contents(directory) == before


@pytest.mark.parametrize(("secret", "message"), [(b"x" * 16, "not the one"), (None, "holds no secret")])
def test_another_secret_is_refused(directory, secret, message):
    with pytest.raises(StateError, match=message):
        StateDirectory(directory, 0, secret)


def test_a_run_marks_the_directory_so_that_an_earlier_release_refuses_it(directory):
    """Format 1's release refuses any higher number in meta.json, before it looks at anything else."""
    after = upgraded(directory)
    assert json.loads((after / "meta.json").read_text())["format"] == FORMAT >= max(2, packing.FORMAT)
    assert StateDirectory(after, 0, SECRET).stored_offsets == {f"{stored_state.TOPIC}/0": 935}


@pytest.mark.parametrize("content", ["", "\n", "fifteen letters\n"])
def test_a_short_secret_file_in_a_new_directory_is_refused(tmp_path, content):
    (tmp_path / "secret").write_text(content)
    with pytest.raises(StateError, match="secret must hold at least 16 bytes"):
        StateDirectory(tmp_path, 0, None)
    assert [path.name for path in tmp_path.iterdir()] == ["secret"]


def test_a_short_secret_that_is_already_in_use_opens_with_a_warning(directory, caplog):
    (directory / "secret").touch()
    (directory / "meta.json").write_text(json.dumps({"format": 1, "secret_fingerprint": fingerprint(b"")}))
    assert StateDirectory(directory, 0, None).stored_offsets
    assert "NOT PRIVATE" in caplog.text


def test_a_given_secret_does_not_beat_the_directory_s_own_in_silence(tmp_path, caplog):
    (tmp_path / "secret").write_text("x" * 32)
    assert StateDirectory(tmp_path, 0, SECRET).secret == SECRET
    assert "because another secret was given" in caplog.text


def test_a_replay_is_known_until_a_snapshot_passes_all_that_the_crashed_run_can_have_read():
    runs = RunRecord()

    def begin(settings, offset, end, crashes=False):
        replays = runs.begin(settings, {"t/0": offset}, {"t/0": end})
        runs.running = runs.running if crashes else None
        return replays

    assert not begin("A", 0, 50, crashes=True)
    assert not begin("A", 10, 100)  # stopped cleanly, but half way through its replay
    assert begin("B", 60, 200)
    assert not begin("B", 100, 300, crashes=True)
    assert not begin("C", 300, 300)  # nothing came after the crashed run's last snapshot
    assert runs.reach == {}


def test_upgrading_after_a_crash_of_format_1_is_refused(directory):
    (directory / "snapshots/part-0.sqlite3-wal").touch()
    state = StateDirectory(directory, 0, SECRET)
    with pytest.raises(StateError, match="another release of cpd-flow crashed"):
        state.begin_run("settings", {PARTITION: 0}, {PARTITION: 999}, "earliest")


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


def test_stored_format_1_resumes_whole(directory, named_topics, tmp_path):
    """It holds a pending alarm, a full window, a part-filled one, and half a pair."""
    job = stored_state.job_with_first_part(named_topics, tmp_path)
    stored_state.send_second_part(job)
    log = job.run(state_dir=directory)
    assert "settings changed" not in log
    expected = json.loads((stored_state.FIXTURES / "state-1-events.json").read_text())
    for key in stored_state.CUTS:
        found, recorded = ([e for e in own if e["key"] == key] for own in (job.events(), expected))
        assert_much_the_same(found, recorded, off_by=60)  # the new topic's id keys the locator's noise


def test_stored_format_2_resumes_whole(named_topics, tmp_path):
    """The topic is made anew, so later noise differs. A key that had lost its state would find no change."""
    directory = shutil.copytree(stored_state.FIXTURES / "state-2", tmp_path / "state")
    job = stored_state.job_with_first_part(named_topics, tmp_path, 2)
    stored_state.send_second_part(job, 2)
    assert "settings changed" not in job.run(state_dir=directory)
    expected = json.loads((stored_state.FIXTURES / "state-2-events.json").read_text())
    found = sorted(job.events(), key=lambda event: event["key"])
    assert [(e["key"], e["type"], e["direction"]) for e in found] == [
        (e["key"], e["type"], "up") for e in expected
    ]
    assert [e["alarm_id"] for e in found if e["key"] == "pending"] == [
        e["alarm_id"] for e in expected if e["key"] == "pending"
    ]


def test_pickle_format_1_resumes_whole():
    detector = pickle.loads((stored_state.FIXTURES / "detector-1.pickle").read_bytes())
    alarm, change = detector.extend([9.0] * 200)
    assert (detector.key, detector.count, change.direction) == ("pickled", 530, "up")
    assert abs(change.index - 330) < 30
