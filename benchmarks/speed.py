"""The detector and the operator beside their yardsticks, in CPU time, with no broker."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from datetime import timedelta
from typing import Any

import bytewax.operators as op
import numpy as np
from bytewax.dataflow import Dataflow
from bytewax.testing import TestingSink, run_main
from river.drift import ADWIN

import cpd_flow.operators as cpd
from benchmarks.batches import Batches
from benchmarks.tables import side_by_side, table
from cpd_flow import Detector, Settings, locate

VALUES = np.random.default_rng(0).normal(size=1_000_000)
FLOATS = VALUES.tolist()
KEYS = [f"sensor-{number}" for number in range(10_000)]
SETTINGS = Settings(epsilon=1)

Rate = Callable[[], float]


def looping(make: Callable[[], Any], count: int = len(FLOATS)) -> Rate:
    def rate() -> float:
        update, values = make().update, FLOATS[:count]
        for value in values[:5000]:
            update(value)
        began = time.process_time()
        for value in values:
            update(value)
        return count / (time.process_time() - began)

    return rate


def extending(values: Any = VALUES, **fields: Any) -> Rate:
    def rate() -> float:
        detector = Detector(Settings(epsilon=1, **fields))
        detector.extend(values[:10_000])
        began = time.process_time()
        detector.extend(values)
        return len(values) / (time.process_time() - began)

    return rate


def flowing(step: Callable[[Any], Any], warm: Any) -> Rate:
    """A million readings over interleaved keys, in batches of 1,000."""
    items = list(zip(KEYS * 100, FLOATS, strict=True))

    def rate() -> float:
        times = []

        def batches() -> Iterator[list[Any]]:
            yield from [[(key, warm) for key in KEYS]] + [[]] * 5
            times.append(time.process_time())
            yield from (items[start : start + 1000] for start in range(0, len(items), 1000))
            yield from [[]] * 5
            times.append(time.process_time())

        flow = Dataflow("speed")
        op.output("out", step(op.input("in", flow, Batches(batches()))), TestingSink([]))
        run_main(flow, epoch_interval=timedelta(hours=1))
        return len(items) / (times[1] - times[0])

    return rate


def help_seconds() -> float:
    """With bytecode cached, as it is once pip has installed the package."""
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "cpd_flow", "--help"], check=True, capture_output=True, env=env)
    return time.perf_counter() - began


def locate_seconds() -> float:
    values, began = np.random.default_rng(0).normal(size=10_000_000), time.process_time()
    locate(values, epsilon=1)
    return time.process_time() - began


def main() -> None:
    adwin = looping(ADWIN)
    detect = flowing(lambda up: cpd.detect("cpd", up, SETTINGS).events, VALUES[:600])
    counter = flowing(lambda up: op.stateful_flat_map("count", up, lambda n, _: ((n or 0) + 1, ())), 0.0)
    paper = Settings(epsilon=1, method="paper")
    cases = [
        ("`Detector.extend`, `tuned`", extending(), "ADWIN's `update` loop", adwin, 3),
        ("`Detector.extend`, `paper`", extending(method="paper"), "the same", adwin, 1),
        ("`Detector.update`", looping(lambda: Detector(SETTINGS)), "the same", adwin, 0.8),
        ("`tuned` at window 5,000", extending(window=5000), "itself at 500", extending(), 1 / 1.5),
        ("`cpd.detect`, 10,000 keys", detect, "a counter in `stateful_flat_map`", counter, 1.5),
        (
            "`extend`, `tuned`, tied readings",
            extending(VALUES.round(1)),
            "ADWIN's `update` loop",
            adwin,
            None,
        ),
        ("`extend`, `tuned`, `min_change`", extending(min_change=0.5), "the same", adwin, None),
        ("`update`, `paper`", looping(lambda: Detector(paper), 100_000), "the same", adwin, None),
    ]
    side_by_side("In one process", cases, rounds=11)
    waits = [("`cpd-flow --help`", help_seconds, 11), ("`locate` on ten million points", locate_seconds, 3)]
    rows = (
        (name, f"{statistics.median(measure() for _ in range(count)):.2f}") for name, measure, count in waits
    )
    table("Waits", ["Work", "Seconds"], rows)


if __name__ == "__main__":
    main()
