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


def extending(values: Any = VALUES, method: Any = "tuned", **fields: Any) -> Rate:
    def rate() -> float:
        detector = Detector(Settings(epsilon=1, method=method, **fields))
        detector.extend(values[:10_000])
        began = time.process_time()
        detector.extend(values)
        return len(values) / (time.process_time() - began)

    return rate


def flowing(step: Callable[[Any], Any], warm: Any, size: int = 1000) -> Rate:
    """A million readings over interleaved keys, in batches of `size`."""
    items = list(zip(KEYS * 100, FLOATS, strict=True))

    def rate() -> float:
        times = []

        def batches() -> Iterator[list[Any]]:
            yield from [[(key, warm) for key in KEYS]] + [[]] * 5
            times.append(time.process_time())
            yield from (items[start : start + size] for start in range(0, len(items), size))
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


def detecting(method: Any, size: int = 1000) -> Rate:
    settings = Settings(epsilon=1, method=method)
    return flowing(lambda up: cpd.detect("cpd", up, settings).events, VALUES[:600], size)


def counting(size: int = 1000) -> Rate:
    return flowing(lambda up: op.stateful_flat_map("count", up, lambda n, _: ((n or 0) + 1, ())), 0.0, size)


def updating(method: Any, count: int) -> Rate:
    return looping(lambda: Detector(Settings(epsilon=1, method=method)), count)


def main() -> None:
    adwin, counter = ("ADWIN's `update` loop", looping(ADWIN)), "a counter in `stateful_flat_map`"
    cases = [
        ("`extend`, `tuned`", extending(), *adwin),
        ("`extend`, `adaptive`", extending(method="adaptive"), *adwin),
        ("`extend`, `paper`", extending(method="paper"), *adwin),
        ("`extend`, `tuned`, tied readings", extending(VALUES.round(1)), *adwin),
        ("`extend`, `tuned`, `min_change`", extending(min_change=0.5), *adwin),
        ("`extend`, `tuned`, window 5,000", extending(window=5000), "itself at 500", extending()),
        ("`update`, `tuned`", updating("tuned", len(FLOATS)), *adwin),
        ("`update`, `adaptive`", updating("adaptive", 50_000), *adwin),
        ("`update`, `paper`", updating("paper", 100_000), *adwin),
        ("`cpd.detect`, `tuned`", detecting("tuned"), counter, counting()),
        ("`cpd.detect`, `adaptive`", detecting("adaptive"), counter, counting()),
        ("The same, in batches of 10,000", detecting("adaptive", 10_000), counter, counting(10_000)),
    ]
    side_by_side("In one process", cases, rounds=3)
    waits = [("`cpd-flow --help`", help_seconds, 11), ("`locate` on ten million points", locate_seconds, 3)]
    rows = (
        (name, f"{statistics.median(measure() for _ in range(count)):.2f}") for name, measure, count in waits
    )
    table("Waits", ["Work", "Seconds"], rows)


if __name__ == "__main__":
    main()
