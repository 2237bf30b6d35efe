"""Making a Bytewax recovery directory safe to resume from.

Bytewax stores an epoch's snapshots, and then the epoch's number. A crash between the two leaves snapshots
that it ignores at the next start, but loads at a later one if nothing has replaced them by then. Their keys
then count some readings twice. Before each start of a dataflow of your own, call `drop_uncommitted`, or run:

    python -m cpd_flow.operators.recovery DIRECTORY

The worker does this by itself.
"""

import os
import sqlite3
import sys
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path

__all__ = ["drop_uncommitted"]

_FIRST_EPOCH = 1


def drop_uncommitted(*directories: str | os.PathLike[str]) -> int:
    """Delete the snapshots of an epoch that never committed, and say how many there were.

    Give every directory that holds one of the dataflow's recovery partitions. It raises `ValueError`, and
    changes nothing, if a partition is missing or a running dataflow has it open.
    """
    files = [file for directory in directories for file in sorted(Path(directory).glob("*.sqlite3"))]
    where = ", ".join(map(str, directories))
    try:
        with ExitStack() as stack:
            databases = [stack.enter_context(closing(sqlite3.connect(file, timeout=2))) for file in files]
            for database in databases:  # with this locking mode, even an idle connection is in the way
                database.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")
            parts = _rows(databases, "SELECT part_index, part_count FROM parts")
            if not parts or {index for index, _ in parts} != set(range(max(count for _, count in parts))):
                raise ValueError(f"{where} does not hold every recovery partition of a dataflow")
            return delete_uncommitted(databases)
    except sqlite3.Error as error:
        busy = error.sqlite_errorcode == sqlite3.SQLITE_BUSY
        raise ValueError(
            f"a dataflow is using {where}; stop it first" if busy else f"cannot use {where}: {error}"
        ) from None


def delete_uncommitted(databases: Sequence[sqlite3.Connection]) -> int:
    """Do the work of `drop_uncommitted`, for the worker, which knows the partitions to be whole and idle."""
    epoch, deleted = resume_epoch(databases), 0
    if any(committed >= epoch for (committed,) in _rows(databases, "SELECT commit_epoch FROM commits")):
        raise ValueError("the record of which snapshots are complete has lost rows; restore a backup")
    for database in databases:
        with database:
            deleted += database.execute("DELETE FROM snaps WHERE snap_epoch >= ?", (epoch,)).rowcount
    return deleted


def resume_epoch(databases: Sequence[sqlite3.Connection]) -> int:
    """Return the epoch at which Bytewax would resume: the first that some worker did not finish."""
    executions = _rows(databases, "SELECT ex_num, worker_count, resume_epoch FROM exs")
    if not executions:
        return _FIRST_EPOCH
    last, workers, began_at = max(executions)
    reached = [began_at] * workers
    for execution, worker, epoch in _rows(
        databases, "SELECT ex_num, worker_index, worker_frontier FROM fronts"
    ):
        if execution == last and worker < workers:
            reached[worker] = max(reached[worker], epoch)
    return min(reached)


def _rows(databases: Sequence[sqlite3.Connection], query: str) -> list[tuple[int, ...]]:
    return [row for database in databases for row in database.execute(query)]


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    try:
        print(f"dropped {drop_uncommitted(*sys.argv[1:])} snapshots of an epoch that never committed")
    except ValueError as error:
        sys.exit(f"error: {error}")
