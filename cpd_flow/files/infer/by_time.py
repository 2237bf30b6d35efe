"""JSON objects that hold a table without a list of records, as pandas and some web services write them."""

from itertools import islice
from typing import Any

from cpd_flow.files.cells import is_date

_FEWEST_ROWS = 5
_DEEPEST = 4


def with_records(content: Any, depth: int = 0) -> Any:
    """The same document, with each such object turned into a list of records.

    >>> with_records({"flow": {f"2025-03-0{day}": 1.5 for day in range(1, 6)}})[0]
    {'time': '2025-03-01', 'flow': 1.5}
    """
    if not isinstance(content, dict) or not content or depth > _DEEPEST:
        return content
    if _index_name(content) == "time":
        return [
            {"time": time} | (row if isinstance(row, dict) else {"value": row})
            for time, row in content.items()
        ]
    first = next(iter(content.values()))
    if (index := _index_name(first)) and all(_is_column(one, first) for one in content.values()):
        own = index == "time" and "time" not in content
        return [
            ({"time": at} if own else {}) | {name: cells[at] for name, cells in content.items()}
            for at in first
        ]
    if _has_index_apart(content):
        rows = [[time, *row] for time, row in zip(content["index"], content["data"], strict=True)]
        return {"columns": ["time", *content["columns"]], "data": rows}
    return {name: with_records(inner, depth + 1) for name, inner in content.items()}


def _index_name(content: Any) -> str | None:
    """Whether an object's names are times, or the numbers of rows."""
    if not isinstance(content, dict) or len(content) < _FEWEST_ROWS:
        return None
    names = list(islice(content, 20))
    if all(map(_is_time, names)):
        return "time"
    return "row" if names == list(map(str, range(len(names)))) and len(names) == 20 else None


def _is_time(name: Any) -> bool:
    text = str(name)
    return is_date(text) or (text.isdecimal() and len(text) in (10, 13, 16, 19) and text[0] in "12")


def _is_column(content: Any, first: dict[str, Any]) -> bool:
    if not isinstance(content, dict) or content.keys() != first.keys():
        return False
    return not any(isinstance(cell, dict | list) for cell in content.values())


def _has_index_apart(content: dict[str, Any]) -> bool:
    if set(content) != {"columns", "index", "data"} or not all(type(one) is list for one in content.values()):
        return False
    index, rows = content["index"], content["data"]
    timed = len(index) == len(rows) and all(map(_is_time, index[:20])) and "time" not in content["columns"]
    return timed and all(type(row) is list for row in rows)
