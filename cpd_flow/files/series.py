"""Files as a stream of keyed readings, in constant memory."""

import os
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from math import nan
from pathlib import PurePath

from cpd_flow.core.readings import Reading
from cpd_flow.files.delimited import Table
from cpd_flow.files.json_lines import is_json, json_readings
from cpd_flow.files.lines import InputError, open_lines
from cpd_flow.files.request import Findings, Request


def read_files(
    paths: Sequence[str],
    request: Request,
    findings: Findings,
    progress: Callable[[int], None] = lambda _: None,
) -> Iterator[tuple[str, Reading]]:
    """Every value is a finite float, and every timestamp is seconds or None."""
    if len({os.path.realpath(path) for path in paths}) < len(paths):
        raise InputError("a file is given twice, which would spend epsilon twice")
    names = [PurePath(path).name for path in paths]
    for path, name in zip(paths, names, strict=True):
        prefix = "" if len(paths) == 1 else f"{name if names.count(name) == 1 else path}/"
        with open_lines(path, request.encoding, progress) as lines:
            if is_json(lines):
                readings = json_readings(lines, request, findings, prefix)
            else:
                readings = Table(lines, request, findings).readings(prefix)
            first = next(readings, None)
            if first is None:
                raise InputError(
                    "; ".join([f"{lines.name} holds no usable reading", *findings.describe_skips()])
                )
            yield first
            yield from readings


@dataclass(repr=False)
class Series:
    values: "array[float]" = field(default_factory=lambda: array("d"))
    times: "array[float]" = field(default_factory=lambda: array("d"))


def gather(readings: Iterable[tuple[str, Reading]]) -> dict[str, Series]:
    """Each key's whole series, for the commands that need it at once."""
    found: dict[str, Series] = {}
    for key, reading in readings:
        series = found.get(key) or found.setdefault(key, Series())
        series.values.append(reading.value)
        series.times.append(nan if reading.timestamp is None else reading.timestamp)
    return found
