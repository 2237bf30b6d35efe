"""Reading the table of incidents that `backtest --labels` is given, and finding their rows in each history.

Each line of the table is a *label*: a sensor, a start and an end, as times or as rows. A label that could be
read in two ways is refused.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from cpd_flow.core.plurals import plural
from cpd_flow.core.times import BadTimestamp
from cpd_flow.files.containers.delimited import delimited_rows
from cpd_flow.files.containers.opening import Lines, open_file
from cpd_flow.files.containers.workbook import workbook_rows
from cpd_flow.files.job import Job, tidy_key
from cpd_flow.files.request import Findings, InputError, Request
from cpd_flow.formats.spelling.dates import AmbiguousDate, date_order_of, parse_time
from cpd_flow.formats.spelling.misspellings import suggestion
from cpd_flow.tuning.history import SensorHistory

_COLUMNS = {
    "sensor": r"(?:sensor|key|device|series|file)(?:id|name)?()",
    "start": r"(?:start|started|begin|from|first)(row|index|time|timestamp|date|at|)",
    "end": r"(?:end|ended|stop|to|until|last)(row|index|time|timestamp|date|at|)",
}
_EXAMPLE = "its first line must name the columns sensor, start and end, of which only start is needed"
_FIRST_EPOCH = 100_000_000  # as seconds this is in 1973, so a smaller number is unlikely to be a time


class Moment(NamedTuple):
    """A start or an end, as a row and as a time. A whole number may be both until the series is known."""

    row: int | None
    seconds: float | None


@dataclass(frozen=True)
class Label:
    location: str  # the file and line, for messages
    sensor: str | None  # None means every sensor
    start: Moment
    end: Moment


def read_labels(path: str, date_order: str | None, timezone: str | None) -> list[Label]:
    (location, header), *rows = list(_rows_of(path)) or [(path, [])]
    columns, kinds = _columns_in(header, location)
    records = [(location, _cells(row, columns, len(header), location)) for location, row in rows]
    orders = {date_order_of(cells[name]) for _, cells in records for name in ("start", "end")} - {None}
    order = date_order or (orders.pop() if len(orders) == 1 else None)
    labels = []
    for location, cells in records:
        for name in {"start", *columns} - {"end"}:
            if not cells[name]:
                raise InputError(f"{location}: the {name} is empty")
        start = _moment(cells["start"], kinds["start"], order, timezone, location)
        end = (
            _moment(cells["end"], kinds["end"], order, timezone, location, ends=True)
            if cells["end"]
            else start
        )
        labels.append(Label(location, tidy_key(cells["sensor"]) or None, start, end))
    return labels


def place_labels(
    labels: list[Label], histories: Mapping[str, SensorHistory], notes: list[str]
) -> dict[str, list[tuple[int, int]]]:
    """Find the first and last row of each sensor's incidents. Labels that fit no reading go into `notes`."""
    placed: dict[str, list[tuple[int, int]]] = {key: [] for key in histories}
    problems = []
    for label in labels:
        keys = _keys_for(label.sensor, list(histories))
        if not keys:
            hint = suggestion(label.sensor or "", histories) or f"; the first is {next(iter(histories))!r}"
            problems.append(f"{label.location}: no series is named {label.sensor!r}{hint}")
        for key in keys:
            rows = _rows_for(label, key, histories[key])
            if rows is None:
                problems.append(f"{label.location}: the incident lies outside the readings of {key!r}")
            elif rows in placed[key]:
                problems.append(f"{label.location}: the incident is listed twice for {key!r}")
            else:
                placed[key].append(rows)
    if labels and not any(placed.values()):
        raise InputError(f"no label fits the readings. {problems[0]}")
    notes += [f"left out a label at {problem}" for problem in problems[:5]]
    if len(problems) > 5:
        notes.append(f"left out {plural(len(problems) - 5, 'more label')} for such reasons")
    return placed


def _rows_of(path: str) -> Iterator[tuple[str, list[str]]]:
    """Yield each row with its file and line.

    The separator is taken from the header, since dates could mislead.
    """
    with open_file(path, lambda _: None) as opened:
        lines = None if opened.kind == "workbook" else Lines(opened, None)
        header = next((line for line in lines.peek(100) if _is_content([line])), "") if lines else ""
        separator = max(",;\t|", key=header.count)
        job = Job(opened.name, opened.identity, opened.live, Request(separator=separator), Findings(), "")
        rows = delimited_rows(job, lines)[0] if lines else workbook_rows(job, opened.stream)
        yield from ((job.location(number), row) for number, row in rows if _is_content(row))


