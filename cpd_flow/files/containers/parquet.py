"""A Parquet file as rows of cells, a batch at a time."""

from collections.abc import Iterator
from typing import Any

from cpd_flow.files.cells import Row, StoredNumber
from cpd_flow.files.infer.layout import Numbered
from cpd_flow.files.job import Job
from cpd_flow.files.request import InputError
from cpd_flow.formats.extras import need

_ROWS_AT_ONCE = 5000


def parquet_rows(job: Job, stream: Any) -> tuple[Iterator[Numbered], Row]:
    """The rows, and the columns' names. The fields of a struct go by dotted path."""
    arrow = need("pyarrow", "parquet", "reading Parquet")
    try:
        file = need("pyarrow.parquet", "parquet", "reading Parquet").ParquetFile(stream)
        names = _flat(arrow, file.schema_arrow.empty_table()).column_names
    except (arrow.ArrowException, OSError):
        raise InputError(f"{job.name} is damaged or cut short") from None
    job.step = "row"
    return enumerate(_rows(job, arrow, file), 1), names


def _rows(job: Job, arrow: Any, file: Any) -> Iterator[Row]:
    try:
        for batch in file.iter_batches(_ROWS_AT_ONCE):
            columns = _flat(arrow, arrow.Table.from_batches([batch])).columns
            yield from map(list, zip(*(_as_text(arrow, column) for column in columns), strict=True))
        return
    except (arrow.ArrowException, OSError):  # raised below, because it may quote a cell
        pass
    raise InputError(f"{job.name} is damaged or cut short")


def _flat(arrow: Any, table: Any) -> Any:
    while any(arrow.types.is_struct(column.type) for column in table.schema):
        table = table.flatten()
    return table


def _as_text(arrow: Any, column: Any) -> Row:
    kind, types = column.type, arrow.types
    zone = ""
    if types.is_timestamp(kind) and kind.tz:  # it is stored in UTC, whatever its zone
        column, zone = column.cast(arrow.timestamp(kind.unit)), "Z"
    elif types.is_floating(kind):
        column = column.cast(arrow.float32() if types.is_float16(kind) else kind)
    try:
        cells = column.cast(arrow.string()).to_pylist()
    except (arrow.ArrowNotImplementedError, arrow.ArrowInvalid):  # such as lists, or bytes that are not text
        return [""] * len(column)
    if types.is_floating(kind) or types.is_integer(kind) or types.is_decimal(kind):
        return ["" if cell is None else StoredNumber(cell) for cell in cells]
    return ["" if cell is None else cell + zone for cell in cells]
