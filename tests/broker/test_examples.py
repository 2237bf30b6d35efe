import io
import json
import subprocess
import sys

import fastavro
import pytest

from tests.support.commands import ROOT, SECRET, environment, json_lines
from tests.support.flows import stepping


def python(*arguments, **env):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=ROOT,
        env=environment(**env),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def env(topics):
    names = {"TOPIC": topics.create(2), "OUTPUT_TOPIC": topics.create()}
    return {"BROKERS": topics.address, "SECRET": SECRET, "UNTIL_END": "1", **names}


def test_an_existing_flow_resumes_and_a_consumer_drops_its_repeats(topics, env, tmp_path):
    def run(state):
        if not state.exists():
            state.mkdir()
            python("-m", "bytewax.recovery", state, 1)
        python("-m", "bytewax.run", "examples.existing_flow", "-r", state, "-s", 30, "-b", 0, **env)

    readings = stepping(2, 1800, every=1000)
    for part in (readings[:1900], readings[1900:]):
        topics.send(env["TOPIC"], part)
        run(tmp_path / "resumed")
    run(tmp_path / "from-scratch")
    assert len(topics.read(env["OUTPUT_TOPIC"])) == 8
    once = json_lines(python("examples/consume.py", topics.address, env["OUTPUT_TOPIC"]))
    assert [abs(e["index"] - 1000) < 150 for e in once if e["type"] == "change_point"] == [True, True]
    assert len(once) == 4


def test_avro(topics, env):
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
    change = json.loads(topics.read(env["OUTPUT_TOPIC"])[-1])
    assert change["key"] == "s0" and abs(change["index"] - 1000) < 150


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
    changes = [event for event in json_lines(python(*command)) if event["type"] == "change_point"]
    for key, (direction, index) in expected.items():
        assert any(
            e["key"] == key and e["direction"] == direction and abs(e["index"] - index) < 300 for e in changes
        )
