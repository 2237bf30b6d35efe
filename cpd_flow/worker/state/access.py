"""The basics of using a state directory, shared by the worker and by commands such as `status`.

These check its format and its secret, lock it, turn faults into a `StateError` that says what to do, and
write its small files so that a crash never leaves one half written.
"""

import fcntl
import json
import logging
import os
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cpd_flow.config import SHORTEST_SECRET
from cpd_flow.core.noise import fingerprint
from cpd_flow.migrations import FORMAT

META, SNAPSHOTS, ADMITTED_KEYS = "meta.json", "snapshots", "keys"
FORGETTING = f"{SNAPSHOTS}.forgetting"  # where `forget` builds a new database; a kill can leave it behind


log = logging.getLogger("cpd_flow")


class StateError(RuntimeError):
    """The state directory cannot be used. The text says what to do."""


def read_meta(root: Path) -> dict[str, Any]:
    meta = read_json(root / META)
    if not isinstance(meta, dict) or not isinstance(meta.get("format"), int) or meta["format"] < 1:
        raise Damaged(f"{META} has no format")
    if meta["format"] > FORMAT:
        raise StateError(
            f"{root} has format {meta['format']}, and this release reads up to {FORMAT}. "
            f"It was left as it is; run the newer cpd-flow that wrote it"
        )
    return meta


def check_has_snapshots(root: Path) -> None:
    """Raise unless `root` is a state directory that we can read.

    It is for commands that must not make one.
    """
    if not (root / META).exists() and not (root / SNAPSHOTS).exists():
        raise StateError(
            f"{root} holds no snapshots; give the worker's --state-dir, that of process 0 in a cluster"
        )
    read_meta(root)


def lock(directory: Path) -> int | None:
    """Lock a directory.

    Return a descriptor that holds the lock until closed, or None if another process has it.
    """
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        return None
    return descriptor


@contextmanager
def explaining_errors(root: Path) -> Iterator[None]:
    """Turn damage, and errors of the disk or SQLite, into a `StateError` with advice."""
    try:
        yield
    except Damaged as how:
        raise StateError(
            f"{root} is damaged: {how}. It was left as it is. Move it aside and run with --start "
            f"latest, or restore a backup and accept the cost of reading again with --spend-again"
        ) from None
    except (OSError, sqlite3.Error) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise StateError(f"cannot use the state directory {root}: {cause}") from None


def checked_secret(root: Path, given: bytes | None) -> bytes:
    """Return the given secret, or else the stored one. Raise unless the directory was made with it."""
    meta = read_meta(root)
    secret, file = given or stored_secret(root), root / "secret"
    if fingerprint(secret) != meta.get("secret_fingerprint"):
        raise wrong_secret(root)
    if given and file.exists() and stored_secret(root) != given:
        log.warning("ignoring %s, because another secret was given", file)
    if not given and len(secret) < SHORTEST_SECRET:  # an earlier release accepted it
        log.warning(
            "%s is under %d bytes, so the noise can be guessed and events are NOT PRIVATE. "
            "Use a new --state-dir with --start latest",
            file, SHORTEST_SECRET,
        )  # fmt: skip
    return secret


def stored_secret(root: Path) -> bytes:
    try:
        return (root / "secret").read_bytes().rstrip(b"\r\n")
    except FileNotFoundError:
        raise StateError(f"{root} holds no secret; give it with --secret-file or CPD_FLOW_SECRET") from None


def wrong_secret(root: Path) -> StateError:
    return StateError(
        f"the secret is not the one that {root} was made with, and a replay under it would "
        f"spend epsilon again. Give the original secret, or use a new --state-dir with --start latest"
    )


class Damaged(ValueError):
    """Something in the state directory is missing or corrupt. The text says what."""


def with_checksum(name: str, value: Any) -> dict[str, Any]:
    """Wrap a value with a checksum. That covers `name` too, so one value cannot be mistaken for another."""
    return {"value": value, "checksum": zlib.crc32(json.dumps([name, value]).encode())}


def checked(name: str, stored: Any) -> Any:
    if not isinstance(stored, dict) or stored != with_checksum(name, stored.get("value")):
        raise Damaged(f"{name} fails its checksum")
    return stored["value"]


def offset_with_checksum(part: str, offset: int) -> dict[str, Any]:
    return with_checksum(f"the offset of {part}", offset)


def checked_offset(part: str, stored: Any) -> int:
    return int(checked(f"the offset of {part}", stored))


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except FileNotFoundError:
        raise Damaged(f"{path.name} is missing") from None
    except ValueError:
        raise Damaged(f"{path.name} cannot be read") from None


def write_json(path: Path, value: Any) -> None:
    write(path, json.dumps(value).encode())


def write(path: Path, data: bytes) -> None:
    """Replace a file atomically. The new content is on disk when this returns."""
    staged = path.with_name(path.name + ".new")
    with open(os.open(staged, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
        keep_owner(path, staged)
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    staged.replace(path)
    sync(path.parent)


def keep_owner(old: Path, new: Path) -> None:
    """Give `new` the owner of `old`, in case root is changing the directory of another user's worker."""
    if os.geteuid() == 0 and old.exists():
        os.chown(new, old.stat().st_uid, old.stat().st_gid)


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
