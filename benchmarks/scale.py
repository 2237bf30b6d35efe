"""Rate, memory, snapshot pause and restart time as keys grow, with recovery on. Each size has a process."""

import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path
from typing import Any

import bytewax.operators as op
import numpy as np
from bytewax.dataflow import Dataflow
from bytewax.testing import TestingSink, run_main

import cpd_flow.operators as cpd
from benchmarks.batches import Batches
from benchmarks.tables import table
from cpd_flow import Detector, Reading, Settings
from tests.support.flows import recovery_in

SETTINGS = Settings(epsilon=1)
SETTLE: list[list[Any]] = [[]] * 5  # activations in which earlier batches drain


def resident() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()


def run(batches: Iterator[list[Any]], directory: str, epoch: timedelta) -> None:
    flow = Dataflow("scale")
    events = cpd.detect("cpd", op.input("in", flow, Batches(batches)), SETTINGS, secret="scale").events
    op.output("out", events, TestingSink([]))
    run_main(flow, epoch_interval=epoch, recovery_config=recovery_in(Path(directory)))


def fill(count: int, directory: str) -> dict[str, float]:
    keys, rng, found = [f"sensor-{number}" for number in range(count)], np.random.default_rng(0), {}
    values = rng.normal(size=1000).tolist()
    Detector(SETTINGS).extend(values)

    def rounds(many: int, size: int) -> Iterator[list[Any]]:
        for _ in range(many):
            width = 1000 if size == 1 else 20  # keeps the batch itself out of the memory figure
            for start in range(0, count, width):
                given = rng.normal(size=width).tolist() if size == 1 else rng.normal(size=(width, size))
                yield [
                    (key, Reading(v, 1.7e9))
                    for key, v in zip(keys[start : start + width], given, strict=True)
                ]
        yield from SETTLE

    def batches() -> Iterator[list[Any]]:
        yield from SETTLE
        empty = resident()
        for name, many, size in [("first", 1, 1), ("half", 5, 50), ("full", 7, 50)]:
            yield from rounds(many, size)
            found[name] = (resident() - empty) / count
        many, began = max(25, 1_000_000 // count), time.process_time()
        yield from rounds(many, 1)
        found["rate"] = many * count / (time.process_time() - began)

    run(batches(), directory, timedelta(hours=1))
    found["peak"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    found["disk"] = sum(path.stat().st_size for path in Path(directory).iterdir())
    return found


def restart(count: int, directory: str) -> dict[str, float]:
    """With epochs of no length, a snapshot follows each batch, and the next batch waits for it."""
    Detector(SETTINGS)
    marks = [(time.process_time(), time.perf_counter())]

    def batches() -> Iterator[list[Any]]:
        for _ in range(4):
            marks.append((time.process_time(), time.perf_counter()))
            yield [(f"sensor-{number}", 0.0) for number in range(1000)]  # enough to touch every shard

    run(batches(), directory, timedelta(0))
    spans = np.diff(marks, axis=0)
    pause, waited = np.median(spans[1:], axis=0)
    return {"restart": spans[0, 0], "pause": pause, "waited": waited}


def measure(count: int) -> dict[str, float]:
    found: dict[str, float] = {}
    with tempfile.TemporaryDirectory() as directory:
        for stage in ("fill", "restart"):
            command = [sys.executable, "-m", "benchmarks.scale", stage, str(count), directory]
            found |= json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    return found


def row(count: int) -> list[str]:
    trials = [measure(count) for _ in range(3)]
    m = {name: statistics.median(trial[name] for trial in trials) for name in trials[0]}
    filling = " / ".join(f"{m[name]:,.0f}" for name in ("first", "half", "full"))
    sizes = [f"{m[name] / 1e6:,.0f} MB" for name in ("peak", "disk")]
    return [
        f"{count:,}",
        f"{m['rate'] / 1e6:.2f} M",
        filling,
        *sizes,
        f"{m['pause']:.3f} s ({m['waited']:.2f} s)",
        f"{m['restart']:.3f} s",
    ]


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps({"fill": fill, "restart": restart}[sys.argv[1]](int(sys.argv[2]), sys.argv[3])))
    else:
        memory = "Bytes a key: one reading / half a window / full"
        header = ["Keys", "Rate", memory, "Peak memory", "State on disk", "Snapshot pause (wall)", "Restart"]
        table("Growth with the number of keys", header, map(row, (1000, 10_000, 100_000)))
