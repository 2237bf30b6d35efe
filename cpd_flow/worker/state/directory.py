"""Opening a worker's state directory: locking it, setting it up or checking it, and recording each run.

It holds these files:

meta.json            the format, and a fingerprint of the secret; written last when setting up
secret               only if none was given
first-offsets.json   where each partition began
topics.json          each topic's id
runs.json            whether the last run crashed, and under which release and settings
max-keys.json        the limit on keys that a replay must keep to; see `key_limit`
keys/                the keys that have a place under max_keys; see `key_limit`
snapshots/           Bytewax's recovery store; in a cluster, process 0 holds all of it
process-N/           another process's lock, first offsets and keys
"""

import logging
import secrets
import shutil
import socket
import threading
import time
from pathlib import Path
from typing import Any

from cpd_flow.config import SHORTEST_SECRET
from cpd_flow.core import identity
from cpd_flow.core.noise import fingerprint
from cpd_flow.kafka.messages import Partition
from cpd_flow.kafka.source.intake import part_name
from cpd_flow.migrations import FORMAT
from cpd_flow.migrations.directory import RUN_OF_FORMAT_1, lacks_a_checksum
from cpd_flow.worker.state import snapshot_database
from cpd_flow.worker.state.access import (
    ADMITTED_KEYS,
    FORGETTING,
    META,
    SNAPSHOTS,
    Damaged,
    StateError,
    checked,
    checked_secret,
    explaining_errors,
    lock,
    read_json,
    stored_secret,
    sync,
    with_checksum,
    write,
    write_json,
    wrong_secret,
)
from cpd_flow.worker.state.replays import RunRecord, name_of_run, second_answer_to

log = logging.getLogger("cpd_flow")

_WAIT_FOR_FIRST_PROCESS = 20.0
_FIRSTS, _RUNS = "first-offsets.json", "runs.json"
_OURS = (META, "secret", _FIRSTS, "topics.json", SNAPSHOTS, ADMITTED_KEYS, "process-", "lost+found")


