"""Whatever was stored in format 2 opens whole, and resumes to the events that it gave then."""

import json
import pickle
import shutil

import pytest

from tests.support import format2

EVENTS = json.loads((format2.FOLDER / "events.json").read_text())
PICKLES = pickle.loads((format2.FOLDER / "detectors.pickle").read_bytes())


@pytest.mark.parametrize("key", format2.KEYS)
def test_a_pickle_resumes_to_the_same_events(key):
    expected = EVENTS["pickles"][key]
    assert [event["type"] for event in expected] == ["alarm", "change_point"][key == "pending" :]
    assert format2.rest_of(pickle.loads(PICKLES[key])) == expected


def test_snapshots_resume_to_the_same_events(tmp_path, caplog):
    assert {event["key"] for event in EVENTS["snapshots"]} == format2.KEYS.keys()
    assert (
        format2.flow(shutil.copytree(format2.FOLDER / "snapshots", tmp_path / "store")) == EVENTS["snapshots"]
    )
    assert "settings changed" not in caplog.text
