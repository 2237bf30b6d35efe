"""The worker refuses the acts that would give a second answer about the same readings."""

import json
import shutil
import signal
from contextlib import closing

import pytest

from cpd_flow.kafka import Connection
from cpd_flow.kafka.clients import client_for
from cpd_flow.kafka.source.watcher import patiently
from cpd_flow.worker.group import claims
from cpd_flow.worker.state import replays
from cpd_flow.worker.state.access import StateError, with_checksum, write_json
from cpd_flow.worker.state.directory import StateDirectory
from tests.support import release_83389b3 as release
from tests.support.broker import free_port
from tests.support.commands import ROOT, SECRET, cpd_flow
from tests.support.flows import stepping
from tests.support.topics import wait_until

PARTITION, STORED = (release.TOPIC, 0), len(release.KEYS)

NEW_DIRECTORY, BACKUP, RIVAL = "has already read these fields", "is behind what", "another worker of group"
IMPATIENT = "import cpd_flow.worker.group.guard as guard\nguard._SIGN_OF_LIFE_SECONDS = 0"
READINGS = [(key, {"value": value, "other": -value}) for key, value in stepping(1, 1600, every=400)]


@pytest.fixture
def start(tmp_path):
    """Begins a run, which crashes, on the directory as the last start left it."""

    def start(end, settings="settings", **options):
        start.directory = shutil.copytree(
            start.directory, tmp_path / f"state-{len(list(tmp_path.iterdir()))}"
        )
        state = StateDirectory(start.directory, 0, SECRET.encode())
        return state.begin_run(settings, {PARTITION: 0}, {PARTITION: end}, "earliest", **options)

    start.directory = shutil.copytree(release.FOLDER / "state", tmp_path / "released")
    return start


def test_a_crash_of_83389b3_is_left_to_it_unless_the_cost_is_accepted(start):
    write_json(
        start.directory / "runs.json", with_checksum("runs.json", {"running": "settings", "reach": {}})
    )
    for _ in range(2):
        with pytest.raises(StateError, match="Run that release once more.*--spend-again"):
            start(STORED + 1)
        assert json.loads((start.directory / "meta.json").read_text())["format"] == 2
    assert start(STORED + 1, spend_again=True)
    assert not start(STORED + 1)  # the old release can no longer open it


def test_an_upgrade_after_a_clean_stop_or_with_nothing_to_replay_goes_on_quietly(start, caplog, monkeypatch):
    start(STORED + 1)
    start(STORED + 1)
    start.directory.joinpath("runs.json").unlink()
    start(STORED)
    monkeypatch.setattr(replays, "release", lambda: "the next")
    start(STORED)
    assert not caplog.text


def test_a_crash_is_not_replayed_under_a_retuned_analysis(start, tmp_path, monkeypatch):
    start(STORED + 1)
    package = shutil.copytree(
        ROOT / "cpd_flow", tmp_path / "next", ignore=shutil.ignore_patterns("__pycache__")
    )
    monkeypatch.setattr(replays, "__file__", str(package / "worker/state/replays.py"))
    monkeypatch.setattr(replays, "release", replays.release.__wrapped__)
    start(STORED + 1)
    with next(package.glob("methods/adaptive/analysis/lens.py")).open("a") as source:
        source.write("GAIN = 0.3\n")
    with pytest.raises(StateError, match="another release"):
        start(STORED + 1)


def test_other_settings_are_refused_after_a_crash_until_it_is_replayed_or_the_cost_is_accepted(start):
    start(STORED + 1)
    with pytest.raises(StateError, match="under other settings.*--until-end.*--spend-again"):
        start(STORED + 1, "other settings")
    assert start(STORED + 1, "other settings", spend_again=True)
    assert not start(STORED + 1, "other settings")
    with pytest.raises(StateError, match="under other settings"):
        start(STORED + 1)


