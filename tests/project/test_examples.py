import io
import json

import fastavro
import pytest

from tests.support import commands
from tests.support.commands import ROOT, SECRET, json_lines
from tests.support.flows import stepping


def python(*arguments, **env):
    return commands.python(*arguments, cwd=ROOT, env=env).stdout


@pytest.fixture
def env(topics):
    names = {"TOPIC": topics.create(2), "OUTPUT_TOPIC": topics.create()}
    return {"BROKERS": topics.address, "SECRET": SECRET, "UNTIL_END": "1", **names}


def change_near(events, key, index):
    """A topic's id is random and keys the noise, so this allows for a rare false alarm besides."""
    return any(
        e["type"] == "change_point" and e["key"] == key and abs(e["index"] - index) < 250 for e in events
    )


def test_an_existing_flow_resumes_and_a_consumer_drops_its_repeats(topics, env, tmp_path):
    def run(state):
        if not state.exists():
            state.mkdir()
            python("-m", "bytewax.recovery", state, 1)
        python("-m", "cpd_flow.operators.recovery", state)
        python("-m", "bytewax.run", "examples.existing_flow", "-r", state, "-s", 30, "-b", 0, **env)

    readings = stepping(2, 1800, every=1000)
    for part in (readings[:1900], readings[1900:]):
        topics.send(env["TOPIC"], part)
        run(tmp_path / "resumed")
    run(tmp_path / "from-scratch")
    once = json_lines(python("examples/consume.py", topics.address, env["OUTPUT_TOPIC"]))
    assert change_near(once, "s0", 1000) and change_near(once, "s1", 993)
    assert len(topics.read(env["OUTPUT_TOPIC"])) == 2 * len(once)


def test_avro_spends_epsilon_once_however_often_it_starts(topics, env):
    fields = [{"name": "device", "type": "string"}, {"name": "celsius", "type": "double"}]

    def encoded(key, value):
        buffer = io.BytesIO()
        fastavro.schemaless_writer(
            buffer, {"type": "record", "name": "M", "fields": fields}, {"device": key, "celsius": value}
        )
        return buffer.getvalue()

    messages = [(None, encoded(*reading)) for reading in stepping(1, 1800, every=1000)]
    topics.send(env["TOPIC"], [(None, b"\xff"), *messages], partition=0)
    assert "reason='undecodable'" in python("-m", "bytewax.run", "examples.avro", **env)
    first = topics.read(env["OUTPUT_TOPIC"])
    assert change_near(map(json.loads, first), "s0", 1000)
    python("-m", "bytewax.run", "examples.avro", **env)
    assert set(topics.read(env["OUTPUT_TOPIC"])) == set(first)


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        (["examples/arrays.py"], {"array": ("up", 1500), "series": ("up", 1500)}),
        (
            ["-m", "bytewax.run", "examples.per_sensor"],
            {"pressure-1": ("down", 2000), "vibration-1": ("up", 2000)},
        ),
    ],
)
def test_examples_with_no_broker(command, expected):
    output = python(*command)
    assert sorted(python(*command).splitlines()) == sorted(output.splitlines()), "a second run spent epsilon"
    changes = [event for event in json_lines(output) if event["type"] == "change_point"]
    for key, (direction, index) in expected.items():
        assert any(
            e["key"] == key and e["direction"] == direction and abs(e["index"] - index) < 300 for e in changes
        )
