"""Memory, snapshot pause and restart time as keys grow, with the worker's state directory and tuning.

Each measurement has a process of its own, and the methods and sizes take turns.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import timedelta
from itertools import product
from pathlib import Path
from typing import Any

import bytewax.operators as op
import numpy as np
from bytewax.dataflow import Dataflow
from bytewax.recovery import RecoveryConfig
from bytewax.testing import TestingSink, run_main

import cpd_flow.operators as cpd
from benchmarks.batches import Batches
from benchmarks.tables import table
from cpd_flow import Detector, Reading, Settings
from cpd_flow.worker.lifecycle import memory
from cpd_flow.worker.state.directory import StateDirectory

SIZES, METHODS = (10_000, 100_000), ("tuned", "adaptive")
SECRET = b"the secret of the benchmarks"
SETTLE: list[list[Any]] = [[]] * 5  # activations in which earlier batches drain
NEVER = timedelta(days=1)


def resident() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()


def run(method: Any, batches: Iterator[list[Any]], directory: str, epoch: timedelta) -> list[Any]:
    flow, found, settings = Dataflow("scale"), [], Settings(epsilon=1, method=method)
    Detector(settings).extend(np.arange(1000.0))  # loads the kernels
    events = cpd.detect("cpd", op.input("in", flow, Batches(batches)), settings, secret=SECRET).events
    op.output("out", events, TestingSink(found))
    memory.tune()
    state = StateDirectory(directory, 0, SECRET)
    run_main(flow, epoch_interval=epoch, recovery_config=RecoveryConfig(state.recovery_dir))
    return found


def arrays(keys: int, size: int, turn: int = 0, level: float = 0.0) -> Iterator[list[Any]]:
    """`size` readings for each key, in batches that are small beside the state.

    Each `turn` has a timestamp of its own, since a repeated one would be dropped as a resend.
    """
    rng, width = np.random.default_rng(size), 100_000 // size
    for start in range(0, keys, width):
        rows = rng.normal(level, size=(min(width, keys - start), size))
        yield [(f"sensor-{number}", Reading(row, 1.7e9 + turn)) for number, row in enumerate(rows, start)]
    yield from SETTLE


def touching_every_shard() -> list[Any]:
    return [(f"sensor-{number}", 0.0) for number in range(1000)]


def fill(method: str, keys: int, directory: str) -> dict[str, float]:
    found = {}

    def batches() -> Iterator[list[Any]]:
        yield from SETTLE
        empty = resident()
        for turn in range(3):
            yield from arrays(keys, 200, turn)
        found["memory"] = resident() - empty

    run(method, batches(), directory, NEVER)
    found["peak"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    found["disk"] = sum(path.stat().st_size for path in Path(directory).rglob("*.sqlite3*"))
    return found


def restart(method: str, keys: int, directory: str) -> dict[str, float]:
    """With epochs of no length, a snapshot follows each batch, and the next batch waits for it."""
    Detector(Settings(epsilon=1, method=method))
    marks = [time.process_time()]

    def batches() -> Iterator[list[Any]]:
        for _ in range(7):
            marks.append(time.process_time())
            yield touching_every_shard()

    run(method, batches(), directory, timedelta(0))
    spans = np.diff(marks)
    return {"restart": spans[0], "pause": np.median(spans[2:])}


STAGES = {"fill": fill, "restart": restart}


def measure(method: str, keys: int) -> dict[str, float]:
    found = {}
    with tempfile.TemporaryDirectory() as directory:
        for name in STAGES:
            command = [
                sys.executable,
                "-m",
                "benchmarks.scale",
                name,
                method,
                str(keys),
                f"{directory}/state",
            ]
            found |= json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    return found


def row(method: str, keys: int) -> list[str]:
    found = measure(method, keys)
    each = [f"{found[name] / keys:,.0f} B" for name in ("memory", "disk")]
    seconds = [f"{found[name]:.2f} s" for name in ("pause", "restart")]
    return [f"`{method}`", f"{keys:,}", *each, f"{found['peak'] / 1e6:,.0f} MB", *seconds]


def main() -> None:
    header = ["Method", "Keys", "Memory a key", "Disk a key", "Peak memory", "Snapshot pause", "Restart"]
    table("As keys grow", header, (row(method, keys) for keys, method in product(SIZES, METHODS)))


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(STAGES[sys.argv[1]](sys.argv[2], int(sys.argv[3]), sys.argv[4])))
    else:
        main()
