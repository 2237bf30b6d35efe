"""The commands that read files, and `find_changes`, on small and large inputs: python -m benchmarks.commands

Commands are charged their CPU time from start to exit, with their kernels already compiled.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.tables import table
from cpd_flow import Detector, Settings, find_changes

SETTINGS = Settings(epsilon=1)


def fleet(keys: int, length: int) -> pd.DataFrame:
    """A long frame in order of time, in which every sensor steps half way."""
    values = np.random.default_rng(0).normal(20, 1, (length, keys)).round(2)
    values[length // 2 :] += 5
    times = pd.date_range("2026-03-01", periods=length, freq="min").repeat(keys)
    sensors = np.tile([f"pump-{number}" for number in range(keys)], length)
    return pd.DataFrame({"time": times, "sensor": sensors, "value": values.ravel()})


def seconds_of(work: Callable[[], object]) -> float:
    """The least of three."""
    found = []
    for _ in range(3):
        began = time.process_time()
        work()
        found.append(time.process_time() - began)
    return min(found)


def frames() -> Iterator[list[str]]:
    for keys, length in ((1, 2000), (1000, 1000), (10, 100_000)):
        frame = fleet(keys, length)
        ours = seconds_of(lambda frame=frame: find_changes(frame, SETTINGS, key="sensor"))
        by_hand = seconds_of(
            lambda frame=frame: [
                Detector(SETTINGS, key=key).extend(rows["value"], rows["time"])
                for key, rows in frame.groupby("sensor")
            ]
        )
        yield [f"{len(frame):,}", f"{keys:,}", f"{ours:.3f} s", f"{by_hand:.3f} s", f"{by_hand / ours:.1f}"]


def command_seconds(*arguments: object) -> float:
    line = [sys.executable, "-m", "cpd_flow", *map(str, arguments), "--epsilon=1"]
    process = subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, code, usage = os.wait4(process.pid, 0)
    if code:
        raise RuntimeError(f"{line} failed")
    return usage.ru_utime + usage.ru_stime


def commands(folder: Path) -> Iterator[list[str]]:
    for size, frame in {"small": fleet(1, 2000), "large": fleet(20, 50_000)}.items():
        frame.to_csv(folder / f"{size}.csv", index=False)
        frame.to_parquet(folder / f"{size}.parquet")
        frame.to_json(folder / f"{size}.jsonl", orient="records", lines=True, date_format="iso")
        (folder / size).mkdir()
        for number, rows in enumerate(np.array_split(np.arange(len(frame)), 200)):
            frame.iloc[rows].to_csv(folder / size / f"{number}.csv", index=False)
    command_seconds("detect", folder / "small.csv")
    for name, (command, suffix, *flags) in {
        "`detect`, CSV": ("detect", ".csv"),
        "`detect`, Parquet": ("detect", ".parquet"),
        "`detect`, JSON lines": ("detect", ".jsonl"),
        "`detect --join`, 200 CSV files": ("detect", "", "--join"),
        "`detect --report`": ("detect", ".csv", "--report", folder / "page.html"),
        "`locate`": ("locate", ".csv"),
        "`backtest --inject`": ("backtest", ".csv", "--inject=3sigma"),
    }.items():
        times = (command_seconds(command, folder / f"{size}{suffix}", *flags) for size in ("small", "large"))
        yield [name, *(f"{seconds:.1f} s" for seconds in times)]


def main() -> None:
    table(
        "DataFrames", ["Rows", "Keys", "`find_changes`", "`groupby` and `extend`", "Times as quick"], frames()
    )
    with tempfile.TemporaryDirectory() as folder:
        table("Commands", ["Command", "2,000 rows", "A million rows"], commands(Path(folder)))


if __name__ == "__main__":
    main()
