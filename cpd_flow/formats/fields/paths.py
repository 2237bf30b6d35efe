"""Looks up the fields of parsed JSON by a dotted path such as `air.0.temp`, or a pattern such as `fields.*`.

Letter case is ignored, and a number indexes a list. A field's own name may contain dots, as `PM2.5` does, so
each way of splitting a path is tried.
"""

import re
from functools import lru_cache
from typing import Any

_LONGEST_NAME = 1024


def find(document: Any, path: str) -> Any:
    """The field at a path, or None.

    >>> find({"Air": [{"PM2.5": 12}]}, "air.0.pm2.5")
    12
    """
    if isinstance(document, dict) and path in document:
        return document[path]
    for name, rest in _splits(path):
        found = _child(document, name)
        if found is not None and rest is not None:
            found = find(found, rest)
        if found is not None:
            return found
    return None


def expand(document: Any, pattern: str) -> list[tuple[str, tuple[str, ...], Any]]:
    """For each field that fits: its path, what each `*` matched, and its content. A `*` stays on one level.

    >>> expand({"probes": [{"t_in": 4, "rh": 50}]}, "probes.*.t_*")
    [('probes.0.t_in', ('0', 'in'), 4)]
    """
    found: list[tuple[str, tuple[str, ...], Any]] = []
    _expand(document, pattern, "", (), found)
    return found


def _expand(document: Any, pattern: str, above: str, matched: tuple[str, ...], found: list[Any]) -> None:
    if not isinstance(document, (dict, list)):
        return
    for child_name, child in document.items() if isinstance(document, dict) else enumerate(document):
        name = (
            child_name
            if type(child_name) is str and len(child_name) <= _LONGEST_NAME
            else str(child_name)[:_LONGEST_NAME]
        )
        for groups, rest in _steps(pattern, name):
            if rest is None:
                found.append((above + name, matched + groups, child))
            else:
                _expand(child, rest, f"{above}{name}.", matched + groups, found)


@lru_cache(maxsize=8192)
def _steps(pattern: str, name: str) -> list[tuple[tuple[str, ...], str | None]]:
    """Each way in which a name fits the start of a pattern: what `*` matched, and the pattern's rest."""
    matches = [(_regex(head).fullmatch(name), rest) for head, rest in _splits(pattern)]
    return [(match.groups(), rest) for match, rest in matches if match]


def matched_by(pattern: str, name: str) -> bool:
    """Whether a name, taken whole, fits a pattern."""
    return _regex(pattern).fullmatch(name[:_LONGEST_NAME]) is not None


def reaches(pattern: str, path: str) -> bool:
    """Whether a path is one that a pattern fits, or is an item of an array that it fits."""
    path = re.sub(r"(?<![^.])0+(?=\d+(?![^.]))", "", path)  # 01 is the index 1
    heads = [head for head, rest in _splits(path) if rest is None or rest.isdecimal()]
    return any(_regex(pattern, star="[^.]*").fullmatch(head) for head in heads)


@lru_cache(maxsize=1024)
def _splits(path: str) -> list[tuple[str, str | None]]:
    """Each way to take a first name from a path, shortest first, with the rest."""
    dots = [index for index, character in enumerate(path) if character == "."]
    return [*((path[:index], path[index + 1 :]) for index in dots), (path, None)]


@lru_cache(maxsize=1024)
def _regex(pattern: str, star: str = ".*") -> re.Pattern[str]:
    return re.compile(f"({star})".join(map(re.escape, pattern.split("*"))), re.IGNORECASE | re.DOTALL)


def _child(document: Any, name: str) -> Any:
    if isinstance(document, dict):
        if name in document:
            return document[name]
        wanted = name.casefold()
        for child_name, child in document.items():
            if str(child_name).casefold() == wanted:
                return child
    elif isinstance(document, list) and name.isdecimal() and int(name) < len(document):
        return document[int(name)]
    return None
