"""Reads one sheet of an Excel or OpenDocument workbook as rows of text cells.

The library, calamine, loads a whole sheet at once. So this first checks that the sheet will fit in memory.
"""

import re
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from itertools import islice
from typing import Any
from xml.etree import ElementTree

from cpd_flow.files.cells import StoredNumber, is_number
from cpd_flow.files.infer.layout import Numbered
from cpd_flow.files.job import Job
from cpd_flow.files.lookahead import NEAR
from cpd_flow.files.request import InputError
from cpd_flow.formats.extras import need
from cpd_flow.formats.spelling.misspellings import suggestion

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d{1,9})"[^<>]*(?<!/)>')
_LONGEST_TAG = 200
# A sheet is refused if its rectangle has over four million cells, and over ten for each that is filled.
_CELLS_ALWAYS_HELD, _EMPTY_FOR_EACH = 4_000_000, 10


def workbook_rows(job: Job, stream: Any) -> Iterator[Numbered]:
    """The numbered rows of the sheet that --sheet names, or else of the visible sheet that holds the data."""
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
    except Exception:  # the error may quote a cell, so ours is raised outside the handler
        rows = None
    if rows is None:
        raise InputError(f"{job.name} is damaged or encrypted, or is not a workbook")
    if not rows:
        raise InputError(f"{job.name}: sheet {name!r} is empty")
    job.row_word = "row"
    job.summary.append(f"sheet {name!r}")
    return ((number, list(map(_as_text, row))) for number, row in enumerate(rows, 1))


def _asked_for(job: Job, names: list[str]) -> str | None:
    """The sheet that --sheet gives by name or by number, or None if the option is not given."""
    label = job.request.sheet
    if label is None or label in names:
        return label
    for number, name in enumerate(names, 1):
        if label.casefold() in (name.casefold(), str(number)):
            return name
    listed = ", ".join(map(repr, names))
    raise InputError(f"{job.name} has no sheet {label!r}{suggestion(label, names)} (its sheets are {listed})")


def _fullest(job: Job, book: Any, names: list[str]) -> str:
    """The first sheet that has at least half as many rows with numbers as the fullest one."""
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
    """A cell as text.

    Times are rounded to the millisecond. A spreadsheet stores them as fractions of a day, so 07:00 may arrive
    as 06:59:59.999999.
    """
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


def refuse_stray_cells(job: Job, stream: Any, sheets: list[str]) -> None:
    """Raise `InputError` for a sheet that is huge but nearly empty.

    A sheet is loaded as one full rectangle, so a single cell far from the table would take gigabytes. This
    scans the sheet's XML for its extent without loading it.
    """
    if not zipfile.is_zipfile(stream):  # the older kind of workbook has far smaller sheets
        return
    archive = zipfile.ZipFile(stream)
    for sheet_name, name in _places(archive, sheets).items():
        count, row, column, text = 0, 0, b"", b""
        with archive.open(name) as sheet:
            while more := sheet.read(1 << 22):
                text = text[-_LONGEST_TAG:] + more
                if cells := _FILLED_CELL.findall(text):
                    count, row = count + len(cells), max(row, int(cells[-1][1]))
                    column = max(column, *{letters for letters, _ in cells}, key=lambda one: (len(one), one))
        width = sum(26**power * (letter - ord("@")) for power, letter in enumerate(column[::-1]))
        if row * width > max(_CELLS_ALWAYS_HELD, _EMPTY_FOR_EACH * count):
            raise InputError(
                f"{job.name}: sheet {sheet_name!r} reaches to row {row:,} and column {column.decode()}, "
                f"but is nearly empty; delete the cells far from its table, or choose another --sheet"
            )


def _places(archive: zipfile.ZipFile, sheets: list[str]) -> dict[str, str]:
    """The path of each sheet's XML within an Excel workbook's zip archive."""
    if "xl/workbook.xml" not in archive.namelist():
        return {}
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {
        link.get("Id"): "xl/" + link.attrib["Target"].lstrip("/").removeprefix("xl/") for link in links
    }
    return {
        sheet.attrib["name"]: targets[link]
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        for attribute, link in sheet.items()
        if attribute.endswith("}id") and sheet.get("name") in sheets
    }
