"""Rate, memory, snapshot pause and restart time as keys grow, with the worker's state directory and tuning.

Each measurement has a process of its own, and the sizes take turns.
"""

import json
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import timedelta
from itertools import starmap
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
from cpd_flow.worker import memory
from cpd_flow.worker.state_directory import StateDirectory

SETTINGS = Settings(epsilon=1)
SIZES, ROUNDS = (1000, 10_000, 100_000), 5
SETTLE: list[list[Any]] = [[]] * 5  # activations in which earlier batches drain


def resident() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()


def run(batches: Iterator[list[Any]], directory: str, epoch: timedelta) -> None:
    flow = Dataflow("scale")
    events = cpd.detect("cpd", op.input("in", flow, Batches(batches)), SETTINGS, secret="scale").events
    op.output("out", events, TestingSink([]))
    memory.tune()
    state = StateDirectory(directory, 0, b"scale")
    run_main(flow, epoch_interval=epoch, recovery_config=RecoveryConfig(state.recovery_dir))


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
    found["disk"] = sum(path.stat().st_size for path in Path(directory).rglob("*.sqlite3*"))
    return found


def restart(count: int, directory: str) -> dict[str, float]:
    """With epochs of no length, a snapshot follows each batch, and the next batch waits for it."""
    Detector(SETTINGS)
    marks = [(time.process_time(), time.perf_counter())]

    def batches() -> Iterator[list[Any]]:
        for _ in range(7):
            marks.append((time.process_time(), time.perf_counter()))
            yield [(f"sensor-{number}", 0.0) for number in range(1000)]  # enough to touch every shard

    run(batches(), directory, timedelta(0))
    spans = np.diff(marks, axis=0)
    pause, waited = np.median(spans[2:], axis=0)
    return {"restart": spans[0, 0], "first pause": spans[1, 0], "pause": pause, "waited": waited}


STAGES = {"fill": fill, "restart": restart}


def stage(name: str, count: int, directory: Path) -> dict[str, float]:
    command = [sys.executable, "-m", "benchmarks.scale", name, str(count), directory]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def back_memory() -> None:
    """Touch and free more memory than any size needs.

    A hypervisor may take free pages back, and each then costs several times as much to touch. Only a fleet
    too large for the pages that were lately in use pays that, so this brings their prices closer.
    """
    subprocess.run([sys.executable, "-c", f"b'x' * {50_000 * max(SIZES)}"], check=True)


def measure(count: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as directory:
        state, copy = Path(directory, "state"), Path(directory, "copy")
        found = stage("fill", count, state)
        shutil.copytree(state, copy)
        found |= stage("restart", count, state)
        back_memory()
        return found | {f"{name}, backed": time for name, time in stage("restart", count, copy).items()}


def memory_row(count: int, m: dict[str, float]) -> list[str]:
    filling = " / ".join(f"{m[name]:,.0f}" for name in ("first", "half", "full"))
    sizes = [f"{m[name] / 1e6:,.0f} MB" for name in ("peak", "disk")]
    return [f"{count:,}", f"{m['rate'] / 1e6:.2f} M", filling, *sizes]


def time_row(count: int, m: dict[str, float], *names: str) -> list[str]:
    return [f"{count:,}", *(f"{m[name]:.3f} s ({1e6 * m[name] / count:.0f} µs)" for name in names)]


def main() -> None:
    rounds = [{count: measure(count) for count in SIZES} for _ in range(ROUNDS)]
    medians = [
        (count, {name: statistics.median(one[count][name] for one in rounds) for name in rounds[0][count]})
        for count in SIZES
    ]
    header = [
        "Keys",
        "Rate",
        "Bytes a key: one reading / half a window / full",
        "Peak memory",
        "State on disk",
    ]
    table("Rate and memory as keys grow", header, starmap(memory_row, medians))
    header = ["Keys", "Snapshot pause", "By the clock", "Restart", "First pause after it"]
    rows = (time_row(*size, "pause", "waited", "restart", "first pause") for size in medians)
    table("Pauses as keys grow, in all and for each key", header, rows)
    rows = (time_row(*size, "restart, backed", "first pause, backed") for size in medians)
    table("The same, with free memory touched beforehand", [header[0], *header[-2:]], rows)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(STAGES[sys.argv[1]](int(sys.argv[2]), sys.argv[3])))
    else:
        main()
