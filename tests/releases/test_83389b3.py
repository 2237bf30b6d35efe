"""Whatever commit 83389b3 stored opens whole, and its keys carry on."""

import json
import pickle
import shutil

import pytest

from cpd_flow import Settings
from tests.support import release_83389b3 as release
from tests.support.events import assert_much_the_same

EVENTS = json.loads((release.FOLDER / "events.json").read_text())
PICKLES = pickle.loads((release.FOLDER / "detectors.pickle").read_bytes())


def of_key(events, key):
    return [event for event in events if event["key"] == key]


def outline(events):
    return [(event["type"], event.get("direction")) for event in events]


def assert_carries_on(key, found, recorded):
    """A key whose charge is as it was gives much the same events, and any other still finds the step."""
    if key == "silent":
        assert outline(found) == outline(recorded) != []
    elif key in release.UNCHANGED:
        assert recorded
        assert_much_the_same(found, recorded)
    elif key in release.BLINDED:
        assert not recorded and outline(found) == [("alarm", "up"), ("change_point", "up")]
    elif key in release.RECHARGED and key != "too-weak":
        assert outline(found) == [("alarm", "up"), ("change_point", "up")]
        assert abs(found[1]["index"] - release.STEP_AT / 2) < 30  # so its count of bins went on


@pytest.mark.parametrize("key", release.KEYS)
@pytest.mark.parametrize("pickled_again", [False, True])
def test_a_pickle_carries_on(key, pickled_again):
    detector = pickle.loads(PICKLES[key])
    if pickled_again:
        detector = pickle.loads(pickle.dumps(detector))
    assert detector.settings == release.settings_for(key)
    assert_carries_on(key, release.rest_of(detector), of_key(EVENTS["pickles"]["after"], key))


def test_settings_that_the_higher_charge_leaves_too_weak_are_refused_but_their_keys_open():
    with pytest.raises(ValueError, match="can detect nothing .* 5 points.* use a window of"):
        Settings(**release.fields_for("too-weak"))
    assert "too weak" in pickle.loads(PICKLES["too-weak"]).status().advice[0]


def test_snapshots_carry_on(tmp_path, caplog):
    found = release.flow(shutil.copytree(release.FOLDER / "snapshots", tmp_path / "store"), stored=False)
    for key in release.KEYS:
        assert_carries_on(key, of_key(found, key), of_key(EVENTS["snapshots"]["after"], key))
    assert "settings changed" not in caplog.text


def test_a_state_directory_carries_on(named_topics, tmp_path):
    """The topic is made anew, so later noise differs. Open alarms and silences must still be answered."""
    job = release.job_in(named_topics, tmp_path)
    config = job.options["config"]
    config.write_text(config.read_text().replace("epsilon = 2\n", "epsilon = 8\n"))
    release.send(job, stored=False)
    log = job.run(state_dir=shutil.copytree(release.FOLDER / "state", tmp_path / "state"))
    assert "settings changed for 1 keys" in log  # the one that was too weak
    found, recorded = job.events(), EVENTS["state"]
    for key in (release.UNCHANGED | release.RECHARGED).keys() - {"too-weak"}:
        assert sorted(outline(of_key(found, key))) == sorted(outline(of_key(recorded["after"], key))), key
    answered = {event.get("alarm_id") or event.get("silent_id") for event in found}
    assert len(recorded["before"]) == 3 and {event["id"] for event in recorded["before"]} <= answered
