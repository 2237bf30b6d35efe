"""Erasing keys from a state directory, for `cpd-flow forget`.

SQLite leaves deleted bytes in free pages and in its log. So what is to be kept is copied into a new database,
which takes the old one's place in one rename. A kill before that leaves every key as it was.
"""

import json
import os
import pickle
import re
import shutil
import sqlite3
from collections.abc import Collection, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from cpd_flow.migrations import FORMAT
from cpd_flow.operators.recovery import resume_epoch
from cpd_flow.operators.routing import shard_of
from cpd_flow.operators.stored import packing, pools, shards
from cpd_flow.worker.state import snapshot_database
from cpd_flow.worker.state.access import (
    ADMITTED_KEYS,
    FORGETTING,
    META,
    SNAPSHOTS,
    StateError,
    check_has_snapshots,
    explaining_errors,
    keep_owner,
    lock,
    read_meta,
    sync,
    write,
    write_json,
)
from cpd_flow.worker.state.directory import has_a_crash_to_replay
from cpd_flow.worker.state.key_limit import keys_in
from cpd_flow.worker.state.snapshot_database import DATABASE, DETECT_STEP, POOLS_STEP

_OTHER_PROCESS = re.compile(r"process-[1-9]\d*")


@contextmanager
def ready_to_forget(root: Path) -> Iterator[None]:
    """Hold the locks of every process that uses the directory. Raises `StateError` if it is not safe."""
    with explaining_errors(root), ExitStack() as locks:
        if holds_snapshots(root):
            check_has_snapshots(root)
        for directory in (root, *_other_processes(root)):
            if (descriptor := lock(directory)) is None:
                raise StateError(
                    f"a worker is using {directory}. Stop it with SIGTERM, forget, and start it again"
                )
            locks.callback(os.close, descriptor)
        if holds_snapshots(root) and has_a_crash_to_replay(root):
            raise StateError(
                f"a worker crashed on {root}, and its replay would bring the keys back and could change the "
                f"events of others. Run it as it was with --until-end, and then forget"
            )
        yield


def holds_snapshots(root: Path) -> bool:
    """False for the separate directory of a cluster's process other than 0, which has only keys' names."""
    return (root / SNAPSHOTS).exists() or not _other_processes(root)


def _other_processes(root: Path) -> list[Path]:
    return [one for one in root.glob("process-*") if _OTHER_PROCESS.fullmatch(one.name) and one.is_dir()]


def forget(root: Path, keys: Collection[str]) -> None:
    """Erase the keys, and any trace of them if they were evicted. Call it within `ready_to_forget`."""
    names = {str(shard_of(key)) for key in keys}
    for directory in (root, *_other_processes(root)):
        for name in names:
            for file in directory.glob(f"{ADMITTED_KEYS}/*/{name}.jsonl"):
                write(file, json.dumps(sorted(keys_in(file).difference(keys))).encode())
    if holds_snapshots(root):
        _replace_database(root, keys, names)


def _replace_database(root: Path, keys: Collection[str], shard_names: set[str]) -> None:
    old, staged = root / SNAPSHOTS / DATABASE, root / FORGETTING
    shutil.rmtree(staged, ignore_errors=True)
    staged.mkdir(0o700)
    try:
        with closing(sqlite3.connect(old)) as source:
            if source.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]:
                raise StateError(f"another program is reading {old}; try again when it has finished")
            with closing(sqlite3.connect(staged / DATABASE)) as copy:
                _copy(source, copy, keys, shard_names)
        snapshot_database.check(staged)
        keep_owner(old, staged / DATABASE)
        os.chmod(staged / DATABASE, 0o600)
        sync(staged / DATABASE)
        write_json(root / META, read_meta(root) | {"format": FORMAT})
        for suffix in ("-wal", "-shm"):  # a reader may have kept them, empty
            Path(f"{old}{suffix}").unlink(missing_ok=True)
        (staged / DATABASE).replace(old)
        sync(old.parent)
    finally:
        shutil.rmtree(staged, ignore_errors=True)


def _copy(
    source: sqlite3.Connection, copy: sqlite3.Connection, keys: Collection[str], shard_names: set[str]
) -> None:
    for setting in ("page_size", "user_version"):
        copy.execute(f"PRAGMA {setting} = {source.execute(f'PRAGMA {setting}').fetchone()[0]}")
    copy.execute("PRAGMA journal_mode = OFF")
    schema = source.execute(
        "SELECT type, name, sql FROM sqlite_master WHERE name NOT LIKE 'sqlite_%'"
    ).fetchall()
    with copy:
        for kind, name, statement in sorted(
            schema, key=lambda item: item[0] != "table"
        ):  # triggers come last
            copy.execute(statement)
            if kind == "table":
                is_snaps = name == "snaps"
                rows = (
                    _snapshots(source, keys, shard_names)
                    if is_snaps
                    else source.execute(f"SELECT * FROM {name}")
                )
                for row in rows:
                    copy.execute(f"INSERT INTO {name} VALUES ({','.join('?' * len(row))})", row)
    copy.execute("PRAGMA journal_mode = WAL")


def _snapshots(
    source: sqlite3.Connection, keys: Collection[str], shard_names: set[str]
) -> Iterator[tuple[object, ...]]:
    """Yield the rows that a start would load, with the keys erased.

    Older rows hold them too, and are dropped.
    """
    query = "SELECT step_id, state_key, MAX(snap_epoch) FROM snaps WHERE snap_epoch < ? GROUP BY 1, 2"
    for step, name, epoch in source.execute(query, (resume_epoch([source]),)).fetchall():
        one = "SELECT * FROM snaps WHERE step_id = ? AND state_key = ? AND snap_epoch = ?"
        *columns, blob = source.execute(one, (step, name, epoch)).fetchone()
        if blob and step == DETECT_STEP and name in shard_names:
            blob = pickle.dumps(packing.pack(shards.filter_stored(packing.unpack(pickle.loads(blob)), keys)))
        elif blob and step == POOLS_STEP:
            blob = pickle.dumps(packing.pack(pools.filter_stored(pools.unpack(pickle.loads(blob)), keys)))
        yield *columns, blob