def refusal(job, **options):
    """It goes to a topic of its own, where no skipping of repeats could hide what it published."""
    output = job.topics.create()
    last_line = job.run(1, output_topic=output, **options).splitlines()[-1]
    assert job.topics.read(output) == [] and "--spend-again" in last_line
    return last_line


@pytest.mark.usually_on("kafka-python")
def test_a_new_directory_is_refused_unless_it_starts_at_the_end_or_reads_other_fields(new_job, tmp_path):
    job = new_job()
    job.send(READINGS[:800])
    assert "epsilon 4 covers any one reading of a sensor, but not a habit" in job.run()
    assert " 800 readings" in job.run(state_dir=tmp_path / "other", value="other")
    assert NEW_DIRECTORY in refusal(job, state_dir=tmp_path / "new")
    assert NEW_DIRECTORY in refusal(job, state_dir=tmp_path / "both", value=["extra", "VAL*"])
    assert " 0 readings" in job.run(state_dir=tmp_path / "new", start="latest")
    job.send(READINGS[800:])
    assert " 800 readings" in job.run(state_dir=tmp_path / "new")
    assert NEW_DIRECTORY in refusal(job)  # the first directory has now been overtaken
    assert "spends epsilon again, as was asked" in job.run(spend_again=True)
    assert "--spend-again is not needed" in job.run(spend_again=True)


@pytest.mark.usually_on("kafka-python")
def test_a_run_that_crashed_before_its_first_snapshot_is_known_to_the_group(new_job, tmp_path):
    job = new_job()
    job.send(READINGS)
    backup = tmp_path / "backup"
    job.run(topic=job.topics.create())
    shutil.copytree(job.state, backup)
    worker = job.start(snapshot_interval="1h")
    wait_until(job.messages)
    worker.kill()
    assert NEW_DIRECTORY in refusal(job, state_dir=tmp_path / "new", prelude=IMPATIENT)
    assert BACKUP in refusal(job, state_dir=backup, prelude=IMPATIENT)
    assert "under other settings" in refusal(job, epsilon=3)
    job.run(state_dir=tmp_path / "new", start="latest", prelude=IMPATIENT)
    job.send(READINGS[:5])
    assert " 5 readings" in job.run(state_dir=tmp_path / "new")


@pytest.mark.usually_on("librdkafka")
def test_a_backup_is_refused_once_its_worker_has_read_on(new_job, tmp_path):
    job = new_job(partitions=4, addresses=f"127.0.0.1:{free_port()},127.0.0.1:{free_port()}", until_end=True)

    def cluster(messages):
        job.send(messages, partition=3)  # which process 1 reads
        for worker in [job.start(process_id=number) for number in (0, 1)]:
            worker.finish()

    cluster(READINGS[:800])
    backup = shutil.copytree(job.state, tmp_path / "backup")
    cluster([])
    unspoilt = shutil.copytree(job.state, tmp_path / "unspoilt")
    cluster(READINGS[800:])
    del job.options["addresses"], job.options["until_end"]
    assert BACKUP in refusal(job, state_dir=backup) and BACKUP in refusal(job, state_dir=unspoilt)
    assert " 0 readings" in job.run(state_dir=shutil.copytree(job.state, tmp_path / "moved"))


@pytest.mark.usually_on("librdkafka")
def test_of_two_workers_on_the_same_fields_only_the_newcomer_exits(new_job, tmp_path):
    job = new_job()
    job.send(READINGS[:800])
    first = job.start().wait_for("readings", 800)
    of_other_fields = job.start(state_dir=tmp_path / "other", value="other")
    assert RIVAL in refusal(job, state_dir=tmp_path / "second", start="latest")
    # One that gets past the judging, as when the first is frozen, is stopped when the two meet.
    late = job.start(state_dir=tmp_path / "second", start="latest", prelude=IMPATIENT)
    assert "This one came later" in late.finish(1)
    job.send(READINGS[800:])
    for worker in (first, of_other_fields):
        worker.wait_for("readings", 1600).stop()
    assert " 0 readings" in job.run()


