"""The entry point for reading files: `read_files` streams their readings in constant memory.

It opens each file, hands it to the reader for its kind, and puts the readings in order of time. `gather`
collects the stream into whole series, for the commands that need them at once.
"""

import json
import os
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain, islice
from math import ceil, inf, nan
from pathlib import PurePath
from statistics import median_low

from msgspec.structs import replace

from cpd_flow.core.readings import Reading
from cpd_flow.files import folders
from cpd_flow.files.containers.delimited import delimited_rows
from cpd_flow.files.containers.json_text import is_json, is_one_a_line, laid_out_documents, line_documents
from cpd_flow.files.containers.opening import LONGEST_LINE, Lines, Opened, open_file
from cpd_flow.files.containers.parquet import parquet_rows
from cpd_flow.files.containers.workbook import workbook_rows
from cpd_flow.files.infer.first_rows import MAX_FILES, SampleCollected, SharedRows
from cpd_flow.files.infer.layout import is_comment
from cpd_flow.files.infer.nesting import with_records
from cpd_flow.files.job import Job
from cpd_flow.files.json_records import JsonRecords
from cpd_flow.files.lookahead import NEAR, Lookahead
from cpd_flow.files.order import TimeRepair, by_time, oldest_first, with_order_noted, without_totals
from cpd_flow.files.payloads import format_of, payload_readings
from cpd_flow.files.request import Findings, InputError, NoReadings, Request
from cpd_flow.files.rows import TableReader

Readings = Iterator[tuple[str, Reading]]

_ENOUGH_TIMES = 5  # a file's start is the median of this many times, so one wrong time cannot misplace it


def read_files(
    paths: Sequence[str],
    request: Request,
    findings: Findings,
    progress: Callable[[int], None] = lambda _: None,
) -> Readings:
    """Yield the (key, reading) pairs of all the files. Raises `InputError`.

    Each value is a finite float, each timestamp is seconds since 1970 or None, and each position is the
    number of a line or row. `progress` is called with the size of each block of bytes that is read.
    """
    paths = folders.files_in(paths) if request.join else paths
    if len({_which_file(path) for path in paths}) < len(paths):
        raise InputError("a file is given twice, which would spend epsilon twice")
    shared = SharedRows(min(len(paths), MAX_FILES))
    if request.join and len(paths) > 1 and all(map(os.path.isfile, paths)):
        # Joined files are opened twice beforehand: to gather one sample of rows by which all are judged, and
        # then to sort them by the time at which each starts.
        shared.is_collecting = True
        for path in paths[:: ceil(len(paths) / MAX_FILES)]:
            _first_time(path, request, shared)
        shared.is_collecting = False
        paths = sorted(paths, key=lambda path: _first_time(path, request, shared))
    readings = _each_in_turn(paths, request, findings, progress, shared)
    if request.sort:
        job = Job(paths[0] if len(paths) == 1 else "the sorted files", "", False, request, findings, "")
        readings = with_order_noted(job, by_time(readings), {})
    yield from readings


def _each_in_turn(
    paths: Sequence[str],
    request: Request,
    findings: Findings,
    progress: Callable[[int], None],
    shared: SharedRows,
) -> Readings:
    names = Counter(PurePath(path).name for path in paths)
    whole = folders.identity_of_all(paths) if request.join else ""
    repair, latest, said = TimeRepair(), dict[str, float](), None
    for path in paths:
        name, partition = PurePath(path).name, folders.Partition(path, request)
        prefix = "" if len(paths) == 1 or request.join else f"{name if names[name] == 1 else path}/"
        with open_file(path, progress) as opened:
            identity = f"{whole} {partition.key_names} {opened.identity}" if whole else opened.identity
            job = Job(
                opened.name, identity, opened.live, partition.request, findings, prefix, shared.choose_sample,
                shared.separators,
            )  # fmt: skip
            try:
                readings = _in_order(job, opened, partition, repair)
            except NoReadings:
                if not request.join or (said is None and path == paths[-1]):
                    raise
                findings.skip("file_with_no_readings", job.name)
                continue
            if job.summary != said:
                findings.announce(f"{job.name}: {'; '.join(job.summary)}")
            said = job.summary
            yield from readings if request.sort else with_order_noted(job, readings, latest)


def _in_order(job: Job, opened: Opened, partition: folders.Partition, repair: TimeRepair) -> Readings:
    """One file's readings, oldest first.

    The first is read now, so that `NoReadings` is raised by this call.
    """
    readings = _in_partition(job, _readings_of(job, opened), partition)
    if job.is_by_day:
        readings = by_time(repair.repaired(job, readings))
    else:
        readings = repair.repaired(job, oldest_first(job, readings))
    if (first := next(readings, None)) is None:
        raise NoReadings("; ".join([f"{job.name} holds no usable reading", *job.findings.describe_skips()]))
    return chain([first], readings)


