"""Whatever was stored in format 2 opens whole, and resumes to much the events that it gave then."""

import json
import pickle
import shutil

import pytest

from tests.support import format2
from tests.support.adaptive import method_of
from tests.support.events import assert_much_the_same

EVENTS = json.loads((format2.FOLDER / "events.json").read_text())
LATER_BY = 100  # readings; format 2 measured a change in two blocks, and never looked for a frozen sensor
PICKLES = pickle.loads((format2.FOLDER / "detectors.pickle").read_bytes())


@pytest.mark.parametrize("key", format2.KEYS)
def test_a_pickle_resumes_to_the_same_events(key):
    expected = EVENTS["pickles"][key]
    assert [event["type"] for event in expected] == ["alarm", "change_point"][key == "pending" :]
    assert_much_the_same(format2.rest_of(pickle.loads(PICKLES[key])), expected, later_by=LATER_BY)


def test_snapshots_resume_to_the_same_events(tmp_path, caplog):
    assert {event["key"] for event in EVENTS["snapshots"]} == format2.KEYS.keys()
    found = format2.flow(shutil.copytree(format2.FOLDER / "snapshots", tmp_path / "store"))
    for key in format2.KEYS:
        now, then = ([e for e in own if e["key"] == key] for own in (found, EVENTS["snapshots"]))
        assert_much_the_same(now, then, later_by=LATER_BY)
    assert "settings changed" not in caplog.text


@pytest.mark.parametrize("key", ["mid-block", "season", "half a pair"])
def test_a_key_keeps_what_it_had_learned(key):
    """One that started afresh would hear nothing yet, and one that lost its history only large steps."""
    hearing = method_of(pickle.loads(PICKLES[key])).progress()[0]
    assert hearing["within"] > 200 and hearing["smallest_step"] < 0.5
