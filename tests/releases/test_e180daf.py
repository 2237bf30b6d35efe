"""Whatever commit e180daf stored opens whole: its keys carry on, and its pending alarms are answered."""

import json
import pickle
import shutil

import pytest

from tests.support import release_e180daf as release

EVENTS = json.loads((release.FOLDER / "events.json").read_text())
PICKLES = pickle.loads((release.FOLDER / "detectors.pickle").read_bytes())


def copy_of(name, tmp_path):
    return shutil.copytree(release.FOLDER / name, tmp_path / name)


def assert_carries_on(key, found, recorded):
    """A key that had started afresh would count from 0, miss a step that came soon, or forget its alarm."""
    before, found = ([event for event in own if event["key"] == key] for own in (recorded["before"], found))
    assert len(before) == (key in release.PENDING)
    alarm, change = before + found
    assert (alarm["type"], change["direction"], change["alarm_id"]) == ("alarm", "up", alarm["id"])
    readings_per_index = 2 if "every" in release.fields_for(key) else 1
    assert abs(change["index"] - release.STEP_AT / readings_per_index) < 30


def assert_pools_carry_on(found, recorded):
    """The outbox is published as it was stored, and its last alarm gets a change-point."""
    assert recorded["before"] == [] and found[:3] == recorded["after"][:3]
    assert (found[3]["key"], found[3]["alarm_id"]) == ("site=north", found[2]["id"])
    assert found[3]["timestamp"] == found[2]["detected_at"]


@pytest.mark.parametrize("key", release.KEYS)
@pytest.mark.parametrize("pickled_again", [False, True])
def test_a_pickle_carries_on(key, pickled_again):
    detector = pickle.loads(PICKLES[key])
    if pickled_again:
        detector = pickle.loads(pickle.dumps(detector))
    assert detector.settings == release.settings_for(key)
    assert_carries_on(key, release.rest_of(detector), EVENTS["pickles"])


@pytest.mark.parametrize("name", release.FLOWS)
def test_snapshots_carry_on(name, tmp_path, caplog):
    found = release.flow(copy_of(name, tmp_path), **release.FLOWS[name] | {"secret": release.SECRET})
    for key in release.KEYS:
        assert_carries_on(key, found, EVENTS[name])
    assert "settings changed" not in caplog.text


def test_a_state_directory_carries_on(named_topics, tmp_path):
    job = release.job_in(named_topics, tmp_path)
    release.send(job, stored=False)
    assert "settings changed" not in job.run(state_dir=copy_of("state", tmp_path), method="tuned")
    for key in release.KEYS:
        assert_carries_on(key, job.events(), EVENTS["state"])


def test_snapshots_of_pools_carry_on(tmp_path):
    store = copy_of("snapshots-of-pools", tmp_path)
    found = release.pool_flow(store) + release.pool_flow(store)  # each publishes what the last one stored
    assert_pools_carry_on(found, EVENTS["snapshots-of-pools"])


def test_a_state_directory_of_pools_carries_on(named_topics, tmp_path):
    job = release.pool_job_in(named_topics, tmp_path)
    release.send_rest_of_town(job)
    job.run(state_dir=copy_of("state-of-pools", tmp_path))
    assert_pools_carry_on(job.events(), EVENTS["state-of-pools"])
