"""A million `adaptive` keys in one process, through snapshots, a kill and restarts, on Bytewax's recovery.

Each stage is a process that resumes from the one before.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from benchmarks.scale import NEVER, arrays, run, touching_every_shard
from benchmarks.tables import table

KEYS, STEPPED = 1_000_000, 1000


def start(directory: str) -> None:
    """The first median takes 128 readings, so this is when the keys hold the most."""
    run("adaptive", arrays(KEYS, 127), directory, NEVER)
    print("Every key's first median is nearly full")


def learn(directory: str) -> None:
    run("adaptive", arrays(KEYS, 500, turn=1), directory, NEVER)
    print("Every key has learned")


def snapshot_until_killed(directory: str) -> None:
    def batches() -> Iterator[list[Any]]:
        marks = []
        while True:
            marks.append(time.perf_counter())
            if len(marks) == 4:
                print(f"A snapshot pauses it for {marks[3] - marks[2]:.1f} s", flush=True)
            yield touching_every_shard()

    run("adaptive", batches(), directory, timedelta(0))


def resume(directory: str) -> None:
    """A key that had lost its state would still be learning, and could find nothing."""
    found = run("adaptive", arrays(STEPPED, 400, turn=2, level=20.0), directory, NEVER)
    steps = sum(event.type == "change_point" for _, event in found)
    if steps < 0.9 * STEPPED:
        raise RuntimeError(f"only {steps} of {STEPPED:,} steps were found")
    print(f"{steps} of {STEPPED:,} steps are found")


STAGES = {"Start": start, "Learn": learn, "Killed in mid-snapshot": snapshot_until_killed, "Resume": resume}


def rows(directory: str) -> Iterator[list[str]]:
    for name, stage in STAGES.items():
        command = [sys.executable, "-m", "benchmarks.million", name, directory]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            result = process.stdout.readline().strip()
            if stage is snapshot_until_killed:
                time.sleep(1)
                process.kill()
            peak = os.wait4(process.pid, 0)[2].ru_maxrss * 1024
        if not result:
            raise RuntimeError(f"the stage {name!r} failed")
        yield [name, f"{peak / 1e9:.2f} GB", result]


if __name__ == "__main__":
    if len(sys.argv) > 1:
        STAGES[sys.argv[1]](sys.argv[2])
    else:
        with tempfile.TemporaryDirectory() as folder:
            table("A million keys", ["Stage", "Peak memory", "Result"], rows(f"{folder}/state"))
