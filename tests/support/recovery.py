"""Editing a Bytewax recovery directory, as a crash or a bad disk would."""

import sqlite3
from contextlib import closing, contextmanager


@contextmanager
def editing(directory):
    with closing(sqlite3.connect(directory / "part-0.sqlite3")) as database, database:
        yield database


def leave_uncommitted(directory, later):
    """As after a crash between an epoch's shards and its number. `later` is a copy that went on."""
    with editing(later) as database:
        rows = database.execute("SELECT * FROM snaps WHERE step_id LIKE '%.windows'").fetchall()
    with editing(directory) as database:
        database.executemany("INSERT INTO snaps VALUES (?, ?, ?, ?, ?)", rows)