class StateDirectory:
    def __init__(self, path: str, process_id: int, secret: bytes | None) -> None:
        """Lock the directory, and set it up or check it. A directory that is refused is not changed."""
        self._root, self._holds_snapshots = Path(path), process_id == 0
        self.process_dir = self._root / f"process-{process_id}" if process_id else self._root
        self.recovery_dir = self.process_dir if process_id else self._root / SNAPSHOTS
        self.admitted_keys_dir = self.process_dir / ADMITTED_KEYS
        self.stored_offsets: dict[str, int] = {}  # by the name of the partition, as they were at the start
        self.runs, self._storing = RunRecord(), threading.Lock()
        with explaining_errors(self._root):
            self._root.mkdir(0o700, parents=True, exist_ok=True)
            self.process_dir.mkdir(0o700, exist_ok=True)
            self._lock()
            self.secret = self._join(secret) if process_id else self._open(secret)
            self._firsts = _read_firsts(self.process_dir) | _read_firsts(self._root)
            self._root.chmod(0o700)
            if self._holds_snapshots:
                snapshot_database.load_without_sorting(self.recovery_dir)
            self._identity = self._identify()
            self.path = self._root.resolve()
            self.location = identity.digest([socket.gethostname(), self.path, self._identity])[:4].hex()

    def check_secret(self, secret: bytes | None) -> None:
        """Raise `StateError` if a start with this secret would be refused. It is used before a reload."""
        with explaining_errors(self._root):
            if (secret or stored_secret(self._root)) != self.secret:
                raise wrong_secret(self._root)

    def check_topics(self, identities: dict[str, int]) -> None:
        """Refuse a topic that was deleted and made anew: resuming would skip its first records unseen."""
        path = self.process_dir / "topics.json"
        with explaining_errors(self._root):
            known = read_json(path) if path.exists() else {}
            now = {topic: f"{number:032x}" for topic, number in identities.items() if number}
            if not isinstance(known, dict):
                raise Damaged("topics.json cannot be read")
            for topic, topic_id in now.items():
                if known.get(topic, topic_id) != topic_id:
                    raise StateError(
                        f"topic {topic!r} was made anew, or is on another cluster, so the offsets in "
                        f"{self._root} do not fit it. Use a new state directory"
                    )
            if now.keys() - known.keys():
                write_json(path, known | now)

    def has_begun(self, partition: Partition) -> bool:
        return partition in self._firsts

    def starts(
        self, earliest: dict[Partition, int], ends: dict[Partition, int], start: str
    ) -> dict[Partition, int]:
        """Where a run would begin to read each of these partitions."""
        firsts = self._firsts_with(earliest, ends, start)
        return {
            partition: self.stored_offsets.get(part_name(partition), firsts[partition])
            for partition in earliest
        }

    def _firsts_with(
        self, earliest: dict[Partition, int], ends: dict[Partition, int], start: str
    ) -> dict[Partition, int]:
        """Return each partition's first offset, choosing one for each new partition.

        `--start latest` applies only to a new topic. A partition that was added to a known topic is read
        whole.
        """
        known = {topic for topic, _ in self._firsts}
        new = {p: ends[p] if start == "latest" and p[0] not in known else earliest[p] for p in earliest}
        return new | self._firsts

    def refuse_a_replay(self, settings: str, progress: dict[Partition, int]) -> None:
        """Raise what `begin_run` would, if this run stopped now and one with those settings began."""
        for crashed in self.runs.replayed_by(name_of_run(settings), _by_name(progress)):
            raise second_answer_to(crashed, self._root)

    def begin_run(
        self, settings: str, earliest: dict[Partition, int], ends: dict[Partition, int], start: str,
        spend_again: bool = False, reading: dict[str, Any] | None = None,
    ) -> bool:  # fmt: skip
        """Record that a run begins, and fix for good the offset at which each new partition starts.

        Call it just before the dataflow, since an earlier release refuses the directory from here on. Raise
        `SecondAnswer` if a crashed run would be replayed under other settings, unless `spend_again` allows
        it, and return whether that was needed. `reading` has the options that decide which readings a key
        gets.
        """
        self._firsts, replayed = self._firsts_with(earliest, ends, start), []
        with explaining_errors(self._root):
            if self._holds_snapshots:
                offsets = _by_name(self._firsts) | self.stored_offsets
                replayed = self.runs.begin(name_of_run(settings), offsets, _by_name(ends))
                for crashed in replayed:
                    if not spend_again:
                        raise second_answer_to(crashed, self._root)
                    self.runs.accept(crashed)
                self.runs.reading = reading or {}
                self._write_meta(self.secret)
                shutil.rmtree(self._root / FORGETTING, ignore_errors=True)
                if dropped := snapshot_database.prepare(self.recovery_dir):
                    log.info("dropped %d rows of a snapshot that the last run did not finish", dropped)
            rows = [[*partition, offset] for partition, offset in self._firsts.items()]
            write_json(self.process_dir / _FIRSTS, with_checksum(_FIRSTS, rows))
        self.store_runs()
        return bool(replayed)

    def first_offset(self, partition: Partition) -> int:
        return self._firsts[partition]

    def check_in_place(self) -> None:
        """Raise if the directory has been deleted or replaced. Bytewax would write on and never notice."""
        try:
            in_place = self._identify() == self._identity
        except OSError:
            in_place = False
        if not in_place:
            raise StateError(
                f"{self._root} was deleted or replaced while the worker ran, so its snapshots are lost. "
                f"Put it back, or use a new one with --start latest"
            )

    def end_run(self) -> None:
        """Record a clean stop. Call it once the last snapshot is durable."""
        self.check_in_place()
        self.runs.running = None
        self.store_runs()

    def store_runs(self) -> None:
        if self._holds_snapshots:
            with self._storing, explaining_errors(self._root):
                write_json(self._root / _RUNS, with_checksum(_RUNS, dict(vars(self.runs))))

    def _lock(self) -> None:
        # The descriptor stays open, and the kernel drops the lock however the process ends.
        if lock(self.process_dir) is None:
            raise StateError(
                f"another worker is using {self.process_dir}; stop it, or use another --state-dir"
            )

    def _open(self, secret: bytes | None) -> bytes:
        """Set up or verify the directory, as process 0, and return its secret."""
        staged = self._root / "snapshots.new"
        if not (self._root / META).exists():
            self._set_up(secret, staged)
        secret = checked_secret(self._root, secret)
        if staged.exists() and not self.recovery_dir.exists():
            staged.rename(self.recovery_dir)
            sync(self._root)
        self.stored_offsets = snapshot_database.check(self.recovery_dir)
        self.runs = read_runs(self._root)
        return secret

    def _join(self, secret: bytes | None) -> bytes:
        """Return the secret for a process other than 0.

        If none was given, wait for process 0 to store one.
        """
        deadline = time.monotonic() + (0 if secret else _WAIT_FOR_FIRST_PROCESS)
        while not (self._root / META).exists():
            if time.monotonic() >= deadline:
                if secret:
                    return secret
                raise StateError(
                    f"process 0 has not set up {self._root}; share it, or give every process the secret"
                )
            time.sleep(0.1)
        return checked_secret(self._root, secret)

    def _set_up(self, secret: bytes | None, staged: Path) -> None:
        if self.recovery_dir.exists():
            raise Damaged("meta.json is missing")
        if any(not entry.name.startswith(_OURS) for entry in self._root.iterdir()):
            raise StateError(f"{self._root} holds other files; give --state-dir an empty or new directory")
        if secret is None and (self._root / "secret").exists():
            secret = stored_secret(self._root)
            if len(secret) < SHORTEST_SECRET:
                raise StateError(
                    f"{self._root / 'secret'} must hold at least {SHORTEST_SECRET} bytes. Delete it to have "
                    f"one made, or fill it with `openssl rand -hex 32`"
                )
        self._root.chmod(0o700)
        if secret is None:
            secret = secrets.token_hex(32).encode()
            write(self._root / "secret", secret)
        shutil.rmtree(staged, ignore_errors=True)
        staged.mkdir(0o700)
        snapshot_database.make(staged)
        sync(staged)
        self._write_meta(secret)

    def _write_meta(self, secret: bytes) -> None:
        write_json(self._root / META, {"format": FORMAT, "secret_fingerprint": fingerprint(secret)})

    def _identify(self) -> tuple[int, int]:
        if not self._holds_snapshots:
            return _inode(self.process_dir)
        (self._root / META).stat()
        return _inode(self.recovery_dir / snapshot_database.DATABASE)


