"""Whatever commit 9db6494 stored opens whole, and its keys carry on. Their noise has since changed."""

import json
import pickle
import shutil

import pytest

from tests.support import golden
from tests.support.flows import detect

EVENTS = json.loads((golden.FOLDER / "detector-events.json").read_text())
PICKLES = pickle.loads((golden.FOLDER / "detectors.pickle").read_bytes())


def assert_carries_on(found, then, is_pending):
    found, then = (list(map(json.loads, own)) for own in (found, then))
    assert [(one["type"], one["direction"]) for one in found] == [(e["type"], e["direction"]) for e in then]
    assert abs(found[-1]["index"] - then[-1]["index"]) < 100
    assert found[-1]["alarm_id"] == (then[0]["alarm_id"] if is_pending else found[0]["id"])


@pytest.mark.parametrize("name", PICKLES)
@pytest.mark.parametrize("pickled_again", [False, True])
def test_a_released_pickle_carries_on(name, pickled_again):
    detector, is_pending = pickle.loads(PICKLES[name]), name.endswith("pending")
    if pickled_again:
        detector = pickle.loads(pickle.dumps(detector))
    found = golden.up_to_a_change_point(golden.one_at_a_time(detector, start=detector.count), detector.key)
    assert_carries_on(found, EVENTS[detector.key]["one at a time"][is_pending:2], is_pending)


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
        assert_carries_on(golden.up_to_a_change_point(events, key), then, key.endswith("pending"))
    assert "settings changed" not in caplog.text
