"""Turns the records of a JSON file into readings.

The first records are laid out as a table, with a column for each dotted path, so that `infer/` can choose the
value, key and time fields just as it does for CSV. The `Picker` that reads Kafka messages then takes the
chosen fields from each record.
"""

from collections.abc import Iterator
from itertools import chain, islice
from math import isfinite
from typing import Any

from cpd_flow.core.readings import Reading
from cpd_flow.core.times import BadTimestamp
from cpd_flow.files.cells import Row, StoredNumber, clearly_over
from cpd_flow.files.containers.json_text import Document
from cpd_flow.files.infer.columns import choose_columns
from cpd_flow.files.infer.first_rows import FirstRows
from cpd_flow.files.infer.keys import another_series
from cpd_flow.files.infer.nesting import as_object, fields_of, find_route, is_nested
from cpd_flow.files.job import LONGEST_KEY, Job, tidy_key
from cpd_flow.files.lookahead import FAR, NEAR, Lookahead
from cpd_flow.files.payloads import refuse, singles
from cpd_flow.files.request import InputError
from cpd_flow.files.row_time import RowTime, stop_if_ambiguous
from cpd_flow.files.values import Numbers
from cpd_flow.formats.fields.found import Refusal
from cpd_flow.formats.fields.paths import find
from cpd_flow.formats.fields.picking import Picker
from cpd_flow.formats.fields.values import Values
from cpd_flow.formats.message_format import MessageFormat

_MAX_FIELDS = 2000
_CHARACTERS_AHEAD = 8_000_000
# Numbers from here up could be epoch times: it is in 1998.
_EPOCH = 9e8


class _FilePicker(Picker):
    """A `Picker` for files. It trims sensors' names, and leaves the parsing of times to a `RowTime`."""

    def name(self, key: Any) -> str:
        return super().name(tidy_key(key) if type(key) is str else key)

    def read_time(self, given: Any, zone: str | None) -> Any:
        # `Picker` needs only to know whether the time is a list, since a pattern then accepts an array of
        # values.
        return given if type(given) is list else None


