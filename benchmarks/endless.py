"""Work that any release can do, for ever: python -m benchmarks.endless detect|update|extend

Each answers a line on its standard input with the readings and the CPU seconds so far.
"""

import json
import os
import sys
import threading
import time
from collections.abc import Iterator
from datetime import timedelta
from itertools import count, cycle
from typing import Any

import bytewax.operators as op
import numpy as np
from bytewax.dataflow import Dataflow
from bytewax.testing import TestingSink, run_main

import cpd_flow.operators as cpd
from benchmarks.batches import Batches
from cpd_flow import Detector, Settings

KEYS = [f"sensor-{number}" for number in range(10_000)]
BATCH = 1000
SETTINGS = Settings(epsilon=1, method="tuned")
NOISE = np.random.default_rng(0)


class Tally:
    """The time spent in making up readings is left out."""

    def __init__(self) -> None:
        self.so_far = (0, 0.0)

    def counted(self, batches: Iterator[list[Any]]) -> Iterator[list[Any]]:
        for batch in batches:
            began = time.thread_time()
            yield batch
            self.so_far = self.so_far[0] + len(batch), self.so_far[1] + time.thread_time() - began

    def answer(self) -> None:
        for _ in sys.stdin:
            print(json.dumps(self.so_far), flush=True)
        os._exit(0)  # whoever asked has gone


def detect(tally: Tally) -> None:
    def batches() -> Iterator[list[Any]]:
        # Windows start full, and their checks fall due at different times.
        yield [(key, NOISE.normal(size=SETTINGS.window + number % 25)) for number, key in enumerate(KEYS)]
        yield from tally.counted(
            list(zip(KEYS[start : start + BATCH], NOISE.normal(size=BATCH).tolist(), strict=True))
            for start in cycle(range(0, len(KEYS), BATCH))
        )

    flow = Dataflow("speed")
    out = cpd.detect("cpd", op.input("in", flow, Batches(batches())), SETTINGS)
    op.output("out", out.events, TestingSink([]))
    run_main(flow, epoch_interval=timedelta(hours=1))


def update(tally: Tally) -> None:
    add = Detector(SETTINGS).update
    for values in tally.counted(iter(lambda: NOISE.normal(size=BATCH).tolist(), None)):
        for value in values:
            add(value)


def extend(tally: Tally) -> None:
    add = Detector(Settings(epsilon=1, method="adaptive")).extend
    add(NOISE.normal(size=BATCH))  # which compiles it
    for values in tally.counted(NOISE.normal(size=100 * BATCH) for _ in count()):
        add(values)


if __name__ == "__main__":
    own = Tally()
    threading.Thread(target=own.answer, daemon=True).start()
    {"detect": detect, "update": update, "extend": extend}[sys.argv[1]](own)
