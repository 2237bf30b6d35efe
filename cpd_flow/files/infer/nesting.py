"""Finds the records in JSON documents, however deeply they are nested.

In `{"data": {"sensors": [{"id": 1, "rows": [...]}]}}`, the records are two lists down. `find_route` works out
which lists lead to them, and `Route.records` yields them with the outer fields, such as `id`, added.

Some tables have no list at all, such as pandas' `{"flow": {"2025-03-01": 1.5, ...}}`. `with_records` rewrites
those as lists of records first.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from cpd_flow.files.cells import fold, is_date, is_number, names_a_time
from cpd_flow.files.infer.keys import KEY_NAMES
from cpd_flow.files.job import Job
from cpd_flow.files.request import InputError
from cpd_flow.formats.fields.paths import expand, find

_DEEPEST = 8
# The only fields that records inherit from the top of a single document, unless the user names others.
_OF_EVERY_RECORD = {*KEY_NAMES, "timezone", "time zone", "tz"}
_RECORDS_JUDGED = 50

_MIN_ROWS = 5
_DEEPEST_TABLE = 4


def fields_of(record: Any, above: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """The dotted path and the content of each field that is not itself an object."""
    for name, content in record.items() if isinstance(record, dict) and depth < _DEEPEST else ():
        if isinstance(content, dict):
            yield from fields_of(content, f"{above}{name}.", depth + 1)
        else:
            yield above + name, content


def is_nested(content: Any) -> bool:
    """Whether it is a list of objects or of lists, as opposed to a list of plain values."""
    return type(content) is list and bool(content) and type(content[0]) in (dict, list)


@dataclass(frozen=True)
class Route:
    """The paths of the lists that lead from a document to its records."""

    paths: tuple[str, ...]
    named: frozenset[str]  # the outer fields that the user asked for
    lone: bool  # whether the whole file is one object
    inherited: set[str] = field(default_factory=set)  # the outer fields that records have been given so far

    def records(self, document: Any) -> Iterator[Any]:
        """Yield a document's records, each with the fields that it inherits. A missing list yields None."""
        return self._below(document, 0)

    def _below(self, document: Any, depth: int) -> Iterator[Any]:
        for record in _items(document):
            if depth == len(self.paths):
                yield record
                continue
            inner = find(record, self.paths[depth])
            if not isinstance(inner, list | dict) or not isinstance(record, dict):
                yield None
                continue
            items = list(_items(inner, find(record, "columns"))) if inner else []
            outer = self._inherited(record, items[:1], self.lone and depth == 0)
            outer.pop(self.paths[depth], None)
            self.inherited.update(outer.keys() - (items[0] if items and isinstance(items[0], dict) else ()))
            for item in items:
                yield from self._below(
                    outer | (item if isinstance(item, dict) else {"value": item}), depth + 1
                )

    def _inherited(self, record: dict[str, Any], first: list[Any], constant: bool) -> dict[str, Any]:
        """The fields of an outer `record` that are copied into the records of its list.

        Fields that the user named always are. If `constant`, the outer record is the whole file, and only its
        sensor's name and zone are of use. Otherwise all are, except its time if the inner records, judged by
        the `first`, have times of their own.
        """
        timed = any(_is_time(path.rpartition(".")[2]) for item in first for path, _ in fields_of(item))
        return {
            name: content
            for name, content in record.items()
            if name.casefold() in self.named
            or (fold(name) in _OF_EVERY_RECORD if constant else not (timed and _is_time(name)))
        }


def find_route(job: Job, documents: list[Any]) -> Route:
    """Follow --records, or else descend through lists until the records hold values.

    A list is ignored if another is ten times as long. If several remain, the user is asked to choose.
    """
    request = job.request
    labels = (*request.value, *request.key, *request.time)
    named = frozenset(part.casefold() for label in labels for part in (label, label.partition(".")[0]))
    lone = len(documents) == 1 and isinstance(documents[0], dict)
    if request.records:
        if all(
            find(record, request.records) is None for document in documents for record in _items(document)
        ):
            known = ", ".join(map(repr, _lists_in(list(_items(documents[0]))[:1]))) or "none"
            raise InputError(
                f"no record of {job.name} has a field {request.records!r} (its lists are {known})"
            )
        return Route((request.records,), named, lone)

    route = Route((), named, lone)
    records = _first_records(route, documents)
    while len(route.paths) < _DEEPEST and not _hold_values(records, request.value or ("value",)):
        lists = _lists_in(records)
        routes = {path: Route((*route.paths, path), named, lone) for path in lists}
        wanted = [
            p
            for p in lists
            if _hold_values(_first_records(routes[p], documents), request.value or ("value",))
        ]
        has_own = len(records) > 1 and not request.value and any(map(_has_readings, records))
        options = wanted or ([] if has_own else list(lists))
        options = [path for path in options if 10 * lists[path] > max(map(lists.__getitem__, options))]
        if len(options) > 1:
            raise InputError(
                f"{job.name} holds several lists; choose one with --records: {', '.join(map(repr, options))}"
            )
        if not options:
            break
        route = routes[options[0]]
        records = _first_records(route, documents)
    return route


