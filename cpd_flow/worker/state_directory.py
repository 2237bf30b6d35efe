"""The state directory.

meta.json            the format, and a fingerprint of the secret; written last when setting up
secret               only if none was given
first-offsets.json   where each partition began
topics.json          each topic's id
snapshots/           Bytewax's recovery store; in a cluster, process 0 holds all of it
process-N/           another process's lock and first offsets
"""

import fcntl
import json
import os
import secrets
import shutil
import sqlite3
import time
from pathlib import Path
from typing import Any

from cpd_flow.core.noise import fingerprint
from cpd_flow.kafka.messages import Partition
from cpd_flow.worker import snapshot_database

FORMAT = 1
_WAIT_FOR_FIRST_PROCESS = 20.0
_OURS = ("meta.json", "secret", "first-offsets.json", "topics.json", "snapshots", "process-", "lost+found")


class StateError(RuntimeError):
    """The state directory cannot be used. The text says what to do."""


class StateDirectory:
    def __init__(self, path: str, process_id: int, secret: bytes | None) -> None:
        """Lock the directory, and set it up or check it. A directory that is refused is not changed."""
        self._root = Path(path)
        self._own = self._root / f"process-{process_id}" if process_id else self._root
        self.recovery_dir = self._own if process_id else self._root / "snapshots"
        self.stored_parts: set[str] = set()  # the partitions that have an offset in the snapshots
        try:
            self._root.mkdir(0o700, parents=True, exist_ok=True)
            self._own.mkdir(0o700, exist_ok=True)
            self._lock()
            self.secret = self._join(secret) if process_id else self._open(secret)
            self._firsts = self._read_firsts(self._own) | self._read_firsts(self._root)
            self._root.chmod(0o700)
            if not process_id:
                snapshot_database.load_without_sorting(self.recovery_dir)
        except snapshot_database.Damaged as error:
            raise self._damaged(str(error)) from None
        except (OSError, sqlite3.Error) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            raise StateError(f"cannot use the state directory {path}: {cause}") from None

    def first_offsets(
        self, earliest: dict[Partition, int], preferred: dict[Partition, int]
    ) -> dict[Partition, int]:
        """Fix for good where each partition begins. One added to a known topic is read whole."""
        topics = {topic for topic, _ in self._firsts}
        new = {p: (earliest if p[0] in topics else preferred)[p] for p in earliest if p not in self._firsts}
        if new:
            self._firsts |= new
            rows = [[*partition, offset] for partition, offset in self._firsts.items()]
            _write(self._own / "first-offsets.json", json.dumps(rows).encode())
        return self._firsts

    def check_topics(self, identities: dict[str, int]) -> None:
        """Refuse a topic that was deleted and made anew: resuming would skip its first records unseen."""
        path = self._own / "topics.json"
        known = self._read_json(path) if path.exists() else {}
        now = {topic: f"{identity:032x}" for topic, identity in identities.items() if identity}
        if not isinstance(known, dict):
            raise self._damaged("topics.json cannot be read")
        for topic, identity in now.items():
            if known.get(topic, identity) != identity:
                raise StateError(
                    f"topic {topic!r} was made anew, or is on another cluster, so the offsets in "
                    f"{self._root} do not fit it. Use a new state directory"
                )
        if now.keys() - known.keys():
            _write(path, json.dumps(known | now).encode())

    def _lock(self) -> None:
        # The descriptor stays open, and the kernel drops the lock however the process ends.
        try:
            fcntl.flock(os.open(self._own, os.O_RDONLY), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StateError(
                f"another worker is using {self._own}; stop it, or use another --state-dir"
            ) from None

    def _open(self, secret: bytes | None) -> bytes:
        staged = self._root / "snapshots.new"
        if not (self._root / "meta.json").exists():
            self._set_up(secret, staged)
        secret = self._checked_secret(secret)
        if staged.exists() and not self.recovery_dir.exists():
            staged.rename(self.recovery_dir)
            _sync(self._root)
        self.stored_parts = snapshot_database.check(self.recovery_dir)
        return secret

    def _join(self, secret: bytes | None) -> bytes:
        deadline = time.monotonic() + (0 if secret else _WAIT_FOR_FIRST_PROCESS)
        while not (self._root / "meta.json").exists():
            if time.monotonic() >= deadline:
                if secret:
                    return secret
                raise StateError(
                    f"process 0 has not set up {self._root}; share it, or give every process the secret"
                )
            time.sleep(0.1)
        return self._checked_secret(secret)

    def _set_up(self, secret: bytes | None, staged: Path) -> None:
        if self.recovery_dir.exists():
            raise self._damaged("meta.json is missing")
        if any(not entry.name.startswith(_OURS) for entry in self._root.iterdir()):
            raise StateError(f"{self._root} holds other files; give --state-dir an empty or new directory")
        self._root.chmod(0o700)
        if secret is None:
            if not (self._root / "secret").exists():
                _write(self._root / "secret", secrets.token_hex(32).encode())
            secret = self._stored_secret()
        shutil.rmtree(staged, ignore_errors=True)
        staged.mkdir(0o700)
        snapshot_database.make(staged)
        _sync(staged)
        meta = {"format": FORMAT, "secret_fingerprint": fingerprint(secret)}
        _write(self._root / "meta.json", json.dumps(meta).encode())

    def _checked_secret(self, secret: bytes | None) -> bytes:
        meta = self._read_json(self._root / "meta.json")
        if not isinstance(meta, dict) or not isinstance(meta.get("format"), int) or meta["format"] < 1:
            raise self._damaged("meta.json has no format")
        if meta["format"] > FORMAT:
            raise StateError(
                f"{self._root} has format {meta['format']}, and this release reads up to {FORMAT}. "
                f"It was left as it is; run the newer cpd-flow that wrote it"
            )
        secret = secret or self._stored_secret()
        if fingerprint(secret) != meta.get("secret_fingerprint"):
            raise StateError(
                f"the secret is not the one that {self._root} was made with, and a replay under it would "
                f"spend epsilon again. Give the original secret, or use a new --state-dir with --start latest"
            )
        return secret

    def _stored_secret(self) -> bytes:
        try:
            return (self._root / "secret").read_bytes().rstrip(b"\r\n")
        except FileNotFoundError:
            raise StateError(
                f"{self._root} holds no secret; give it with --secret-file or CPD_FLOW_SECRET"
            ) from None

    def _read_firsts(self, directory: Path) -> dict[Partition, int]:
        path = directory / "first-offsets.json"
        try:
            rows = self._read_json(path) if path.exists() else []
            return {(str(topic), int(partition)): int(offset) for topic, partition, offset in rows}
        except (TypeError, ValueError):
            raise self._damaged(f"{path.name} cannot be read") from None

    def _read_json(self, path: Path) -> Any:
        try:
            return json.loads(path.read_bytes())
        except ValueError:
            raise self._damaged(f"{path.name} cannot be read") from None

    def _damaged(self, how: str) -> StateError:
        return StateError(
            f"{self._root} is damaged: {how}. It was left as it is. Restore it from a backup, or move it "
            f"aside and run with --start latest (reading old records again spends epsilon again)"
        )


def _write(path: Path, data: bytes) -> None:
    """Whole or not at all, and durable on return."""
    staged = path.with_name(path.name + ".new")
    with open(os.open(staged, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    staged.replace(path)
    _sync(path.parent)


def _sync(directory: Path) -> None:
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