class JsonRecords:
    """Chooses the fields when it is made. `readings` then goes through the whole file."""

    def __init__(self, job: Job, documents: Lookahead[Document]) -> None:
        self._job = job
        self._route = find_route(job, [content for _, _, content in documents.peek(20)])
        if self._route.paths:
            job.summary.append("records " + " > ".join(map(repr, self._route.paths)))
        self._as_rows = _are_rows(job, [content for _, _, content in documents.peek(20)])
        self._records = Lookahead(self._each_record(documents), lambda item: item[1], _CHARACTERS_AHEAD)
        self._header, first = self._fields()
        tags = {
            column
            for column, path in enumerate(self._header)
            if path.partition(".")[0] in self._route.inherited and type(_content(first[0], path)) is str
        }
        self._sample = job.choose_sample(
            FirstRows(job.name, self._header, self._rows(first), self._far, noun="field", tags=tags)
        )
        self._choice = choose_columns(job, self._sample)

    def readings(self) -> Iterator[tuple[str, Reading]]:
        job, header, choice = self._job, self._header, self._choice
        keys = [header[column] for column in choice.keys.columns]
        times = [header[column] for column in choice.row_time.columns] if choice.row_time else []
        fields = job.request.value or tuple(header[column] for column in choice.values.values())
        picker = _FilePicker(
            MessageFormat(
                value_fields=fields,
                key_field=keys,
                time_field=times,
                decimal=job.request.decimal,
                max_key_bytes=4 * LONGEST_KEY,
            )
        )
        codes = Values(job.request.decimal, job.request.missing)
        numbers = Numbers(job, self._sample, set())
        naming = [field for field in fields if "*" in field]
        sources = {field: job.source([self._route.paths, field, naming], keys, times) for field in fields}
        prefix = "" if keys else job.prefix
        for line, _, record in self._records:
            if record is None:
                job.skip("no_records" if self._route.paths else "no_value", line)
                continue
            for column, cell in choice.keys.fixed.items():
                if _as_text(find(record, header[column])).strip() not in (cell.strip(), ""):
                    raise another_series(job, self._sample, choice.keys, column, line)
            try:
                time = self._time(record, choice.row_time) if choice.row_time else None
            except BadTimestamp as error:
                stop_if_ambiguous(error, job.location(line))
                job.skip("bad_timestamp", line)
                continue
            labels = {
                name: tidy_key(_as_text(find(record, header[column])))
                for name, column in choice.labels.items()
            }
            for found in picker.pick(record):
                if isinstance(found, Refusal):
                    refuse(job, found, line)
                    continue
                if type(found.value) is str and found.field in choice.values:  # it may have a unit
                    found.value = numbers.read(
                        found.value[:500].replace("\n", " "), choice.values[found.field], line
                    )
                    if isinstance(found.value, str):
                        job.skip(found.value, line)
                        continue
                value = found.value
                usual = type(value) is float and isfinite(value) and value not in codes.missing_numbers
                if usual and type(time) is not list:
                    yield prefix + found.key, Reading(value, time, line, sources[found.field], labels or None)
                    continue
                for value, when in singles(job, found.value, time, codes, line):
                    yield prefix + found.key, Reading(value, when, line, sources[found.field], labels or None)

    def _time(self, record: Any, row_time: RowTime) -> Any:
        """A record's time, or a list of times if a time field is an array. A bad time in a list is False."""
        row = [""] * len(self._header)
        for column in row_time.columns:
            content = find(record, self._header[column])
            if type(content) is list:
                return self._times(record, row_time, row)
            row[column] = _as_text(content)
        return row_time.seconds(row)

    def _times(self, record: Any, row_time: RowTime, row: Row) -> list[Any]:
        contents = {column: find(record, self._header[column]) for column in row_time.columns}
        lengths = {len(content) for content in contents.values() if type(content) is list}
        if len(lengths) > 1:
            raise BadTimestamp
        times: list[Any] = []
        for at in range(max(lengths)):
            for column, content in contents.items():
                row[column] = _as_text(content[at] if type(content) is list else content)
            try:
                times.append(row_time.seconds(row))
            except BadTimestamp as error:
                if type(error) is not BadTimestamp:
                    raise
                times.append(False)
        return times

    def _each_record(self, documents: Lookahead[Document]) -> Iterator[Document]:
        for line, length, content in documents:
            if self._as_rows and type(content) is list:
                content = as_object(content)
            if not self._route.paths and not is_nested(content):
                yield line, length, content
            else:
                yield from ((line, 100, record) for record in self._route.records(content))

    def _fields(self) -> tuple[Row, list[Any]]:
        """The dotted paths that serve as the header, and the records in which they were found.

        If the user named a field that none of the first records has, later records are searched for it.
        """
        request = self._job.request
        labels = [label for label in (*request.value, *request.key, *request.time) if "*" not in label]
        records = [record for _, _, record in self._records.peek(NEAR)]
        for label in labels or ["value"]:
            if all(_content(record, label) is None for record in records) and (labels or not self._job.live):
                later = (r for _, _, r in self._records.peek(FAR) if _content(r, label) is not None)
                records += islice(later, 20)
        paths: dict[str, None] = {}
        for record in records:
            if len(paths) < _MAX_FIELDS:
                paths |= {path: None for path, content in fields_of(record) if not is_nested(content)}
        folded = {path.casefold() for path in paths}
        if any(record is not None and not isinstance(record, dict) for record in records) and not paths:
            return list(request.value[:1] or ["value"]), records
        for label in labels:  # such as an item of a list
            if label.casefold() not in folded and any(find(record, label) is not None for record in records):
                paths[label] = None
        if not paths:
            raise InputError(
                "; ".join([f"{self._job.name} holds no records", *self._job.findings.describe_skips()])
            )
        return list(paths), records

    def _far(self, count: int) -> list[Row]:
        return self._rows([record for _, _, record in self._records.peek(count)], count)

    def _rows(self, records: list[Any], limit: int = NEAR + 100) -> list[Row]:
        return list(islice(chain.from_iterable(map(self._rows_of, records)), limit))

    def _rows_of(self, record: Any) -> Iterator[Row]:
        """A record as rows of cells: one row, or one for each item if it has several arrays side by side."""
        contents = [_content(record, path) for path in self._header]
        lengths = [len(content) for content in contents if type(content) is list]
        for at in range(max(lengths) if len(lengths) > 1 else 1):
            cells = [next(iter(one[at : at + 1]), None) if type(one) is list else one for one in contents]
            yield list(map(_as_text, cells))


def _content(record: Any, path: str) -> Any:
    """The field at a path.

    A record that is a bare number or an array has no fields, and is returned whole.
    """
    return find(record, path) if isinstance(record, dict) else record


def _are_rows(job: Job, documents: list[Any]) -> bool:
    """Whether documents that are flat lists are rows such as [time, value], and not arrays of readings.

    They are rows if the user chose a field by number, or if most lists mix small numbers with other things,
    such as text or epoch times.
    """
    if not all(
        type(one) is list and not is_nested(one) and len(one) == len(documents[0]) > 1 for one in documents
    ):
        return False
    labels = (*job.request.value, *job.request.key, *job.request.time)

    def is_mixed(row: list[Any]) -> bool:
        small = [type(item) in (int, float) and abs(item) < _EPOCH for item in row if item is not None]
        return any(small) and not all(small)

    as_rows = any(map(str.isdecimal, labels)) or clearly_over(list(map(is_mixed, documents)), 1 / 2)
    if as_rows is None:
        raise InputError(
            f"{job.name}: its lists could be rows such as [time, value], or arrays of readings. For rows, "
            f'give --value with a number; for arrays, write each as {{"value": [...]}}'
        )
    return as_rows


def _as_text(content: Any) -> str:
    """A JSON value as the text of a cell."""
    if type(content) is str:
        return content
    if type(content) in (int, float):
        return StoredNumber(repr(content))
    return "" if content is None else str(content).lower() if type(content) is bool else "[...]"
