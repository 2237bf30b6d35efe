"""Bytewax's recovery store, one SQLite file: making it, checking it, and readying it for a run.

Never open it while the dataflow runs. Bytewax has its own copy of SQLite, and two copies in one process
undo each other's locks.
"""

import pickle
import sqlite3
from contextlib import closing
from pathlib import Path

from bytewax.recovery import init_db_dir

from cpd_flow.migrations.directory import add_checksums, lacks_a_checksum
from cpd_flow.operators.recovery import delete_uncommitted, resume_epoch
from cpd_flow.operators.stored import packing
from cpd_flow.worker.state.access import Damaged, checked_offset, offset_with_checksum

DATABASE = "part-0.sqlite3"
_SOURCE_STEP, DETECT_STEP = "cpd_flow.kafka", "cpd_flow.detect.windows"
POOLS_STEP = "cpd_flow.detect.pools"
# A row of SQLite's table of statistics, which says that there are four snapshots.
_FEW_ROWS = ("snaps", "sqlite_autoindex_snaps_1", "4 4 2 1")

# A missing snapshot looks just like one that was never taken. So a trigger keeps a table, `ledger`, of the
# epochs of each key's last two snapshots, in the transaction that stores them. Only the newest can belong to
# an uncommitted epoch.
_START_LEDGER = (
    """CREATE TABLE IF NOT EXISTS ledger (
        step_id TEXT NOT NULL, state_key TEXT NOT NULL, newest INTEGER NOT NULL, previous INTEGER,
        PRIMARY KEY (step_id, state_key))""",
    """CREATE TRIGGER IF NOT EXISTS keep_ledger AFTER INSERT ON snaps BEGIN
        INSERT INTO ledger VALUES (NEW.step_id, NEW.state_key, NEW.snap_epoch, NULL)
        ON CONFLICT (step_id, state_key) DO UPDATE SET previous = newest, newest = NEW.snap_epoch
        WHERE NEW.snap_epoch > newest;
    END""",
    "DELETE FROM ledger",
    # What is held at a start is known to be committed, so there is no earlier one to fall back on.
    "INSERT INTO ledger SELECT step_id, state_key, MAX(snap_epoch), MAX(snap_epoch) FROM snaps GROUP BY 1, 2",
)
# Bytewax does not record when a snapshot was taken, so a trigger does, for the last few epochs.
_START_TIMES = (
    "CREATE TABLE IF NOT EXISTS times (epoch INTEGER PRIMARY KEY, seconds INTEGER NOT NULL)",
    """CREATE TRIGGER IF NOT EXISTS keep_times AFTER INSERT ON snaps BEGIN
        INSERT INTO times VALUES (NEW.snap_epoch, strftime('%s', 'now'))
        ON CONFLICT (epoch) DO UPDATE SET seconds = excluded.seconds;
        DELETE FROM times WHERE epoch NOT IN (SELECT epoch FROM times ORDER BY epoch DESC LIMIT 3);
    END""",
)

Key = tuple[str, str]  # a step, and a key of its state


def make(directory: Path) -> None:
    """Create an empty store with large pages. SQLite's cost of searching its log grows as pages squared."""
    init_db_dir(directory, 1)
    with closing(sqlite3.connect(directory / DATABASE)) as connection:
        connection.executescript(
            "PRAGMA journal_mode = DELETE; PRAGMA page_size = 16384; VACUUM; PRAGMA journal_mode = WAL"
        )


def left_open(directory: Path) -> bool:
    """Whether a worker has the store open, or crashed with it open. A clean stop removes the log."""
    return (directory / f"{DATABASE}-wal").exists()


def check(directory: Path) -> dict[str, int]:
    """Verify all that a start would load, changing nothing. Return each partition's offset, by name."""
    if not (directory / DATABASE).exists():
        raise Damaged("its snapshots are missing")
    try:
        with reading(directory) as connection:
            whole = connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
            if not whole or not connection.execute("SELECT * FROM parts").fetchall():
                raise sqlite3.DatabaseError
            epoch = resume_epoch([connection])
            offsets = _check_snapshots(connection, epoch)
            _check_nothing_is_missing(connection, epoch)
            return offsets
    except (Damaged, packing.BadSnapshot) as error:
        raise Damaged(str(error)) from None
    except sqlite3.OperationalError as error:
        if error.sqlite_errorname.startswith(("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_BUSY")):
            raise  # the fault is the disk's, and moving the directory aside would be bad advice
        raise Damaged("its snapshots cannot be read") from None
    except Exception:  # damaged pickles raise almost anything
        raise Damaged("its snapshots cannot be read") from None