@pytest.mark.usually_on("kafka-python")
def test_a_reload_is_refused_while_a_crash_is_being_replayed(new_job, tmp_path):
    (config := tmp_path / "config.toml").write_text("window = 200")
    job = new_job(config=config, window=None, snapshot_interval="1h")
    job.send(READINGS)
    job.start().wait_for("readings", 1600).kill()
    worker = job.start(spend_again=True).ready()
    config.write_text("window = 300")
    worker.process.send_signal(signal.SIGHUP)
    worker.wait_for_log("the old one stays: a worker crashed on")
    config.write_text("window = 200\nlog_level = 'info'")
    worker.process.send_signal(signal.SIGHUP)
    assert worker.wait_for_log("with state in", times=2).stop().count("--spend-again is not needed") == 1


@pytest.mark.usually_on("kafka-python")
def test_the_offsets_of_the_last_release_stop_a_new_directory(new_job, client):
    job = new_job()
    job.send(READINGS)
    with closing(client_for(Connection(job.topics.address, client=client)).admin()) as admin:
        patiently(lambda: admin.commit(job.group, {(job.topic, 0): (800, f"cpd-flow {'0' * 16} 1772323200")}))
    assert NEW_DIRECTORY in refusal(job)


def test_no_config_or_variable_can_leave_the_flag_on(tmp_path):
    (config := tmp_path / "config.toml").write_text("spend_again = true")
    assert "no option 'spend_again'" in cpd_flow("run", config=config, code=2).stderr


def test_a_note_keeps_the_claims_of_others_as_long_as_the_broker_has_room():
    note = "what another program left"
    for number in range(200):
        note = claims.note_with(claims.Claim(f"d{number}", 1, 0, "", "", ("v",), renewed=number), note)
    kept = [claim.renewed for claim in claims.read_note(note + "stray bytes")]
    assert len(note) < 4096 and len(kept) > 20 and kept == list(range(200 - len(kept), 200))


@pytest.mark.usually_on("librdkafka")
def test_a_bare_number_is_the_same_reading_under_any_name(new_job, tmp_path):
    job = new_job()
    job.send(stepping(1, 800, every=400))
    job.run()
    assert NEW_DIRECTORY in refusal(job, state_dir=tmp_path / "new", value="temperature")


@pytest.mark.usually_on("librdkafka")
def test_a_stop_while_waiting_for_a_peer_is_no_crash_and_a_directory_that_read_nothing_bars_no_other(
    new_job, tmp_path
):
    job = new_job()
    job.send(READINGS)
    job.start(addresses=f"127.0.0.1:{free_port()},127.0.0.1:{free_port()}").wait_for_log(
        "with state in"
    ).stop()
    assert " 0 readings" in job.run(state_dir=tmp_path / "idle", start="latest")
    assert " 1600 readings" in job.run(epsilon=3)


@pytest.mark.usually_on("librdkafka")
def test_the_end_of_a_topic_is_where_it_is_once_the_last_worker_has_gone(new_job, tmp_path):
    job, go_on = new_job(), tmp_path / "go on"
    slow = f"""import cpd_flow.worker.run as run, logging, os, time
def wait(*_):
    logging.warning("connected")
    while not os.path.exists({str(go_on)!r}):
        time.sleep(0.05)
run.compile_detectors = wait"""
    first = job.start().ready()
    second = job.start(
        state_dir=tmp_path / "second", start="latest", until_end=True, prelude=f"{IMPATIENT}\n{slow}"
    )
    second.wait_for_log("connected")
    job.send(READINGS)
    first.wait_for("readings", 1600).kill()
    go_on.touch()
    assert " 0 readings" in second.finish()


def test_a_replay_that_stops_half_way_still_claims_all_that_the_crash_may_have_read():
    claim = claims.Claim("d", 2, 0, "", "", first=10, offset=20, reach=50, stopped=True)
    assert [claim.covers_any_from(start, end=99) for start in (0, 49, 50)] == [True, True, False]