def read_runs(root: Path) -> RunRecord:
    if not (root / _RUNS).exists():
        crashed = snapshot_database.left_open(root / SNAPSHOTS)
        return RunRecord(RUN_OF_FORMAT_1 if crashed else None)
    if not (root / _FIRSTS).exists():
        raise Damaged(f"{_FIRSTS} is missing")
    return RunRecord(**checked(_RUNS, read_json(root / _RUNS)))


def has_a_crash_to_replay(root: Path) -> bool:
    """Whether a crashed run may have read past the last snapshot. The snapshots are verified on the way."""
    runs = read_runs(root)
    return not runs.is_caught_up(_by_name(_read_firsts(root)) | snapshot_database.check(root / SNAPSHOTS))


def _by_name(offsets: dict[Partition, int]) -> dict[str, int]:
    return {part_name(partition): offset for partition, offset in offsets.items()}


def _inode(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


def _read_firsts(directory: Path) -> dict[Partition, int]:
    path = directory / _FIRSTS
    content = read_json(path) if path.exists() else []
    rows = content if lacks_a_checksum(content) else checked(_FIRSTS, content)
    try:
        return {(str(topic), int(partition)): int(offset) for topic, partition, offset in rows}
    except (TypeError, ValueError):
        raise Damaged(f"{_FIRSTS} cannot be read") from None
