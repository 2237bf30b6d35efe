"""A lone detector's events are exactly as they were released, and keys stored in format 1 carry on."""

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
def test_released_snapshots_carry_on(tmp_path, caplog, stored_again):
    recorded = json.loads((golden.FOLDER / "snapshot-events.json").read_text())
    store = shutil.copytree(golden.FOLDER / "snapshots", tmp_path / "store")
    items = golden.through_a_restart(recorded["cuts"])
    if stored_again:  # an unusable reading wakes each shard, which is then stored in today's format
        end = sum(recorded["cuts"].values()) + 1
        items[end:end] = [*((key, None) for key in recorded["cuts"]), items[end - 1]]
        assert not detect(items, golden.settings_for, recovery=store, secret=golden.SECRET)["events"]
    events = detect(items, golden.settings_for, recovery=store, secret=golden.SECRET)["events"]
    for key, then in recorded["events"].items():
        found, then = (list(map(json.loads, own)) for own in (golden.up_to_a_change_point(events, key), then))
        assert [(one["type"], one["direction"]) for one in found] == [
            (e["type"], e["direction"]) for e in then
        ]
        assert abs(found[-1]["index"] - then[-1]["index"]) < 100
        assert found[-1]["alarm_id"] == (then[0]["alarm_id"] if key.endswith("pending") else found[0]["id"])
    assert "settings changed" not in caplog.text
