"""The basics of using a state directory, shared by the worker and by commands such as `status`.

These check its format and its secret, lock it, turn faults into a `StateError` that says what to do, and
write its small files so that a crash never leaves one half written.
"""

import fcntl
import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cpd_flow.migrations import FORMAT
from cpd_flow.worker.state.small_files import Damaged, read_json

META, SNAPSHOTS, ADMITTED_KEYS = "meta.json", "snapshots", "keys"
FORGETTING = f"{SNAPSHOTS}.forgetting"  # where `forget` builds a new database; a kill can leave it behind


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
