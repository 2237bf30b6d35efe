"""The default `max_keys` fits the memory, and holds through a replay."""

import pytest

from cpd_flow.config.options import Options
from cpd_flow.operators.routing import shard_of
from cpd_flow.worker.setup import Setup
from cpd_flow.worker.state import key_limit
from cpd_flow.worker.state.directory import StateDirectory
from cpd_flow.worker.state.key_limit import keys_that_fit, usable_memory

GB = 10**9


def fitting(memory, **options):
    return keys_that_fit(Setup(Options(epsilon=1, topic=("in",), output_topic="out", **options)), memory)


def with_memory(size):
    return f"import cpd_flow.worker.state.key_limit as limit\nlimit.usable_memory = lambda: {size}"


def test_it_follows_the_method_and_the_memory():
    """A worker has been measured at 4 kB an adaptive key, and 27 kB a tuned one."""
    assert 2 * GB < 27_000 * fitting(4 * GB, method="tuned") < 3.5 * GB
    assert 1.5 * GB < 4_000 * fitting(4 * GB) < 3.5 * GB
    assert fitting(4 * GB, window=5000) < fitting(4 * GB, method="tuned") / 5
    assert fitting(100 * GB) == 1_000_000 and fitting(GB // 10) > 0
    assert fitting(8 * GB, addresses=("a:1", "a:2", "b:1")) == fitting(4 * GB)


def test_a_table_counts_for_every_key_that_it_could_match():
    one, many = (fitting(4 * GB, sensors=({"match": match, "window": 500},)) for match in ("a", "a*"))
    assert (one, many) == (fitting(4 * GB), fitting(4 * GB, method="tuned"))


@pytest.mark.parametrize(
    ("listing", "files"),
    [
        ("0::/pod/box", {"pod/box/memory.max": "max", "pod/memory.max": "5000"}),
        ("0::/", {"memory.max": "5000"}),
        ("3:cpu:/a\n2:memory:/outside", {"memory/memory.limit_in_bytes": "5000"}),
    ],
)
def test_a_containers_limit_is_found(tmp_path, listing, files):
    assert usable_memory(tmp_path) > GB / 2
    for name, text in ({"../../../proc/self/cgroup": listing} | files).items():
        (path := (tmp_path / "sys/fs/cgroup" / name).resolve()).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text + "\n")
    assert usable_memory(tmp_path) == 5000


@pytest.mark.usually_on("librdkafka")
def test_a_replay_keeps_the_limit_of_the_run_that_crashed(new_job):
    job = new_job()
    job.send([(f"s{number}", 1.0) for number in range(150)])
    crashing = job.start(prelude=with_memory(1), snapshot_interval="1h").wait_for("rejected", 50)
    crashing.kill()
    assert "taking up to 100 keys, as many as fit in memory" in crashing.log

    worker = job.start(prelude=with_memory(4 * GB)).wait_for_log("with state in", times=2)
    assert "100 keys, as many as the crashed run took" in worker.log and " 50 rejected" in worker.log
    job.send([(f"s{number}", 1.0) for number in range(150)])
    assert "150 readings, 0 rejected" in worker.wait_for("readings", 150).stop()


def test_a_keys_place_is_flushed_once_before_it_first_publishes(tmp_path, monkeypatch):
    flushed, shard = [], str(shard_of("a"))
    monkeypatch.setattr(key_limit, "sync", lambda path: flushed.append(path.name))
    setup = Setup(Options(epsilon=1, topic=("in",), output_topic="out"))
    admitted = key_limit.AdmittedKeyFiles(StateDirectory(tmp_path, 0, None), setup, 10)
    admitted.add(shard, ["a"])
    assert flushed == []
    for key in ("a", "a", "a pool"):
        admitted.make_durable(key)
    assert flushed.count(f"{shard}.jsonl") == 1
