"""`Table` holds a row of named numbers for each key, in one NumPy array that a kernel can work on."""

from functools import cache
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray


class StoredTable(msgspec.Struct):
    """`fields` has each field's name, type and shape, so a later release can add fields and read this."""

    fields: list[tuple[str, str, tuple[int, ...]]]
    rows: memoryview

    def array(self) -> NDArray[np.void]:
        return np.frombuffer(self.rows, np.dtype(self.fields))

    def only(self, kept: NDArray[np.bool_]) -> "StoredTable":
        return StoredTable(self.fields, _bytes_of(self.array()[kept]).data)


class Table:
    """A growing array of rows. A key's *slot* is the number of its row.

    `rows` has spare room at its end, and `used` does not. Growing may move the array, so do not keep views.
    """

    def __init__(self, dtype: np.dtype[np.void]) -> None:
        self.rows: NDArray[np.void] = np.zeros(0, dtype)
        self._size = 0

    def __len__(self) -> int:
        return self._size

    @property
    def used(self) -> NDArray[np.void]:
        return self.rows[: self._size]

    def grow(self, count: int) -> NDArray[np.void]:
        """Add rows of zeros, and return them to be filled in."""
        start, stop = self._size, self._size + count
        if stop > len(self.rows):
            larger = np.zeros(max(stop, start + start // 8), self.rows.dtype)
            _bytes_of(larger[:start])[:] = _bytes_of(self.used)
            self.rows = larger
        self._size = stop
        return self.rows[start:stop]

    def keep(self, kept: NDArray[np.bool_]) -> None:
        """Drop the rows that are not marked. The others close up, in order."""
        self.rows = self.used[kept]
        self._size = len(self.rows)

    def dump(self) -> StoredTable:
        return StoredTable(_fields_of(self.rows.dtype), _bytes_of(self.used).data)

    def adopt(self, stored: StoredTable, chosen: NDArray[np.intp]) -> NDArray[np.void]:
        """Add the stored rows with these numbers. A field that they lack, or of another type, is zero."""
        old, added = stored.array(), self.grow(len(chosen))
        new = added.view(_fields_of(added.dtype))
        if old.dtype == new.dtype:
            width = old.dtype.itemsize
            _bytes_of(new).reshape(-1, width)[:] = _bytes_of(old).reshape(-1, width)[chosen]
        else:
            for name, _, _ in set(_fields_of(old.dtype)) & set(_fields_of(new.dtype)):
                new[name] = old[name][chosen]
        return added


@cache
def _fields_of(dtype: Any, prefix: str = "") -> list[tuple[str, str, tuple[int, ...]]]:
    """List a row's fields, flattened. Those of a nested record get names such as `request.band`."""
    fields: list[tuple[str, str, tuple[int, ...]]] = []
    for name in dtype.names:
        field_type = dtype[name]
        fields += (
            _fields_of(field_type, f"{prefix}{name}.")
            if field_type.names
            else [(prefix + name, field_type.base.str, field_type.shape)]
        )
    return fields


def _bytes_of(rows: NDArray[np.void]) -> NDArray[np.uint8]:
    """View rows as plain bytes, which NumPy copies many times faster than it copies fields."""
    return rows.view(np.uint8)
