"""Reading what earlier workers left in a state directory, and in the commits of their Kafka group.

A directory is checked before it is changed, so that one which is refused is left as it was. The worker
therefore reads the old forms through these functions, and writes today's once it starts.
"""

import pickle
import re
import sqlite3
from collections.abc import Callable
from typing import Any

# The name of a crashed run, for a directory that has no runs.json. It fits no later release.
RUN_OF_FORMAT_1 = "those of format 1"


def lacks_a_checksum(stored: Any) -> bool:
    """Format 1 kept a partition's offset as a bare number, and the first offsets as a bare list."""
    return type(stored) in (int, list)


def add_checksums(
    database: sqlite3.Connection, source_step: str, with_checksum: Callable[[str, int], Any]
) -> None:
    """Add checksums to the offsets in format 1's snapshots, by `with_checksum(partition, offset)`."""
    query = "SELECT rowid, state_key, ser_change FROM snaps WHERE step_id = ?"
    for row, partition, blob in database.execute(query, (source_step,)).fetchall():
        if lacks_a_checksum(offset := pickle.loads(blob)):
            stored = pickle.dumps(with_checksum(partition, offset))
            database.execute("UPDATE snaps SET ser_change = ? WHERE rowid = ?", (stored, row))


def is_note_of_format_3(note: str) -> bool:
    """Recognise a commit's note from format 3, which did not say which directory had read which fields."""
    return bool(re.match(r"cpd-flow [0-9a-f]{16} ", note))
