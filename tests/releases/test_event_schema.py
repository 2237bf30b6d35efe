"""Events fit the published schema."""

import dataclasses
import json
import math
from importlib.resources import files

import jsonschema
import pytest

from cpd_flow import Detector, Settings
from tests.support import events
from tests.support.commands import ROOT

SCHEMA = json.loads(files("cpd_flow").joinpath("event.schema.json").read_text())


@pytest.mark.parametrize(("epsilon", "times"), [(math.inf, None), (5, range(600))])
def test_events_fit_the_published_schema(epsilon, times):
    detector = Detector(Settings(epsilon=epsilon, window=200), secret="s")
    alarm, change = (json.loads(event.to_json()) for event in detector.extend([0] * 300 + [1] * 300, times))
    for event in (alarm, change):
        jsonschema.validate(event, SCHEMA)
    for wrong in (alarm | {"type": "change_point"}, change | {"type": "alarm"}):
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(wrong, SCHEMA)


def test_the_schema_has_every_type_and_field_and_tells_the_types_apart():
    validator = jsonschema.Draft202012Validator(SCHEMA)
    validator.check_schema(SCHEMA)
    alarm, silent = dataclasses.replace(events.alarm(labels={"site": "north"}), members=20), events.silent()
    change = events.change_of(alarm, ends_id="earlier", is_back=True, ratio=1.3, ratio_is_bound=False)
    made = [alarm, change, events.summary(), silent, events.resumption_of(silent)]
    records = [event.to_dict() for event in made]
    assert {name for record in records for name in record} == SCHEMA["properties"].keys()
    assert [record["type"] for record in records] == SCHEMA["properties"]["type"]["enum"]
    for record in records:
        validator.validate(record | {"from_a_later_release": 1})
        for name in record.keys() - {
            "labels",
            "before",
            "members",
            "ends_id",
            "is_back",
            "ratio",
            "ratio_is_bound",
        }:
            assert not validator.is_valid({other: v for other, v in record.items() if other != name}), name
    assert not validator.is_valid(records[0] | {"level": 1.0})
    assert not validator.is_valid(records[3] | {"before": 1.0})


def test_released_events_fit_the_schema():
    released = json.loads((ROOT / "tests/fixtures/state-1-events.json").read_text())
    assert {event["type"] for event in released} == {"alarm", "change_point"}
    for event in released:
        jsonschema.validate(event, SCHEMA)
