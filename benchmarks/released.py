"""This code beside that of an earlier commit: python -m benchmarks.released [COMMIT] [--no-worker]

Each side has a process of its own. The library's rates are taken by turns, and the workers' at the same time
on one core, so that both sides meet the same machine.
"""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import cpd_flow.operators as cpd
from benchmarks import speed, worker
from benchmarks.tables import RATIO_HEADER, ratio_row, side_by_side, table
from cpd_flow import Detector
from tests.support.broker import Broker
from tests.support.commands import ROOT, environment
from tests.support.topics import Topics

# The work, and the least share of the earlier rate that is acceptable.
WORK = {"`cpd.detect`, 10,000 keys": 0.9, "`Detector.update`": 0.5}


def serve() -> None:
    """Answer each name of some work with a rate. It uses only what every release has."""
    detect = speed.flowing(lambda up: cpd.detect("cpd", up, speed.SETTINGS).events, speed.VALUES[:600])
    rates = dict(zip(WORK, [detect, speed.looping(lambda: Detector(speed.SETTINGS))], strict=True))
    for name in sys.stdin:
        print(rates[name.strip()](), flush=True)


def importing(*trees: Path) -> dict[str, str]:
    return {"PYTHONSAFEPATH": "1", "PYTHONPATH": ":".join(map(str, trees))}


class Side:
    def __init__(self, process: subprocess.Popen) -> None:
        self._process = process

    def rate_of(self, name: str) -> speed.Rate:
        def rate() -> float:
            print(name, file=self._process.stdin, flush=True)
            return float(self._process.stdout.readline())

        return rate


@contextmanager
def side(tree: Path) -> Iterator[Side]:
    """The package comes from `tree`, and the benchmarks from here."""
    command = [sys.executable, "-c", "from benchmarks.released import serve; serve()"]
    env = environment(**importing(tree, ROOT))
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=env, text=True
    ) as child:
        yield Side(child)


class Workers(worker.Bench):
    """Its yardsticks are the earlier commit's workers, which are named "earlier CLIENT"."""

    def __init__(self, topics: Topics, directory: str, earlier: Path) -> None:
        super().__init__(topics, directory)
        self._earlier = earlier

    def start_yardstick(self, name: str, topic: str) -> tuple[subprocess.Popen, worker.Progress]:
        return self.start_worker(name.removeprefix("earlier "), topic, importing(self._earlier))


def compare_library(earlier: Path, commit: str, rounds: int) -> None:
    with side(ROOT) as now, side(earlier) as then:
        cases = [(name, now.rate_of(name), commit, then.rate_of(name), least) for name, least in WORK.items()]
        side_by_side("In one process", cases, rounds)


def compare_workers(bench: Workers, commit: str) -> None:
    singles = bench.filled(worker.messages, worker.SINGLES)
    rows = (
        ratio_row(
            f"Worker on {name}", commit, bench.rates((name, *singles), (f"earlier {name}", *singles)), 0.9
        )
        for name in worker.CLIENTS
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
    parser.add_argument("--rounds", type=int, default=11)
    parser.add_argument("--no-worker", action="store_true", help="leave out the part that needs a broker")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as tree, tempfile.TemporaryDirectory() as directory:
        earlier = extract(given.commit, Path(tree))
        compare_library(earlier, given.commit, given.rounds)
        if not given.no_worker:
            with Broker(directory) as broker:
                compare_workers(Workers(Topics(broker.address), directory, earlier), given.commit)


if __name__ == "__main__":
    main()
