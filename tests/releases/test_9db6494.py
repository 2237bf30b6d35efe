"""A lone detector's events, and whatever was stored in format 1, are exactly as they were released."""

import json
import pickle
import shutil

import pytest

from tests.support import golden
from tests.support.flows import detect

EVENTS = json.loads((golden.FOLDER / "detector-events.json").read_text())
PICKLES = pickle.loads((golden.FOLDER / "detectors.pickle").read_bytes())


@pytest.mark.parametrize("case", golden.CASES)
def test_a_lone_detector_keeps_its_events(case):
    assert len(EVENTS[case]["one at a time"]) >= 2 and len(EVENTS[case]["in arrays"]) >= 2
    assert golden.as_json(golden.one_at_a_time(golden.detector(case))) == EVENTS[case]["one at a time"]
    assert golden.as_json(golden.in_arrays(golden.detector(case))) == EVENTS[case]["in arrays"]


@pytest.mark.parametrize("name", PICKLES)
@pytest.mark.parametrize("pickled_again", [False, True])
def test_a_released_pickle_resumes_to_the_same_events(name, pickled_again):
    detector = pickle.loads(PICKLES[name])
    if pickled_again:
        detector = pickle.loads(pickle.dumps(detector))
    expected = EVENTS[detector.key]["one at a time"][name.endswith("pending") :]
    assert golden.as_json(golden.one_at_a_time(detector, start=detector.count)) == expected


@pytest.mark.slow
@pytest.mark.parametrize("stored_again", [False, True])
def test_released_snapshots_resume_to_the_same_events(tmp_path, caplog, stored_again):
    recorded = json.loads((golden.FOLDER / "snapshot-events.json").read_text())
    store = shutil.copytree(golden.FOLDER / "snapshots", tmp_path / "store")
    items = golden.through_a_restart(recorded["cuts"])
    if stored_again:  # an unusable reading wakes each shard, which is then stored in today's format
        end = sum(recorded["cuts"].values()) + 1
        items[end:end] = [*((key, None) for key in recorded["cuts"]), items[end - 1]]
        assert not detect(items, golden.settings_for, recovery=store, secret=golden.SECRET)["events"]
    events = detect(items, golden.settings_for, recovery=store, secret=golden.SECRET)["events"]
    assert {key: golden.up_to_a_change_point(events, key) for key in recorded["cuts"]} == recorded["events"]
    assert "settings changed" not in caplog.text
