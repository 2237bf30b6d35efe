"""Turns a table's rows of cells into readings, whether they came from text, a workbook or Parquet.

Real exports have more than data in them, so this also steps over comments, totals and repeated headers. Each
row that cannot be used is counted, with its reason.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import islice, zip_longest
from operator import itemgetter

from cpd_flow.core.readings import Reading
from cpd_flow.core.times import BadTimestamp
from cpd_flow.files.cells import Row, is_date, is_name, is_number, mostly
from cpd_flow.files.infer.columns import choose_columns
from cpd_flow.files.infer.first_rows import FirstRows
from cpd_flow.files.infer.keys import another_series
from cpd_flow.files.infer.layout import Layout, Numbered, find_layout, is_comment
from cpd_flow.files.infer.reshaping import DayRows, with_marked_keys
from cpd_flow.files.job import LONGEST_KEY, Job, key_too_long, tidy_key
from cpd_flow.files.lookahead import FAR, NEAR, Lookahead
from cpd_flow.files.order import without_totals
from cpd_flow.files.request import InputError, NoReadings
from cpd_flow.files.row_time import stop_if_ambiguous
from cpd_flow.files.stacked import refusing_stacked_tables
from cpd_flow.files.totals import Timed, find_ends, without_period_totals
from cpd_flow.files.values import Numbers
from cpd_flow.formats.spelling.dates import is_clock

_BYTES_AHEAD = 60_000_000
_ROWS_OF_A_TABLE = 5
_SUMMARY = re.compile(
    r"\s*(?:(?:grand |sub)?totals?|sum(?:me)?|gesamt|min(?:imum)?|max(?:imum)?|average|avg|mean|median|count"
    r"|mittelwert|std\.? ?(?:dev)?)[.: ]*",
    re.IGNORECASE,
)


class TableReader:
    """Finds the header and chooses the columns when it is made. `readings` then goes through the rows.

    `separator` is given for a text file. `header` is given if the file stores its columns' names apart from
    its rows, as Parquet does.
    """

    def __init__(
        self, job: Job, rows: Iterator[Numbered], *, separator: str | None = None, header: Row | None = None
    ) -> None:
        self._job, self._separator = job, separator
        ahead = Lookahead(rows, _size, _BYTES_AHEAD)
        first = [row for _, row in ahead.peek(NEAR + 200)]
        shaped = with_marked_keys(first, ahead, has_comments=header is None)
        days = DayRows.among(job, first if header is None else [header, *first])
        if days is not None:
            shaped = days.rows(shaped, has_header=header is None)
            header = None if header is None else days.header
        self._rows = Lookahead(shaped, _size, _BYTES_AHEAD)
        if job.request.records:
            raise InputError(f"{job.name} is a table, and --records is for JSON")
        layout = (
            self._skip_to_data() if header is None else Layout(0, len(header), header, [], [], True, True)
        )
        names = self._names(layout)
        self._width = max(layout.width, len(names))
        # After a later header has reordered the columns, the new position of each.
        self._new_columns: list[int | None] | None = None
        self._header_line = 0  # of the latest header after the first
        self._sample = FirstRows(
            job.name,
            names + [""] * (self._width - len(names)),
            self._ahead(NEAR, names),
            lambda count: self._ahead(count, names),
            units=[" ".join(cells) for cells in zip_longest([""] * self._width, *layout.units, fillvalue="")],
            titles=[" ".join(row) for row in layout.titles],
            header_is_certain=layout.header_is_certain,
        )
        if job.request.join and not self._sample.rows:
            raise NoReadings(f"{job.name} holds no rows")
        self._sample = job.choose_sample(self._sample)
        self._choice = choose_columns(job, self._sample)
        times = self._choice.row_time.columns if self._choice.row_time else ()
        if days is not None:
            days.check(times)
        public = {*self._choice.keys.columns, *times, *self._choice.labels.values()}
        self._used = sorted({*self._choice.values.values(), *public})
        self._numbers = Numbers(job, self._sample, public)

    def readings(self) -> Iterator[tuple[str, Reading]]:
        job, row_time, values = self._job, self._choice.row_time, set(self._choice.values.values())
        if row_time is None:
            return self._read(self._timed_rows())
        rows = refusing_stacked_tables(job, self._timed_rows(), lambda: self._header_line)
        sample = self._sample
        if ends := sample.once(("ends", job.request), lambda: find_ends(row_time, sample.rows, values)):
            rows = without_period_totals(job, rows, ends)
        return without_totals(job, self._read(rows))

    def _timed_rows(self) -> Iterator[Timed]:
        job, keys, row_time, width = self._job, self._choice.keys, self._choice.row_time, self._width
        probe, probe_name = self._header_probe()
        key_cells = itemgetter(*keys.columns) if keys.columns else None
        sensor, above, time = "", "", None
        for line, row in self._with_dates_filled():
            # Most rows pass this quick test, and so avoid the slower checks of `_tidied`.
            plain = len(row) == width and row[0][:1] not in "#/% " and self._new_columns is None
            if not plain or row[probe] == probe_name:
                row = self._tidied(row, line)
                if not row:
                    continue
            if row_time is not None:
                try:
                    time = row_time.seconds(row)
                except BadTimestamp as error:
                    stop_if_ambiguous(error, job.location(line))
                    if not self._is_later_header(row, line):
                        job.skip("bad_timestamp", line)
                    continue
            elif self._is_summary(row[0], above):
                job.skip("summary_row", line)
                continue
            above = row[0]
            if key_cells is not None and not (sensor := _sensor(key_cells(row))):
                job.skip("no_key", line, len(self._choice.values))
                continue
            if len(sensor) > LONGEST_KEY:
                raise key_too_long(job, line)
            yield line, row, sensor, time

    def _read(self, rows: Iterable[Timed]) -> Iterator[tuple[str, Reading]]:
        job, keys, labelled = self._job, self._choice.keys, self._choice.labels.items()
        read, series, fixed = self._numbers.read, self._series(), list(keys.fixed.items())
        for line, row, sensor, time in rows:
            labels = (
                {label: tidy_key(row[column][:LONGEST_KEY]) for label, column in labelled}
                if labelled
                else None
            )
            for column, name, source in series:
                value = read(row[column], column, line)
                if isinstance(value, str):
                    job.skip(value, line)
                    continue
                for other, cell in fixed:
                    if row[other].strip() not in (cell.strip(), ""):
                        raise another_series(job, self._sample, keys, other, line)
                yield sensor + name, Reading(value, time, line, source, labels)

    def _is_summary(self, cell: str, above: str) -> bool:
        """Whether a row of a table with no times is a summary, such as a total.

        `cell` is the row's first cell, and `above` is that of the row before. A summary either begins with a
        word such as "Total", or is the last row and the only one whose first cell is empty.
        """
        if 0 in self._used:
            return False
        if cell or not above:
            return _SUMMARY.fullmatch(cell) is not None
        rows = self._sample.rows
        is_last = not any(any(row) for _, row in self._rows.peek(_ROWS_OF_A_TABLE))
        return is_last and sum(bool(row[0]) for row in rows) >= len(rows) - 1 > _ROWS_OF_A_TABLE

    def _with_dates_filled(self) -> Iterable[Numbered]:
        """The rows, with each empty date copied from above if most rows lack one.

        Reports, and sheets with merged cells, give a date only on the first row of its day.
        """
        row_time, rows = self._choice.row_time, self._sample.rows
        if row_time is None or row_time.time_of_day is None or len(row_time.day.columns) > 1:
            return self._rows
        (column,) = row_time.day.columns
        is_sparse = mostly([not row[column] for row in rows])
        return _filled_down(self._rows, column, row_time.time_of_day.columns[0]) if is_sparse else self._rows

    def _series(self) -> list[tuple[int, str, str]]:
        """For each value column: its index, the text that follows the sensor's name in its key, and its
        source.

        A sensor that a key column names is the same series in every file. Without a key column, the series is
        named after its value column, and the file's prefix keeps it apart from those of other files.
        """
        choice, job = self._choice, self._job

        def spelt(*columns: int) -> list[tuple[int, str]]:
            return [(column, self._sample.header[column]) for column in columns]

        keys, times = (
            spelt(*choice.keys.columns),
            spelt(*(choice.row_time.columns if choice.row_time else ())),
        )
        several = (
            len(choice.values) > 1 or not set(choice.values) <= {*job.request.value} and job.request.value
        )
        return [
            (
                column,
                (f"/{label}" if several else "") if keys else job.prefix + label,
                job.source(spelt(column), keys, times),
            )
            for label, column in choice.values.items()
        ]

    def _header_probe(self) -> tuple[int, str | None]:
        """One value column and its name. A row that has this name in this column may be a repeated header."""
        column = next(iter(self._choice.values.values()))
        return column, self._sample.header[column] or None

    def _tidied(self, row: Row, line: int) -> Row:
        """Bring an unusual row to the table's width and order of columns. An empty result means skip it."""
        if not any(cell.strip() for cell in row) or self._is_later_header(row, line):
            return []
        if is_comment(row[0]) and not (0 in self._choice.keys.columns and re.match(r"#\w", row[0])):
            self._job.skip("comment", line)
            return []
        if self._new_columns is not None:
            return [
                row[index] if index is not None and index < len(row) else "" for index in self._new_columns
            ]
        if any(cell.strip() for cell in row[self._width :]):
            self._job.skip("too_many_cells", line)
            return []
        if len(row) < self._width and self._separator == " " and self._width - 1 in self._sample.numeric:
            # With spaces between cells, there is no telling which cell is missing.
            self._job.skip("too_few_cells", line)
            return []
        return row[: self._width] + [""] * (self._width - len(row))

    def _is_later_header(self, row: Row, line: int) -> bool:
        """Whether a row is another header, as in exports that were joined end to end.

        If it orders the columns differently, the rows after it are read in the new order. If it lacks a
        column that is being read, reading stops with an error.
        """
        header, names = self._sample.header, [cell.strip().lstrip("\ufeff") for cell in row]
        names[0] = names[0].lstrip("# ") or names[0]
        found = [column for column in self._used if header[column] and header[column] in names]
        if not found or any(is_date(name) or (is_number(name) and name not in header) for name in names):
            return False
        self._header_line = line
        if len(found) < len(self._used):
            if sum(name in header for name in names if name) < 2 or is_comment(row[0]):
                return False
            raise InputError(
                f"{self._job.location(line)}: another table begins here, with other columns; split the file"
            )
        same = names[: len(header)] == header[: len(names)]
        self._new_columns = (
            None if same else [names.index(name) if name in names else None for name in header]
        )
        return True

    def _skip_to_data(self) -> Layout:
        """Find the table's layout, and consume the titles, the header and the units above its data."""
        for count in (NEAR + 200, FAR):
            peeked = self._rows.peek(count)
            filled = [at for at, (_, row) in enumerate(peeked) if any(cell.strip() for cell in row)]
            layout = find_layout([peeked[at][1] for at in filled], self._job.request)
            if layout.has_readings or len(peeked) < count:
                break
        passed = [peeked[at][0] for at, row in zip(filled, layout.titles, strict=False) if _is_like_data(row)]
        if len(passed) >= _ROWS_OF_A_TABLE:
            self._job.note(
                f"{self._job.row_word}s {passed[0]} to {passed[-1]} look like another table, "
                f"and were not read"
            )
        for _ in islice(self._rows, filled[layout.first - 1] + 1 if layout.first else 0):
            pass
        return layout

    def _names(self, layout: Layout) -> Row:
        """The columns' names.

        If the rows are wider than the header, an empty name goes where one is missing.
        """
        names = list(layout.header)
        rows = [row for _, row in self._rows.peek(20) if len(row) == layout.width]
        if not names or not rows or self._separator is None or len(names) == layout.width:
            return names
        if len(names) == layout.width - 1 and mostly([bool(row[-1].strip()) for row in rows]):
            clocks = [c for c in range(1, layout.width) if is_date(rows[0][c - 1]) and is_clock(rows[0][c])]
            if clocks and self._separator == " ":
                return [*names[: clocks[0]], "", *names[clocks[0] :]]
            numbers = [int(row[0]) for row in rows if row[0].strip().isdecimal()]
            if len(rows) > 2 and numbers == list(range(1, len(rows) + 1)) and is_name(names[0]):
                return ["", *names]  # R leaves its row numbers unnamed
        split_decimals = self._separator == "," and all(
            row[-1].isdecimal() and is_number(row[-2]) for row in rows
        )
        if self._separator == " " or (len(names) < layout.width and split_decimals):
            if all(label.isdecimal() for label in (*self._job.request.value, *self._job.request.key)):
                return []
            raise InputError(
                f"{self._job.name}: its header has {len(names)} cells and its rows {layout.width}, so its "
                f"columns go by number; are decimal commas, or names with spaces, missing their quotation "
                f"marks?"
            )
        return names

    def _ahead(self, count: int, names: Row) -> list[Row]:
        """The data among the next `count` rows, padded or cut to the table's width, without
        consuming them.
        """
        rows = (
            row for _, row in self._rows.peek(count) if any(row) and not is_comment(row[0]) and row != names
        )
        return [row if len(row) == self._width else (row + [""] * self._width)[: self._width] for row in rows]


def _sensor(cells: str | tuple[str, ...]) -> str:
    """Join a row's key cells into its sensor's name. The name is empty if any of the cells is."""
    if isinstance(cells, str):
        return tidy_key(cells)
    parts = list(map(tidy_key, cells))
    return "/".join(parts) if all(parts) else ""


def _filled_down(rows: Iterable[Numbered], column: int, hour: int) -> Iterator[Numbered]:
    above = ""
    for line, row in rows:
        if max(column, hour) < len(row) and (row[column] or row[hour]) and not is_comment(row[0]):
            above = row[column] or above
            row = [*row[:column], above, *row[column + 1 :]]
        yield line, row


def _is_like_data(row: Row) -> bool:
    return not is_comment(row[0]) and any(map(is_number, row)) and any(map(is_date, row))


def _size(item: Numbered) -> int:
    """Roughly the bytes that a row takes."""
    return 150 + 60 * len(item[1]) + sum(map(len, item[1]))
