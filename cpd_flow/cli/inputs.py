"""What the commands that read files share: opening their inputs, and checking where a report will go."""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace

from cpd_flow.config import labels_for_pools
from cpd_flow.config.options import Options
from cpd_flow.core import checks
from cpd_flow.core.readings import Reading
from cpd_flow.files.request import Findings, Request
from cpd_flow.files.series import read_files

_BYTES_WORTH_A_BAR = 2_000_000


@contextmanager
def reading(
    paths: Sequence[str], options: Options, findings: Findings
) -> Iterator[Iterator[tuple[str, Reading]]]:
    """Yield the (key, reading) pairs of the files. On a terminal, large inputs get a progress bar."""
    separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(options.separator or "", options.separator)
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise ValueError("separator must be one character, or tab or space")
    if options.timezone is not None:
        checks.timezone(options.timezone)
    if any("timezone" in table for table in options.sensors):
        findings.notes.append("a [[sensors]] table's timezone does not apply to the timestamps of files")
    given = {item.name: getattr(options, item.name) for item in fields(Request) if item.name != "labels"}
    request = replace(
        Request(**given),
        key=tuple(dict.fromkeys(options.key)),
        time=tuple(dict.fromkeys(options.time)),
        labels=labels_for_pools(options),
        separator=separator,
    )
    size = sum(os.path.getsize(path) for path in paths if os.path.isfile(path))
    if not sys.stderr.isatty() or size < _BYTES_WORTH_A_BAR:
        yield read_files(paths, request, findings)
        return
    from rich.console import Console
    from rich.progress import Progress

    # Events printed to the same terminal go above the bar. Redirected ones are left alone.
    console = Console(stderr=True, soft_wrap=True)
    with Progress(console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task("Reading", total=size)
        yield read_files(paths, request, findings, lambda count: bar.advance(task, count))


def check_report_path(report: str | None, paths: Sequence[str]) -> None:
    """Refuse a report path that is an input or cannot be written.

    Call it before any work, because running the command again may spend epsilon again.
    """
    if report is None:
        return
    if os.path.exists(report) and any(os.path.exists(p) and os.path.samefile(p, report) for p in paths):
        raise ValueError(f"the report would overwrite the input {report}")
    target = os.path.realpath(report)
    device = os.path.exists(report) and not os.path.isfile(report)
    if os.path.isdir(target) or not os.access(report if device else os.path.dirname(target), os.W_OK):
        raise ValueError(f"cannot write the report to {report}")


def names_of(paths: Sequence[str]) -> str:
    """The files, as a report names them."""
    first = "Standard input" if paths[0] == "-" else os.path.basename(os.path.normpath(paths[0]))
    return first + (f" and {len(paths) - 1:,} more" if paths[1:] else "")
