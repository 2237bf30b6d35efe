"""Reads a Parquet file as rows of text cells, one batch at a time.

Cells become text so that the same code can infer the columns of Parquet and of CSV. Structs are flattened
into columns with dotted names, and a list of readings becomes one row for each item.
"""

import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any
from uuid import UUID

import numpy as np

from cpd_flow.files.cells import Row, StoredNumber, fold, names_a_time
from cpd_flow.files.infer.layout import Numbered
from cpd_flow.files.job import Job
from cpd_flow.files.request import InputError
from cpd_flow.formats.extras import need

_ROWS_AT_ONCE, _BYTES_AT_ONCE = 5000, 32_000_000
_BYTES_OF_A_CELL = 60  # roughly the memory that a cell takes as a Python string
_LARGEST_ROW = 8 * _BYTES_AT_ONCE
_MIN_EPOCH = 9e8
_INDEX_OF_PANDAS = re.compile(r"__index_level_\d+__")
_ROW = "\0row"  # an added column, with the number of the file's row that each output row came from


def parquet_rows(job: Job, stream: Any) -> tuple[Iterator[Numbered], Row]:
    """The numbered rows, and the columns' names."""
    arrow, parquet = (need(name, "parquet", "reading Parquet") for name in ("pyarrow", "pyarrow.parquet"))
    try:
        metadata = parquet.read_metadata(stream)
        # Text columns are read as dictionaries, which keep one copy of a text that many rows repeat.
        texts = [
            one.path
            for number, one in enumerate(metadata.schema)
            if one.physical_type == "BYTE_ARRAY"
            and not one.max_repetition_level
            and not _is_delta(metadata, number)
        ]
        file = parquet.ParquetFile(stream, read_dictionary=texts)
        reader = _Reader(job, arrow, file)
    except (arrow.ArrowException, OSError):
        raise InputError(f"{job.name} is damaged or cut short") from None
    job.row_word = "row"
    return reader.rows(), reader.names


def _is_delta(metadata: Any, column: int) -> bool:
    """Whether any of a column is delta-encoded, which Arrow cannot read as a dictionary."""
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    return any("DELTA" in encoding for group in groups for encoding in group.column(column).encodings)