def _check_snapshots(connection: sqlite3.Connection, epoch: int) -> dict[str, int]:
    offsets, has_checksums = {}, has_table(connection, "ledger")
    query = "SELECT step_id, state_key, ser_change FROM snaps WHERE snap_epoch < ? ORDER BY 1, 2, snap_epoch"
    for step, key, blob in connection.execute(query, (epoch,)):
        snapshot = blob and pickle.loads(blob)
        if step.endswith((".windows", ".pools")):
            packing.verify(snapshot)
        elif step == _SOURCE_STEP:
            offsets[key] = (
                snapshot
                if lacks_a_checksum(snapshot) and not has_checksums
                else checked_offset(key, snapshot)
            )
    return offsets


def _check_nothing_is_missing(connection: sqlite3.Connection, epoch: int) -> None:
    lost_progress = Damaged("the record of which snapshots are complete has lost rows")
    if connection.execute("SELECT 1 FROM commits WHERE commit_epoch >= ?", (epoch,)).fetchall():
        raise lost_progress
    query = "SELECT step_id, state_key, MAX(snap_epoch) FROM snaps WHERE snap_epoch < ? GROUP BY 1, 2"
    held: dict[Key, int] = {(step, key): last for step, key, last in connection.execute(query, (epoch,))}
    if has_table(connection, "ledger"):
        for step, key, newest, previous in connection.execute("SELECT * FROM ledger"):
            needed = newest if newest < epoch else previous
            if needed is not None and needed >= epoch:
                raise lost_progress
            if needed is not None and held.get((step, key), 0) < needed:
                raise Damaged(f"the snapshot of {key!r} in step {step} is missing")
    steps = {step for step, _ in held}
    if DETECT_STEP in steps and _SOURCE_STEP not in steps:  # this shows even where there is no ledger
        raise Damaged("its offsets are missing")


def prepare(directory: Path) -> int:
    """Drop the snapshots of an epoch that never committed, and return how many.

    Add our tables and triggers.
    """
    with closing(sqlite3.connect(directory / DATABASE)) as connection:
        dropped = delete_uncommitted([connection])
        with connection:
            connection.execute("BEGIN")
            if not has_table(connection, "ledger"):
                add_checksums(connection, _SOURCE_STEP, offset_with_checksum)
            for statement in (*_START_LEDGER, *_START_TIMES):
                connection.execute(statement)
    return dropped


def load_without_sorting(directory: Path) -> None:
    """Have SQLite answer Bytewax's query for the latest snapshots in the order of its index.

    Left to guess the table's size, it sorts them instead. That costs more than in proportion to the keys,
    and copies every raw reading to a temporary file outside the state directory.
    """
    with reading(directory) as connection:
        analysed = has_table(connection, "sqlite_stat1")
        if analysed and connection.execute("SELECT * FROM sqlite_stat1").fetchall() == [_FEW_ROWS]:
            return
    with closing(sqlite3.connect(directory / DATABASE)) as connection, connection:
        connection.execute("ANALYZE snaps")  # the only way to create the table
        connection.execute("DELETE FROM sqlite_stat1")
        connection.execute("INSERT INTO sqlite_stat1 VALUES (?, ?, ?)", _FEW_ROWS)


def has_table(connection: sqlite3.Connection, name: str) -> bool:
    return bool(connection.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (name,)).fetchall())


def reading(directory: Path) -> closing[sqlite3.Connection]:
    """Open the store for reading only, without creating any file."""
    mode = "mode=ro" if left_open(directory) else "immutable=1"  # which keeps SQLite from making files
    return closing(sqlite3.connect(f"{(directory / DATABASE).resolve().as_uri()}?{mode}", uri=True))
