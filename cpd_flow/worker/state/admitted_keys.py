"""The keys that have a place under `max_keys`, written down as they get it. See `operators/admission.py`.

A shard has a file, with a JSON list of keys on each line. A line outlives a crash of the worker at once.
It is flushed to the disk only before one of its keys publishes, since only then would a power cut matter.
"""

import json
import shutil
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from cpd_flow.core import identity
from cpd_flow.operators.routing import shard_of
from cpd_flow.worker.lifecycle.failures import exit_for
from cpd_flow.worker.setup import Setup
from cpd_flow.worker.state.access import StateError
from cpd_flow.worker.state.directory import StateDirectory
from cpd_flow.worker.state.small_files import sync


def keys_in(file: Path) -> set[str]:
    keys: set[str] = set()
    for line in file.read_bytes().splitlines():
        with suppress(ValueError, TypeError):  # a write was cut short
            keys.update(json.loads(line))
    return keys


class AdmittedKeyFiles:
    """Records on disk each key that gets a place under `max_keys`, for `operators/admission.py`.

    Each shard has a file, with a JSON list of keys on each line. A line survives a crash of the worker as
    soon as it is written. It is synced to the disk only before one of its keys publishes an event, since only
    then would losing it in a power cut matter.
    """

    def __init__(self, directory: StateDirectory, setup: Setup, max_keys: int) -> None:
        """Files written under other options are deleted, because their keys might never come again."""
        options = setup.options
        cluster = [len(options.addresses), options.workers] if options.clustered else None
        facts = [sorted(setup.topics), setup.secret_suffix.hex(), max_keys, cluster]
        self._directory, self._folder = (
            directory,
            directory.admitted_keys_dir / identity.digest(facts)[:8].hex(),
        )
        self._unflushed: dict[str, set[str]] = defaultdict(set)
        with self._exiting_on_errors():
            if not self._folder.exists():
                shutil.rmtree(directory.admitted_keys_dir, ignore_errors=True)
                directory.admitted_keys_dir.mkdir(0o700)
                self._folder.mkdir(0o700)

    def read(self) -> dict[str, set[str]]:
        with self._exiting_on_errors():
            return {file.stem: keys for file in self._folder.glob("*.jsonl") if (keys := keys_in(file))}

    def add(self, shard: str, keys: Sequence[str]) -> None:
        self._write(shard, keys, "a")
        self._unflushed[shard].update(keys)

    def replace(self, shard: str, keys: Sequence[str]) -> None:
        self._write(shard, keys, "w")
        self._unflushed[shard] = set(keys)

    def make_durable(self, key: str) -> None:
        shard = str(shard_of(key))
        if key in self._unflushed[shard]:
            self._unflushed[shard] = set()
            with self._exiting_on_errors():
                for path in (self._folder / f"{shard}.jsonl", self._folder):
                    sync(path)

    def _write(self, shard: str, keys: Sequence[str], mode: str) -> None:
        with self._exiting_on_errors(), open(f"{self._folder}/{shard}.jsonl", mode) as file:
            file.write("\n" + json.dumps(keys))

    @contextmanager
    def _exiting_on_errors(self) -> Iterator[None]:
        try:
            try:
                yield
            except OSError as error:
                self._directory.check_in_place()
                raise StateError(
                    f"cannot use {self._folder}: {error.strerror}. Mend that and restart; nothing is lost"
                ) from None
        except StateError as error:
            exit_for(error)
