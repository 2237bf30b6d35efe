"""Bytewax's recovery store, one SQLite file: making it, checking it, and fitting it to large rows."""

import pickle
import sqlite3
from contextlib import closing
from pathlib import Path

from bytewax.recovery import init_db_dir

from cpd_flow.operators import stored

_DATABASE = "part-0.sqlite3"
# A row of SQLite's table of statistics, which says that there are four snapshots.
_FEW_ROWS = ("snaps", "sqlite_autoindex_snaps_1", "4 4 2 1")


class Damaged(ValueError):
    """Its text says how."""


def make(directory: Path) -> None:
    """SQLite searches its log at a cost that grows with the square of the pages in it, so use large ones."""
    init_db_dir(directory, 1)
    with closing(sqlite3.connect(directory / _DATABASE)) as connection:
        connection.executescript(
            "PRAGMA journal_mode = DELETE; PRAGMA page_size = 16384; VACUUM; PRAGMA journal_mode = WAL"
        )


def check(directory: Path) -> set[str]:
    """Verify every snapshot, changing nothing, and give the Kafka partitions that have an offset."""
    if not (directory / _DATABASE).exists():
        raise Damaged("its snapshots are missing")
    parts = set()
    try:
        with _reading(directory) as connection:
            whole = connection.execute("PRAGMA quick_check").fetchall() == [("ok",)]
            if not whole or not connection.execute("SELECT * FROM parts").fetchall():
                raise sqlite3.DatabaseError
            for step, key, blob in connection.execute("SELECT step_id, state_key, ser_change FROM snaps"):
                snapshot = blob and pickle.loads(blob)
                if step.endswith(".windows"):
                    stored.verify(snapshot)
                elif step.endswith(".kafka"):
                    parts.add(key)
    except stored.BadSnapshot as error:
        raise Damaged(str(error)) from None
    except Exception:  # damaged pickles raise almost anything
        raise Damaged("its snapshots cannot be read") from None
    return parts


def load_without_sorting(directory: Path) -> None:
    """Have SQLite answer Bytewax's query for the latest snapshots in the order of its index.

    Left to guess the table's size, it sorts them instead. That costs more than in proportion to the keys,
    and copies every raw reading to a temporary file outside the state directory.
    """
    with _reading(directory) as connection:
        analysed = connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'sqlite_stat1'").fetchall()
        if analysed and connection.execute("SELECT * FROM sqlite_stat1").fetchall() == [_FEW_ROWS]:
            return
    with closing(sqlite3.connect(directory / _DATABASE)) as connection, connection:
        connection.execute("ANALYZE snaps")  # the only way to create the table
        connection.execute("DELETE FROM sqlite_stat1")
        connection.execute("INSERT INTO sqlite_stat1 VALUES (?, ?, ?)", _FEW_ROWS)


def _reading(directory: Path) -> closing[sqlite3.Connection]:
    database = (directory / _DATABASE).resolve()
    # Only a crash leaves a write-ahead log. Without one, `immutable` keeps SQLite from making files.
    mode = "mode=ro" if Path(f"{database}-wal").exists() else "immutable=1"
    return closing(sqlite3.connect(f"{database.as_uri()}?{mode}", uri=True))
