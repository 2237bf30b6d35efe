"""A sheet of an Excel or OpenDocument workbook as rows of cells."""

from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from itertools import islice
from typing import Any

from cpd_flow.files.cells import StoredNumber, is_number
from cpd_flow.files.containers.stray_cells import refuse_stray_cells
from cpd_flow.files.infer.layout import Numbered
from cpd_flow.files.job import Job
from cpd_flow.files.lookahead import NEAR
from cpd_flow.files.request import InputError
from cpd_flow.formats.extras import need
from cpd_flow.formats.spelling.misspellings import suggestion


def workbook_rows(job: Job, stream: Any) -> Iterator[Numbered]:
    """Of the sheet that was asked for, or else of the visible one that holds the most rows of numbers."""
    calamine = need("python_calamine", "excel", "reading a workbook")
    try:
        book = calamine.CalamineWorkbook.from_filelike(stream)
        visible = [s.name for s in book.sheets_metadata if s.visible == calamine.SheetVisibleEnum.Visible]
        asked = _asked_for(job, book.sheet_names)
        names = [asked] if asked else visible or book.sheet_names
        refuse_stray_cells(job, stream, names)
        name = _fullest(job, book, names)
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    except InputError:
        raise
    except Exception:  # raised below, because it may quote a cell
        rows = None
    if rows is None:
        raise InputError(f"{job.name} is damaged or encrypted, or is not a workbook")
    if not rows:
        raise InputError(f"{job.name}: sheet {name!r} is empty")
    job.step = "row"
    job.taken.append(f"sheet {name!r}")
    return ((number, list(map(_as_text, row))) for number, row in enumerate(rows, 1))


def _asked_for(job: Job, names: list[str]) -> str | None:
    label = job.request.sheet
    if label is None or label in names:
        return label
    for number, name in enumerate(names, 1):
        if label.casefold() in (name.casefold(), str(number)):
            return name
    listed = ", ".join(map(repr, names))
    raise InputError(f"{job.name} has no sheet {label!r}{suggestion(label, names)} (its sheets are {listed})")


def _fullest(job: Job, book: Any, names: list[str]) -> str:
    """The first of those that hold about as many rows of numbers as any."""
    if len(names) == 1:
        return names[0]
    counts = {}
    for name in names:
        sheet = book.get_sheet_by_name(name)
        rows = islice(sheet.iter_rows(), NEAR) if sheet.height else []
        counts[name] = sum(any(is_number(_as_text(cell)) for cell in row) for row in rows)
    full = [name for name in names if 2 * counts[name] >= max(counts.values())]
    if len(full) > 1 and counts[full[0]]:
        job.note(
            f"only sheet {full[0]!r} was read; --sheet chooses another: {', '.join(map(repr, full[1:]))}"
        )
    return full[0]


def _as_text(cell: Any) -> str:
    """A spreadsheet stores a time as a share of a day, so 07:00 may come as 06:59:59.999999."""
    if isinstance(cell, bool | str):
        return str(cell)
    if isinstance(cell, float | int):
        return StoredNumber(repr(cell).removesuffix(".0"))
    if isinstance(cell, datetime):
        return (cell + timedelta(microseconds=500)).isoformat(timespec="milliseconds")
    if isinstance(cell, time):
        cell = timedelta(
            hours=cell.hour, minutes=cell.minute, seconds=cell.second, microseconds=cell.microsecond
        )
    if isinstance(cell, timedelta):
        minutes, milliseconds = divmod(round(1000 * cell.total_seconds()), 60_000)
        return f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"
    return cell.isoformat() if isinstance(cell, date) else ""