class _Reader:
    def __init__(self, job: Job, arrow: Any, file: Any) -> None:
        self._job, self._arrow, self._file, self._types = job, arrow, file, arrow.types
        self._compute = need("pyarrow.compute", "parquet", "reading Parquet")
        empty = self._flat(file.schema_arrow.empty_table())
        self._lists = self._lists_to_read(empty.schema)
        spread = self._spread(empty, 0).column_names
        self.names: Row = [name for name in spread if name != _ROW and not self._only_numbers_rows(name)]

    def _only_numbers_rows(self, name: str) -> bool:
        """Whether a column is an unnamed pandas index that only counts rows. Other indexes hold times or
        keys.
        """
        if not _INDEX_OF_PANDAS.fullmatch(name):
            return False
        first = [batch[0][0].as_py() for batch in islice(self._file.iter_batches(1, columns=[name]), 1)]
        return all(type(cell) is int and cell < _MIN_EPOCH for cell in first)

    def rows(self) -> Iterator[Numbered]:
        first = 1
        try:
            for batch in self._file.iter_batches(self._batch_size()):
                table = self._spread(self._flat(self._arrow.Table.from_batches([batch])), first)
                columns = [
                    column
                    for name, column in zip(table.column_names, table.columns, strict=True)
                    if name in self.names
                ]
                cells = map(
                    list, zip(*(self._as_text(column.combine_chunks()) for column in columns), strict=True)
                )
                yield from zip(table[_ROW].to_pylist(), cells, strict=True)
                first += batch.num_rows
            return
        except self._arrow.ArrowMemoryError:
            problem = "needs more memory than there is"
        # The error may quote a cell, so ours is raised outside the handler.
        except (self._arrow.ArrowException, OSError):
            problem = "is damaged or cut short"
        raise InputError(f"{self._job.name} {problem}")

    def _batch_size(self) -> int:
        """How many rows to read at once, so that a batch of the largest rows still fits in
        `_BYTES_AT_ONCE`.
        """
        metadata, largest = self._file.metadata, 1.0
        for group in map(metadata.row_group, range(metadata.num_row_groups)):
            cells = sum(group.column(column).num_values for column in range(group.num_columns))
            largest = max(
                largest, (group.total_byte_size + _BYTES_OF_A_CELL * cells) / max(1, group.num_rows)
            )
        if largest > _LARGEST_ROW:
            raise InputError(
                f"{self._job.name}: its rows are over the limit of {_LARGEST_ROW // 10**6} MB each"
            )
        return max(1, min(_ROWS_AT_ONCE, int(_BYTES_AT_ONCE / largest)))

    def _flat(self, table: Any) -> Any:
        while any(self._types.is_struct(column.type) for column in table.schema):
            table = table.flatten()
        return table

    def _lists_to_read(self, schema: Any) -> list[str]:
        """The list columns to spread into rows: those that hold the values, and any lists of times beside
        them.

        Other lists are ignored, since their items need not match the readings one for one.
        """
        types, request = self._types, self._job.request
        kinds = (types.is_list, types.is_large_list, types.is_fixed_size_list)
        lists = {one.name: one.type.value_type for one in schema if any(test(one.type) for test in kinds)}

        def holding(label: str) -> list[str]:
            parts = label.split(".")
            paths = [fold(".".join(parts[: count + 1])) for count in range(len(parts))]
            return [name for name in lists if fold(name) in paths]

        each = [holding(label) for label in request.value or ["value"]]
        if not any(each):
            return []
        if not all(each):
            raise InputError(
                f"{self._job.name}: --value names both a list and a plain column; read them apart"
            )
        times = [
            name
            for name, kind in lists.items()
            if types.is_timestamp(kind) or names_a_time(name.removesuffix("s"))
        ]
        return list(dict.fromkeys(chain(*each, *map(holding, request.time), times)))

    def _spread(self, table: Any, first: int) -> Any:
        """Make a row for each item of the lists, and add the `_ROW` column, which counts from `first`."""
        table = table.append_column(_ROW, self._arrow.array(range(first, first + table.num_rows), "int64"))
        if not self._lists:
            return table
        lists = {name: table[name].combine_chunks() for name in self._lists}
        counts, *others = (
            self._compute.list_value_length(one).fill_null(0).to_numpy() for one in lists.values()
        )
        for other in others:
            for row in (other != counts).nonzero()[0][:1]:
                raise InputError(
                    f"{self._job.location(first + row)}: the lists {self._lists} differ in length"
                )
        for row in (counts == 0).nonzero()[0].tolist():
            self._job.skip("no_value", first + row)
        spread = table.drop_columns(self._lists).take(np.arange(len(counts)).repeat(counts))
        columns = [lists[name].flatten() if name in lists else spread[name] for name in table.column_names]
        return self._flat(self._arrow.table(columns, table.column_names))

    def _is_number(self, kind: Any) -> bool:
        return bool(
            self._types.is_floating(kind) or self._types.is_integer(kind) or self._types.is_decimal(kind)
        )

    def _as_text(self, column: Any) -> Row:
        arrow, types = self._arrow, self._types
        column = getattr(column, "storage", column)  # unwraps an extension type, such as UUID
        kind, zone = column.type, ""
        if types.is_dictionary(kind):
            texts = self._as_text(column.dictionary)
            return ["" if index is None else texts[index] for index in column.indices.to_pylist()]
        if types.is_binary(kind) or types.is_large_binary(kind) or types.is_fixed_size_binary(kind):
            return [_bytes_as_text(cell or b"") for cell in column.to_pylist()]
        if types.is_nested(kind):
            return [""] * len(column)
        if types.is_timestamp(kind) and kind.tz:  # it is stored in UTC, whatever its zone
            column, zone = column.cast(arrow.timestamp(kind.unit)), "Z"
        elif types.is_float16(kind):
            column = column.cast(arrow.float32())
        cells = column.cast(arrow.string()).to_pylist()
        if self._is_number(kind):
            return ["" if cell is None else StoredNumber(cell) for cell in cells]
        return ["" if cell is None else cell + zone for cell in cells]


def _bytes_as_text(cell: bytes) -> str:
    """A binary cell as text.

    A UUID or a MAC address is written in hex, so that it can still name a sensor.
    """
    text = cell.decode(errors="replace")
    if text.isprintable() and "\ufffd" not in text:
        return text
    return str(UUID(bytes=cell)) if len(cell) == 16 else f"0x{cell.hex()}"
