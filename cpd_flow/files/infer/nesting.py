"""Finding the records in JSON documents, however deep a list they are in."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

from cpd_flow.files.cells import fold, is_number, names_a_time
from cpd_flow.files.infer.keys import KEY_NAMES
from cpd_flow.files.job import Job
from cpd_flow.files.request import InputError
from cpd_flow.formats.fields.paths import expand, find

_DEEPEST = 8
_OF_EVERY_RECORD = {*KEY_NAMES, "timezone", "time zone", "tz"}
_RECORDS_JUDGED = 50


def fields_of(record: Any, above: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """The dotted path and the content of each field that is not itself an object."""
    for name, content in record.items() if isinstance(record, dict) and depth < _DEEPEST else ():
        if isinstance(content, dict):
            yield from fields_of(content, f"{above}{name}.", depth + 1)
        else:
            yield above + name, content


def is_nested(content: Any) -> bool:
    return type(content) is list and bool(content) and type(content[0]) in (dict, list)


@dataclass(frozen=True)
class Route:
    """The paths of the lists that lead from a document to its records."""

    paths: tuple[str, ...]
    named: frozenset[str]  # the outer fields that the user asked for
    lone: bool  # the file is one document, so its other fields are the same for every record

    def records(self, document: Any) -> Iterator[Any]:
        """Each with the fields of the objects around it, where it lacks them."""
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
            for item in items:
                yield from self._below(
                    outer | (item if isinstance(item, dict) else {"value": item}), depth + 1
                )

    def _inherited(self, record: dict[str, Any], first: list[Any], constant: bool) -> dict[str, Any]:
        timed = any(_is_time(path.rpartition(".")[2]) for item in first for path, _ in fields_of(item))
        return {
            name: content
            for name, content in record.items()
            if name.casefold() in self.named
            or (fold(name) in _OF_EVERY_RECORD if constant else not (timed and _is_time(name)))
        }


def find_route(job: Job, documents: list[Any]) -> Route:
    request = job.request
    labels = (*request.values, *request.keys, *request.times)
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
    while len(route.paths) < _DEEPEST and not _hold_values(records, request.values or ("value",)):
        lists = _lists_in(records)
        routes = {path: Route((*route.paths, path), named, lone) for path in lists}
        wanted = [
            p
            for p in lists
            if _hold_values(_first_records(routes[p], documents), request.values or ("value",))
        ]
        has_own = len(records) > 1 and not request.values and any(map(_has_readings, records))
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
    """Named by a list of `columns` beside the rows, or else by place from 0, as in any path."""
    fits = type(columns) is list and len(columns) == len(row) and all(type(name) is str for name in columns)
    return dict(zip(columns if fits else map(str, range(len(row))), row, strict=True))


def _first_records(route: Route, documents: list[Any]) -> list[Any]:
    records = (record for document in documents for record in route.records(document))
    return list(islice(records, _RECORDS_JUDGED))


def _lists_in(records: list[Any]) -> dict[str, int]:
    """The length of each list of records, at its longest."""
    lengths: dict[str, int] = {}
    for record in records:
        for path, content in fields_of(record):
            if is_nested(content):
                lengths[path] = max(len(content), lengths.get(path, 0))
    return lengths


def _hold_values(records: list[Any], labels: tuple[str, ...]) -> bool:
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