def _is_content(row: list[str]) -> bool:
    return any(cell.strip() for cell in row) and not re.match(r'#(?!\w)|"?sep=', row[0])


def _columns_in(header: list[str], location: str) -> tuple[dict[str, int], dict[str, str]]:
    """Return each column's position, and the suffix of its name, such as "row" in start_row."""
    columns, kinds = dict[str, int](), dict[str, str]()
    for number, cell in enumerate(header):
        for name, pattern in _COLUMNS.items():
            if match := re.fullmatch(pattern, re.sub(r"[\W_]", "", cell.lower())):
                if name in columns:
                    raise InputError(f"{location}: two columns could be the {name}; rename one")
                columns[name], kinds[name] = number, match[1]
    if "start" not in columns:
        raise InputError(f"{location}: this is not a table of labels; {_EXAMPLE}")
    if "sensor" not in columns and (
        others := [c for n, c in enumerate(header) if c and n not in columns.values()]
    ):
        raise InputError(
            f"{location}: is {others[0]!r} the sensor? Name it sensor if so, and remove it if not"
        )
    return columns, kinds


def _cells(row: list[str], columns: dict[str, int], width: int, location: str) -> dict[str, str]:
    if any(cell.strip() for cell in row[width:]):
        raise InputError(f"{location}: the row has more cells than the header")
    padded = [*row, *[""] * width]
    return {name: padded[columns[name]].strip() if name in columns else "" for name in _COLUMNS}


def _moment(
    text: str, kind: str, order: str | None, timezone: str | None, location: str, ends: bool = False
) -> Moment:
    whole = re.fullmatch(r"([0-9]+)(?:\.0*)?", text)
    row = int(whole[1]) if whole and kind in ("", "row", "index") else None
    if kind in ("row", "index"):
        if row is None:
            raise InputError(f"{location}: {text!r} is not a row, which is a whole number from 0")
        return Moment(row, None)
    try:
        seconds = parse_time(text, order, timezone)
    except AmbiguousDate:
        raise InputError(f"{location}: the date could be day/month or month/day; give --date-order") from None
    except BadTimestamp:
        raise InputError(f"{location}: {text!r} is neither a time nor a row") from None
    # An end that is a date with no time of day includes that whole day.
    if ends and re.fullmatch(r"\d+[./-]\w+[./-]\d+", text):
        seconds += 86_400 - 0.001
    return Moment(row, seconds)


def _keys_for(sensor: str | None, keys: list[str]) -> list[str]:
    """Find the keys that a label names: exactly, by a pattern, or by prefix, as "pump" names "pump/flow"."""
    if sensor is None or sensor in keys:
        return keys if sensor is None else [sensor]
    return [key for key in keys if key.startswith(sensor + "/") or fnmatchcase(key, sensor)]


def _rows_for(label: Label, key: str, history: SensorHistory) -> tuple[int, int] | None:
    start, end = label.start, label.end
    if start.row is None or end.row is None:
        if history.interval is None:
            raise InputError(
                f"{label.location}: {key!r} has no timestamps; give rows, or name a --time column"
            )
        if _is_a_row(start, history) or _is_a_row(end, history):
            raise InputError(f"{label.location}: the start and the end must both be times, or both be rows")
    by_row, by_time = _as_rows(label, history), _as_times(label, history)
    if by_row and by_time and by_row != by_time:
        raise InputError(
            f"{label.location}: the numbers could be rows or times; name the columns start_row and end_row, "
            f"or start_time and end_time"
        )
    return by_row or by_time


def _is_a_row(moment: Moment, history: SensorHistory) -> bool:
    return moment.seconds is None or (
        moment.row is not None and moment.seconds < _FIRST_EPOCH < history.clock[0]
    )


def _as_rows(label: Label, history: SensorHistory) -> tuple[int, int] | None:
    first, last = label.start.row, label.end.row
    if first is None or last is None:
        return None
    _check_order(label, first, last)
    return (first, min(last, len(history) - 1)) if first < len(history) else None


def _as_times(label: Label, history: SensorHistory) -> tuple[int, int] | None:
    start, end = label.start.seconds, label.end.seconds
    if start is None or end is None or history.interval is None:
        return None
    _check_order(label, start, end)
    if end < history.clock[0] or start > history.clock[-1]:
        return None
    first = int(np.searchsorted(history.clock, start))
    return first, max(first, int(np.searchsorted(history.clock, end, "right")) - 1)


def _check_order(label: Label, start: float, end: float) -> None:
    if end < start:
        raise InputError(f"{label.location}: the incident ends before it starts")
