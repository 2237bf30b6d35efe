"""Support for `--join`, which reads many files, and whole folders of them, as one table.

It lists the files in each folder. It also understands partitioned tables, as Spark and Hive write them, where
a path such as `sensor=a/year=2025/part-0.parquet` holds columns that the file itself leaves out.
"""

import os
import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import PurePath
from urllib.parse import unquote

from cpd_flow.core import identity
from cpd_flow.files.cells import fold, is_date, words_of
from cpd_flow.files.containers.opening import identity_of
from cpd_flow.files.job import tidy_key
from cpd_flow.files.request import InputError, Request

# Folders with these names, such as `year=2025`, hold a slice of a series, and do not name a sensor.
_CALENDAR = {"year", "quarter", "month", "week", "day", "hour", "minute", "date", "time", "timestamp"}
_NOT_A_SENSOR = {
    "dt", "ds", "ts", "yr", "hr", "y", "m", "d", "h", "yyyy", "mm", "dd", "hh", "yyyymm", "yyyymmdd",
    "part", "partition", "bucket", "batch", "shard",
}  # fmt: skip
_NOT_DATA = re.compile(r"[._]|(?:readme|licen[cs]e)\b", re.IGNORECASE)
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
# Delta Lake and Hudi keep replaced files beside the current ones, so reading them all would repeat rows.
_KEEPS_OLD_FILES = ("_delta_log", ".hoodie")


def files_in(paths: Sequence[str]) -> list[str]:
    """Replace each folder in `paths` by its files, sorted by name so that part-9 comes before part-10."""
    return [file for path in paths for file in (_under(path) if os.path.isdir(path) else [path])]


def _under(folder: str) -> list[str]:
    def by_name(path: str) -> list[object]:
        return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", path))]

    if not (found := sorted(_walk(folder), key=by_name)):
        raise InputError(f"{folder} holds no files")
    return found


def _walk(folder: str) -> Iterator[str]:
    """Every data file under a folder. Hidden files, and markers such as _SUCCESS, are left out."""

    def refuse(error: OSError) -> None:
        raise InputError(f"cannot read {error.filename}: {error.strerror}")

    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        if any(name in folders for name in _KEEPS_OLD_FILES):
            raise InputError(f"{parent} is a table that also keeps its deleted files; export it first")
        folders[:] = [name for name in folders if "=" in name or not name.startswith((".", "_"))]
        yield from (os.path.join(parent, name) for name in names if not _NOT_DATA.match(name))


def identity_of_all(paths: Sequence[str]) -> str:
    """One identity for all the joined files, so that every reading gets new noise when any file changes."""
    try:
        each = [
            identity_of(path, os.fstat(sys.stdin.fileno()) if path == "-" else os.stat(path))
            for path in paths
        ]
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
    return identity.digest(each).hex()


class Partition:
    """The columns that a file gets from the `name=value` folders in its path.

    `cells` maps each such name to its value. `key_names` and `labels` are those that serve as keys and as
    labels. `request` is the user's request without them, since the file itself does not have those columns.
    """

    def __init__(self, path: str, request: Request) -> None:
        pairs = [part.partition("=") for part in PurePath(path).parts[:-1] if "=" in part and request.join]
        cells = {
            fold(unquote(name)): tidy_key(unquote(cell)).replace(_NO_VALUE, "") for name, _, cell in pairs
        }
        self.key_names = [fold(name) for name in request.key if fold(name) in cells]
        if not request.key:
            self.key_names = [name for name, cell in cells.items() if _names_a_sensor(name, cell)]
        self.cells = cells
        self.labels = {name: cells[fold(name)] for name in request.labels if fold(name) in cells}
        self.request = replace(
            request,
            key=tuple(name for name in request.key if fold(name) not in cells),
            labels=tuple(name for name in request.labels if name not in self.labels),
        )


def _names_a_sensor(name: str, cell: str) -> bool:
    """Whether a folder `name=cell` identifies a sensor.

    `time_series_id=7` does, and `event_date=7` does not.
    """
    return not (name in _NOT_A_SENSOR or _CALENDAR & {*words_of(name)[-1:]} or is_date(cell))
