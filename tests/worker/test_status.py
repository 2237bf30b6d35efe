"""`status` and `run --check`, on the state of a real worker."""

import re
import shutil

import numpy as np
import pytest

from cpd_flow import Reading, Settings
from cpd_flow.operators.context import Context
from cpd_flow.operators.stored import packing
from cpd_flow.worker.monitoring.fleet import surveys
from tests.support import release_83389b3 as release
from tests.support.commands import SECRET, cpd_flow, json_lines
from tests.support.flows import into_one_shard
from tests.support.mixed_fleet import CONFIG, SERIES, bytes_under, fed, messages
from tests.support.pages import first_not_printed
from tests.support.stored_state import CUTS, FIXTURES
from tests.support.topics import wait_until


@pytest.fixture
def client():
    return "librdkafka"


def statuses(state, **options):
    return {
        one["key"]: one
        for one in json_lines(cpd_flow("status", state_dir=state, json=True, **options).stdout)
    }


def test_a_stopped_workers_fleet_and_keys(new_job, tmp_path):
    job = fed(new_job, tmp_path, label="owner")
    job.send(messages("bad\x1b[2Jname", [1.0], 2999, owner="flat 3"))
    job.run()
    before, found = bytes_under(job.state), statuses(job.state)
    assert {key: (one["stage"], one["readings"]) for key, one in found.items() if key in SERIES} == {
        key: ("learning" if "new" in key else "watching", len(values)) for key, (values, _) in SERIES.items()
    }
    assert found["pump-new"]["watching_in"] == 150 and found["pump-steady"]["smallest_change"] is None
    assert 0.1 < found["meter-steady"]["smallest_change"] < 1
    assert [found[key]["labels"] for key in ("meter-new", "bad\x1b[2Jname")] == [
        {"site": "north"},
        {"owner": "flat 3"},
    ]
    assert {key for key, one in found.items() if one["advice"]} == {"pump-retired"}
    assert {key: one["worked_out"] for key, one in found.items() if one["worked_out"]} == {
        "meter-daily": ["daily cycle"]
    }
    assert statuses(job.state, stage="learning", key="pump-*").keys() == {"pump-new"}

    fleet = cpd_flow("status", state_dir=job.state).stdout
    stated = """The last snapshot is ... s old, from ... UTC.
        It holds 7 keys. The latest reading is from 2026-04-01 05:45:00 UTC, ... before the snapshot.
        learning 3
        watching 4
        silent 1 pump-retired"""
    assert first_not_printed(stated, fleet) is None and len(fleet.splitlines()) < 24
    told = cpd_flow("status", state_dir=job.state, key="*").stdout
    assert "can raise no alarm for about 150 readings (2 days)" in told and "\x1b" not in told
    assert re.search(
        r"meter-steady \(site north\).*\n.*\n.*would catch a step of 0\.\d+ nine times in ten", told
    )
    assert "It has a daily cycle, which its alarms allow for." in told
    assert "731" not in told + fleet + str(found) and "482" not in told + fleet + str(found)

    assert "no key that fits 'pump-7'" in cpd_flow("status", state_dir=job.state, key="pump-7", code=1).stderr
    assert "stage must be" in cpd_flow("status", state_dir=job.state, stage="deaf", code=2).stderr
    assert bytes_under(job.state) == before


def test_beside_a_running_worker_and_after_its_crash(new_job, tmp_path):
    job = fed(new_job, tmp_path, silent_after="2s", snapshot_interval=0.05)
    worker = job.start().ready()
    wait_until(lambda: sum(one["readings"] for one in statuses(job.state).values()) == 10_070)
    wait_until(lambda: worker.metric('keys{stage="watching"}') == 4)
    assert (worker.metric('keys{stage="learning"}'), worker.metric("keys{")) == (2, 6)
    wait_until(lambda: "silent  6" in re.sub(" +", "  ", cpd_flow("status", state_dir=job.state).stdout))
    assert worker.process.poll() is None and "error" not in worker.log
    worker.kill()
    assert statuses(job.state).keys() == SERIES.keys()
    job.run()


@pytest.mark.slow
def test_a_directory_that_is_missing_or_damaged_is_named_and_not_made(tmp_path):
    for command in (["status"], ["forget", "--key=a"]):
        assert "holds no snapshots" in cpd_flow(*command, state_dir=tmp_path / "none", code=1).stderr
    assert not (tmp_path / "none").exists()
    state = shutil.copytree(release.FOLDER / "state", tmp_path / "state")
    (state / "snapshots/part-0.sqlite3").write_bytes(b"not a database" * 100)
    for command in (["status"], ["forget", "--key=a"]):
        assert "is damaged" in cpd_flow(*command, state_dir=state, code=1).stderr


@pytest.mark.slow
def test_the_state_of_each_release_has_a_status(tmp_path):
    found = statuses(shutil.copytree(FIXTURES / "state-1", tmp_path / "1"))
    assert {key: one["readings"] for key, one in found.items()} == CUTS
    assert [found[key]["stage"] for key in ("pending", "full", "filling")] == [
        "locating",
        "watching",
        "learning",
    ]
    found = statuses(shutil.copytree(release.FOLDER / "state", tmp_path / "2"))
    assert found.keys() >= release.UNCHANGED.keys()
    assert "can detect nothing" in found["too-weak"]["advice"][0]


def test_a_dead_fleet_is_silent_and_a_slow_key_or_one_with_a_gap_is_not():
    now, minutes = 2e9, 60.0 * np.arange(-149, 1)
    times = {f"dead-{number}": now - 7 * 86_400 + minutes for number in range(40)}
    times |= {"live": now + minutes, "gap": now + minutes - 30 * 86_400 * (minutes < -3000)}
    times |= {"daily": np.array([now - 7200]), "ahead": now + 1e8 + minutes}
    send = into_one_shard(Context(Settings(epsilon=4, window=200)))
    send([(key, Reading(np.zeros(len(own)), own)) for key, own in times.items()])
    (survey,) = surveys([packing.unpack(send.shard.snapshot())], now)
    advised = {key for slot, key in enumerate(survey.keys) if survey.status(slot).advice}
    assert advised == {key for key in times if "dead" in key}


def test_a_check_says_which_keys_would_start_afresh_why_and_for_how_long(new_job, tmp_path):
    job = fed(new_job, tmp_path)
    job.run()
    before = bytes_under(job.state)

    def check(secret=SECRET, **changes):
        return cpd_flow("run", check=True, env={"CPD_FLOW_SECRET": secret}, **job.options | changes).stderr

    assert "of the 6 keys in" in check() and "none would start afresh" in check()
    changed = check(epsilon=3)
    assert (
        "3 would start afresh\n  3 because of epsilon (4 to 3): blind for about 200 readings (2 days)"
        in changed
    )
    assert check(value="flow").count("3 because of value") == 2
    assert "3 would start afresh\n  3 because of duplicates" in check(duplicates="drop")
    assert "cannot tell which keys would start afresh: the secret is not" in check(
        secret="another secret entirely"
    )
    job.options["config"].write_text(CONFIG + 'season = "1d"\nmin_change = 1\n')
    assert re.search(
        r"3 because of season \(unset to 1d\): blind for .*, and deaf to small steps for", check()
    )
    assert bytes_under(job.state) == before
    assert "settings changed for 3 keys" in job.run()