def _items(content: Any, columns: Any = None) -> Iterator[Any]:
    """A list's objects, through any lists of lists. A row such as [time, value] becomes an object too."""
    if not is_nested(content):
        yield content
        return
    for item in content:
        if is_nested(item):
            yield from _items(item, columns)
        elif item != []:
            yield as_object(item, columns) if type(item) is list else item


def as_object(row: list[Any], columns: Any = None) -> dict[str, Any]:
    """A row as an object. Its fields are named by `columns` if that fits, or else "0", "1" and so on."""
    fits = type(columns) is list and len(columns) == len(row) and all(type(name) is str for name in columns)
    return dict(zip(columns if fits else map(str, range(len(row))), row, strict=True))


def _first_records(route: Route, documents: list[Any]) -> list[Any]:
    records = (record for document in documents for record in route.records(document))
    return list(islice(records, _RECORDS_JUDGED))


def _lists_in(records: list[Any]) -> dict[str, int]:
    """The path of each nested list in these records, with the greatest length that it has."""
    lengths: dict[str, int] = {}
    for record in records:
        for path, content in fields_of(record):
            if is_nested(content):
                lengths[path] = max(len(content), lengths.get(path, 0))
    return lengths


def _hold_values(records: list[Any], labels: tuple[str, ...]) -> bool:
    """Whether any record has a plain value, or an array of them, in one of these fields."""
    contents = (content for record in records for label in labels for _, _, content in expand(record, label))
    return any(
        content is not None and not isinstance(content, dict) and not is_nested(content)
        for content in contents
    )


def _has_readings(record: Any) -> bool:
    return any(
        isinstance(content, float) or (isinstance(content, str) and "." in content and is_number(content))
        for _, content in fields_of(record)
    )


def _is_time(name: str) -> bool:
    return names_a_time(name) or name in ("t", "ts", "0")


def with_records(content: Any, depth: int = 0) -> Any:
    """The document, with each object that is indexed by time or by row number turned into a list of records.

    >>> with_records({"flow": {f"2025-03-0{day}": 1.5 for day in range(1, 6)}})[0]
    {'time': '2025-03-01', 'flow': 1.5}
    """
    if not isinstance(content, dict) or not content or depth > _DEEPEST_TABLE:
        return content
    if _index_name(content) == "time":
        return [
            {"time": time} | (row if isinstance(row, dict) else {"value": row})
            for time, row in content.items()
        ]
    first = next(iter(content.values()))
    if (index := _index_name(first)) and all(_is_column(one, first) for one in content.values()):
        adds_time = index == "time" and "time" not in content
        return [
            ({"time": at} if adds_time else {}) | {name: cells[at] for name, cells in content.items()}
            for at in first
        ]
    if _has_index_apart(content):
        rows = [[time, *row] for time, row in zip(content["index"], content["data"], strict=True)]
        return {"columns": ["time", *content["columns"]], "data": rows}
    return {name: with_records(inner, depth + 1) for name, inner in content.items()}


def _index_name(content: Any) -> str | None:
    """Returns "time" if an object's names are timestamps, "row" if they count up from 0, and
    otherwise None.
    """
    if not isinstance(content, dict) or len(content) < _MIN_ROWS:
        return None
    names = list(islice(content, 20))
    if all(map(_is_timestamp, names)):
        return "time"
    return "row" if names == list(map(str, range(len(names)))) and len(names) == 20 else None


def _is_timestamp(name: Any) -> bool:
    text = str(name)
    return is_date(text) or (text.isdecimal() and len(text) in (10, 13, 16, 19) and text[0] in "12")


def _is_column(content: Any, first: dict[str, Any]) -> bool:
    if not isinstance(content, dict) or content.keys() != first.keys():
        return False
    return not any(isinstance(cell, dict | list) for cell in content.values())


def _has_index_apart(content: dict[str, Any]) -> bool:
    """Whether it is a pandas table in the "split" layout, with times as its index."""
    if set(content) != {"columns", "index", "data"} or not all(type(one) is list for one in content.values()):
        return False
    index, rows = content["index"], content["data"]
    timed = (
        len(index) == len(rows) and all(map(_is_timestamp, index[:20])) and "time" not in content["columns"]
    )
    return timed and all(type(row) is list for row in rows)