def _in_partition(job: Job, readings: Readings, partition: folders.Partition) -> Readings:
    """Add the keys and labels that come from folders such as `sensor=a` in the file's path."""
    names = [name for name in partition.key_names if name not in job.key_names]
    if names:
        job.summary.append(f"series named by the folders {' + '.join(map(repr, names))}")
    parts = [partition.cells[name] for name in names]
    return _renamed(job, readings, parts, partition.labels) if parts or partition.labels else readings


def _renamed(job: Job, readings: Readings, parts: list[str], labels: dict[str, str]) -> Readings:
    for key, reading in readings:
        if all(parts):
            key = "/".join([*parts, key] if job.names_series or not parts else parts)
            yield key, replace(reading, labels={**(reading.labels or {}), **labels} or None)
        else:
            job.skip("no_key", reading.position)


def _first_time(path: str, request: Request, shared: SharedRows) -> float:
    """The time of a file's first rows, for sorting files. One with no times gets infinity, and goes last."""
    with open_file(path, lambda _: None) as opened, suppress(NoReadings, SampleCollected):
        partition = folders.Partition(path, request)
        job = Job(
            opened.name, "", False, partition.request, Findings(), "", shared.choose_sample, shared.separators
        )
        times = [one.timestamp for _, one in islice(_readings_of(job, opened), _ENOUGH_TIMES)]
        return float(median_low([time for time in times if time is not None] or [inf]))
    return inf


def _which_file(path: str) -> object:
    """Something that is equal for any two paths to the same file."""
    try:
        status = os.stat(path)
    except OSError:
        return path
    return status.st_dev, status.st_ino


def _readings_of(job: Job, opened: Opened) -> Readings:
    """Choose the reader for the file's kind and format, and yield the readings in the file's own order."""
    if opened.kind == "workbook":
        return TableReader(job, workbook_rows(job, opened.stream)).readings()
    if job.request.sheet is not None:
        raise InputError(f"{job.name} is not a workbook, so it has no --sheet")
    if opened.kind == "parquet":
        rows, header = parquet_rows(job, opened.stream)
        return TableReader(job, rows, header=header).readings()
    lines = Lines(opened, job.request.encoding)
    if is_json(lines):
        return _json_readings(job, lines)
    start = [
        line.encode(errors="replace") for line in lines.peek(NEAR) if line.strip() and not is_comment(line)
    ]
    if name := format_of(job, [line[:10_000] for line in start[:20]]):
        return payload_readings(job, name, enumerate((line.encode(errors="replace") for line in lines), 1))
    rows, separator = delimited_rows(job, lines)
    return TableReader(job, rows, separator=separator).readings()


def _json_readings(job: Job, lines: Lines) -> Readings:
    one_a_line = is_one_a_line(lines)
    each = line_documents(job, lines) if one_a_line else laid_out_documents(job, lines)
    documents = Lookahead(each, lambda document: document[1], 2 * LONGEST_LINE)
    first = [content for _, _, content in documents.peek(20)]
    if not first:
        raise NoReadings("; ".join([f"{job.name} holds no records", *job.findings.describe_skips()]))
    if not one_a_line and isinstance(first[0], dict):
        first = [first]  # the items of one array
    name = format_of(job, [json.dumps(one[:20] if isinstance(one, list) else one).encode() for one in first])
    if name is None:
        if len(documents.peek(2)) == 1 and not job.request.records:
            line, length, content = documents.peek(1)[0]
            documents = Lookahead([(line, length, with_records(content))], lambda _: 0, 1)
        return without_totals(job, JsonRecords(job, documents).readings())
    if one_a_line:
        return payload_readings(job, name, ((line, json.dumps(one).encode()) for line, _, one in documents))
    return payload_readings(job, name, [(1, json.dumps([one for _, _, one in documents]).encode())])


@dataclass(repr=False)
class Series:
    """All the readings of one key, by column. A reading with no time has NaN in `times`."""

    source: str
    labels: Mapping[str, str] | None = None  # of its first reading
    values: "array[float]" = field(default_factory=lambda: array("d"))
    times: "array[float]" = field(default_factory=lambda: array("d"))
    lines: "array[int]" = field(default_factory=lambda: array("q"))


def gather(readings: Iterable[tuple[str, Reading]]) -> dict[str, Series]:
    """Each key's whole series, for the commands that need it at once."""
    found: dict[str, Series] = {}
    for key, reading in readings:
        series = found.get(key) or found.setdefault(key, Series(reading.source, reading.labels))
        series.values.append(reading.value)
        series.times.append(nan if reading.timestamp is None else reading.timestamp)
        series.lines.append(reading.position)
    return found
