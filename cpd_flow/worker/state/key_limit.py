"""The worker's limit on keys: choosing it, and keeping it the same through a replay.

By default `max_keys` is as many keys as fit in the memory that this process may use. A replay must admit the
same keys as the crashed run did. So `KeyLimit` stores the limit, and a process that comes back with more or
less memory keeps the old one until it has caught up. `AdmittedKeyFiles` stores which keys got in.

A *shard* is one of 64 shares of the keys.
"""

import json
import os
import re
import resource
import shutil
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from cpd_flow.core import identity
from cpd_flow.kafka.messages import Partition
from cpd_flow.methods.interface import needs_of
from cpd_flow.operators.routing import shard_of
from cpd_flow.worker.lifecycle.failures import exit_for
from cpd_flow.worker.setup import Setup
from cpd_flow.worker.state.access import (
    StateError,
    checked,
    explaining_errors,
    read_json,
    sync,
    with_checksum,
    write_json,
)
from cpd_flow.worker.state.directory import StateDirectory

FILE = "max-keys.json"
_FEWEST, _MOST = 100, 1_000_000
_BESIDE_THE_KEYS = 500_000_000  # bytes, for the program and its batches
_USABLE = 0.8  # the share of the remaining memory that keys may fill
_COPIES = 2  # a snapshot is a second copy of each key


class KeyLimit:
    """`wanted` is the limit that the options or the memory call for, and `in_force` applies now."""

    def __init__(self, setup: Setup, folder: Path, ends: Mapping[Partition, int], spend_again: bool) -> None:
        """`ends` are the partitions' present end offsets. No crashed run can have read past them."""
        self._path, self._ends = folder / FILE, dict(ends)
        self.wanted = self.in_force = setup.options.max_keys or keys_that_fit(setup, usable_memory())
        with explaining_errors(folder):
            stored = checked(FILE, read_json(self._path)) if self._path.exists() else None
        self._is_replaying = bool(stored and stored["must_hold"]) and not spend_again
        if stored and self._is_replaying and setup.options.max_keys is None:
            self.in_force = stored["max_keys"]

    def begin_run(self) -> None:
        self._store(must_hold=True)

    def end_run(self, progress: Mapping[Partition, int]) -> None:
        self._store(must_hold=self._is_replaying and not self.has_caught_up(progress))

    def has_caught_up(self, progress: Mapping[Partition, int]) -> bool:
        return all(progress[partition] >= end for partition, end in self._ends.items())

    def _store(self, must_hold: bool) -> None:
        with explaining_errors(self._path.parent):
            write_json(self._path, with_checksum(FILE, {"max_keys": self.in_force, "must_hold": must_hold}))


def keys_that_fit(setup: Setup, memory: int) -> int:
    """Return how many keys fit in `memory` bytes.

    Every key is assumed to have the costliest settings. Settings for one sensor by name are counted only
    once.
    """
    hosts = [address.rpartition(":")[0] for address in setup.options.addresses]
    processes = hosts.count(hosts[setup.options.process_id]) if hosts else 1
    bytes_left, largest = _USABLE * (memory / processes - _BESIDE_THE_KEYS), 0
    for choice in setup.sensors.choices:
        size = _COPIES * needs_of(choice.settings).bytes_per_key
        if re.search(r"[*?[]", choice.pattern):
            largest = max(largest, size)
        else:
            bytes_left -= size
    return int(min(max(float(f"{bytes_left / largest:.2g}"), _FEWEST), _MOST))


def usable_memory(root: Path = Path("/")) -> int:
    """In bytes: the least of the machine's memory, the process's own limits, and those of its container."""
    process_limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    machine = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min(limit for limit in (machine, *process_limits, *_cgroup_limits(root)) if limit > 0)


def _cgroup_limits(root: Path) -> Iterator[int]:
    """Yield the memory limits of this process's control group and its parents, under cgroups 1 or 2."""
    listing = root / "proc/self/cgroup"
    for line in listing.read_text().splitlines() if listing.exists() else ():
        _, controllers, group = line.split(":", 2)
        folder, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        if not controllers or "memory" in controllers.split(","):
            our_group = Path(group.lstrip("/"))
            for level in (our_group, *our_group.parents):
                with suppress(OSError, ValueError):  # it is missing, or says "max"
                    yield int((root / "sys/fs/cgroup" / folder / level / name).read_text())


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
