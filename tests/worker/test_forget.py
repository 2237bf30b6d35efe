"""`forget` erases keys, and nothing else."""

import shutil
import struct

import numpy as np
import pytest

from cpd_flow.operators.routing import shard_of
from cpd_flow.worker.state import snapshot_database
from tests.support import release_83389b3 as release
from tests.support import stored_state
from tests.support.adaptive import noise
from tests.support.commands import cpd_flow, json_lines, python
from tests.support.mixed_fleet import SERIES, bytes_under, fed, messages

# Each shares a shard, and its settings, with a key that stays.
NEIGHBOURS = {"pump-müller": "pump-steady", "meter-jones": "meter-steady"}
ERASED = [
    next(key for number in range(9999) if shard_of(key := f"{name}-{number}") == shard_of(neighbour))
    for name, neighbour in NEIGHBOURS.items()
]
NEWCOMER = next(key for number in range(9999) if shard_of(key := f"pump-{number}") == shard_of(ERASED[0]))
VALUES = 5000 + noise(9, 700)


@pytest.fixture
def client():
    return "librdkafka"


def held(state):
    return {one["key"] for one in json_lines(cpd_flow("status", state_dir=state, json=True).stdout)}


def traces(state):
    everything = b"".join(bytes_under(state).values())
    names = [b"m\xc3\xbcller", b"m\\u00fcller", b"jones", b"Private Road"]
    return [one for one in (*names, *(struct.pack("d", value) for value in VALUES)) if one in everything]


def test_no_byte_is_left_and_the_others_give_the_events_that_they_would_have(new_job, tmp_path):
    job = fed(new_job, tmp_path, label="address", silent_after="1h", duplicates="drop")
    for part in (slice(0, 350), slice(350, 700)):  # so that older snapshots hold them too
        for key in ERASED:
            job.send(messages(key, VALUES[part], part.start, address="1 Private Road"))
        job.run()
    untouched = shutil.copytree(job.state, tmp_path / "untouched")
    assert len(traces(job.state)) > 200

    dry = cpd_flow("forget", "--key", *ERASED, state_dir=job.state, dry_run=True)
    assert dry.stdout.splitlines() == [f"would forget {key}" for key in ERASED]
    assert list(bytes_under(job.state).values()) == list(bytes_under(untouched).values())
    refused = cpd_flow("forget", key=[*ERASED, "pump-n*"], state_dir=job.state, code=2)
    assert "in full: 'pump-new'" in refused.stderr and held(job.state) >= set(ERASED)
    done = cpd_flow("forget", key=[*ERASED, "pomp"], state_dir=job.state)
    assert done.stdout.splitlines() == [f"forgot {key}" for key in ERASED]
    assert "no key 'pomp', so check its spelling" in done.stderr
    assert traces(job.state) == [] and held(job.state) == SERIES.keys()

    step = noise(7, 900) + 9 * (np.arange(900) >= 500)
    for key in (*SERIES, NEWCOMER):
        job.send(messages(key, step + SERIES.get(key, [[0]])[0][-1], 3000))
    outputs = [job.topics.create(), job.topics.create()]
    for state, output in zip((job.state, untouched), outputs, strict=True):
        job.run(state_dir=state, output_topic=output, group=output)
    after, expected = (sorted(job.topics.read(output)) for output in outputs)
    assert after == expected and len(after) >= 12 and any(NEWCOMER.encode() in event for event in after)
    assert traces(job.state) == []

    job.send(messages(ERASED[0], [1.0], 5000))
    job.run()
    (back,) = json_lines(cpd_flow("status", state_dir=job.state, key=ERASED[0], json=True).stdout)
    assert (back["readings"], back["labels"]) == (1, None)


def test_it_refuses_beside_a_worker_and_until_a_crash_is_replayed(new_job, tmp_path):
    job = fed(new_job, tmp_path)
    worker = job.start(snapshot_interval="1h").ready().wait_for("readings", 10_070)

    def forget(code):
        return cpd_flow("forget", key="pump-new", state_dir=job.state, code=code)

    assert "Stop it with SIGTERM" in forget(1).stderr
    worker.kill()
    assert "Run it as it was with --until-end" in forget(1).stderr
    stop_at_once = "from cpd_flow.worker import kafka_io as k; k._Live.next_batch = lambda _: next(iter(()))"
    job.run(prelude=stop_at_once)
    assert "crashed" in forget(1).stderr
    job.run()
    assert forget(0).stdout == "forgot pump-new\n"


# It exits with 9 before the given step that touches a file, and also says so if there is no such step.
KILLED_AT_A_STEP = """
import os, sys
from cpd_flow.worker.state import forgetting
steps, forget = iter(range(int(sys.argv.pop(1)), -1, -1)), forgetting.forget
def count(event, _):
    if event in ("os.rename", "os.remove", "os.mkdir", "os.chmod", "sqlite3.connect") and not next(steps):
        os._exit(9)
def counted(*arguments):
    sys.addaudithook(count)
    forget(*arguments)
    print("finished", flush=True)
    os._exit(9)
forgetting.forget = counted
import cpd_flow.__main__
"""


@pytest.mark.slow
def test_a_kill_at_any_step_loses_nothing_else_and_it_can_be_run_again(tmp_path):
    everyone, key = held(shutil.copytree(release.FOLDER / "state", tmp_path / "whole")), "too-weak"
    for step in range(100):
        state = shutil.copytree(release.FOLDER / "state", tmp_path / str(step))
        killed = python(
            "-c", KILLED_AT_A_STEP, step, "forget", f"--key={key}", f"--state-dir={state}", code=9
        )
        if "finished" in killed.stdout:
            break
        snapshot_database.check(state / "snapshots")
        assert held(state) | {key} == everyone
        cpd_flow("forget", key=key, state_dir=state)
        assert key.encode() not in b"".join(bytes_under(state).values())
    assert 6 < step < 99 and held(state) == everyone - {key}


def test_the_state_of_the_first_release_carries_on_without_a_key(named_topics, tmp_path):
    job = stored_state.job_with_first_part(named_topics, tmp_path)
    state = shutil.copytree(stored_state.FIXTURES / "state-1", tmp_path / "state")
    cpd_flow("forget", key="filling", state_dir=state)
    assert b"filling" not in b"".join(bytes_under(state).values())
    stored_state.send_second_part(job)
    assert "settings changed" not in job.run(state_dir=state)
    assert [event["type"] for event in job.events() if event["key"] == "pending"] == ["change_point"]


@pytest.mark.slow
def test_the_directory_of_another_process_of_a_cluster_loses_the_name(tmp_path):
    (folder := tmp_path / "process-1/keys/0a").mkdir(parents=True)
    (file := folder / f"{shard_of(ERASED[1])}.jsonl").write_text(
        f'\n["{ERASED[1]}", "meter-steady"]\n["meter-jon'
    )
    assert "of process 0 as well" in cpd_flow("forget", key=ERASED[1], state_dir=tmp_path).stderr
    assert file.read_text() == '["meter-steady"]'


@pytest.mark.slow
def test_a_directory_that_is_no_workers_is_left_alone(tmp_path):
    (tmp_path / "keys/prod").mkdir(parents=True)
    for name in ("process-data.sh", "keys/prod/notes.txt"):
        (tmp_path / name).write_text("mine")
    before = bytes_under(tmp_path)
    cpd_flow("forget", key="a", state_dir=tmp_path, code=1)
    assert bytes_under(tmp_path) == before
