"""This code beside that of an earlier commit: python -m benchmarks.released [COMMIT] [--no-worker]

A shared machine's speed drifts within seconds. So the two sides do the same work at the same time on one
core, and each is charged the CPU time that it used.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks import worker
from benchmarks.tables import RATIO_HEADER, ratio_row, table
from tests.support.broker import Broker
from tests.support.commands import ROOT, environment
from tests.support.topics import Topics, wait_until

WORK = {"detect": "`cpd.detect`, 10,000 keys", "update": "`Detector.update`"}  # from `endless`
ADAPTIVE_WORK = {"extend": "`Detector.extend`, `adaptive`"}  # which the first release could not do
WARM, SPAN_SECONDS = 300_000, 3


def importing(*trees: Path) -> dict[str, str]:
    return {"PYTHONSAFEPATH": "1", "PYTHONPATH": ":".join(map(str, trees))}


def start(work: str, tree: Path, stack: ExitStack) -> worker.Progress:
    """The package comes from `tree`, and the work from here."""
    command, env = [sys.executable, "-m", "benchmarks.endless", work], environment(**importing(tree, ROOT))
    with worker.on_one_core():
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=env, text=True)
    stack.enter_context(process)

    def progress() -> tuple[float, float]:
        print(file=process.stdin, flush=True)
        return tuple(json.loads(process.stdout.readline()))

    return progress


def rates(work: str, earlier: Path, spans: int) -> list[tuple[float, ...]]:
    with ExitStack() as stack:
        sides, marks = [start(work, tree, stack) for tree in (ROOT, earlier)], []
        wait_until(lambda: all(progress()[0] >= WARM for progress in sides), 600)
        for _ in range(spans + 1):
            time.sleep(SPAN_SECONDS)
            marks.append(np.array([progress() for progress in sides]))
    return [tuple(np.divide(*(after - before).T)) for before, after in pairwise(marks)]


class Workers(worker.Bench):
    """Its yardsticks are the earlier commit's workers, which are named "earlier CLIENT"."""

    def __init__(self, topics: Topics, directory: str, earlier: Path) -> None:
        super().__init__(topics, directory)
        self._earlier = earlier

    def start_yardstick(self, name: str, topic: str) -> tuple[subprocess.Popen, worker.Progress]:
        return self.start_worker(name.removeprefix("earlier "), topic, importing(self._earlier))


def compare_library(earlier: Path, commit: str, spans: int) -> None:
    works = WORK | (ADAPTIVE_WORK if any(earlier.glob("cpd_flow/*/adaptive")) else {})
    rows = (ratio_row(title, commit, rates(work, earlier, spans)) for work, title in works.items())
    table("In one process", RATIO_HEADER, rows)


def compare_workers(bench: Workers, commit: str) -> None:
    singles = worker.Backlog(bench, worker.messages, worker.SINGLES)
    cases = [(f"Worker on {name}", name, singles) for name in worker.CLIENTS]
    arrays = worker.Backlog(bench, worker.array_messages, worker.ARRAYS)
    cases.append(("200 readings a message", "librdkafka", arrays))
    rows = (
        ratio_row(title, commit, bench.rates((name, backlog), (f"earlier {name}", backlog)))
        for title, name, backlog in cases
    )
    table("Through Kafka, with recovery on", RATIO_HEADER, rows)


def extract(commit: str, directory: Path) -> Path:
    archive = subprocess.run(
        ["git", "archive", commit, "cpd_flow"], cwd=ROOT, stdout=subprocess.PIPE, check=True
    )
    subprocess.run(["tar", "-x", "-C", directory], input=archive.stdout, check=True)
    return directory


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default="9db6494")
    parser.add_argument("--spans", type=int, default=11, help="how often to measure the library")
    parser.add_argument("--no-worker", action="store_true", help="leave out the part that needs a broker")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as tree, tempfile.TemporaryDirectory() as directory:
        earlier = extract(given.commit, Path(tree))
        compare_library(earlier, given.commit, given.spans)
        if not given.no_worker:
            with Broker(directory) as broker:
                compare_workers(Workers(Topics(broker.address), directory, earlier), given.commit)


if __name__ == "__main__":
    main()
