"""Choosing the columns of a DataFrame, and turning them into arrays. No error here quotes a cell."""

import re
import time
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import narwhals as nw
import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.times import all_to_seconds
from cpd_flow.formats.spelling.misspellings import suggestion

_NAMES_A_TIME = re.compile(r"(?i:time|timestamp|datetime|date)|ts")  # `Ts` is more often a temperature
_NAMES_A_KEY = re.compile(r"(.*[_ ])?id|key|(sensor|device|meter)(_?id)?", re.IGNORECASE)
_SPELLS_A_TIME = re.compile(
    r"(?:^| )\d+([-/.])\d\d?\1\d+(?![.\d])|\d:\d\d|\d[ -][a-z]{3,9}[ -]\d|[a-z]{3}[ -]\d\d?(, |-)\d{4}",
    re.IGNORECASE,
)
_SPELLS_A_DECIMAL = re.compile(r"^-?\d+[.,]\d+$")
_YEAR = 365.25 * 86400
_EARLIEST_EPOCH = 20 * _YEAR  # 1990
_FIRST_DAY, _LAST_DAY = 1990_01_01, 2099_12_31  # dates that are written as whole numbers


class Columns:
    """A frame's columns, and the levels of a pandas index, which can hold keys and times but no values."""

    def __init__(self, frame: Any) -> None:
        wrapped = nw.from_native(frame, eager_only=True, allow_series=True, pass_through=True)
        if not isinstance(wrapped, nw.DataFrame | nw.Series):
            raise TypeError(f"frame must be a DataFrame or a Series, not {type(frame).__name__}")
        self.backend, self.length = wrapped.implementation, len(wrapped)
        own = [wrapped] if isinstance(wrapped, nw.Series) else list(wrapped.iter_columns())
        self._own: dict[Hashable, Any] = {
            "value" if one.name in (None, "") else one.name: _plain(one) for one in own
        }
        self._levels: dict[Hashable, Any] = {}
        index: Any = nw.maybe_get_index(wrapped)
        for level in map(index.get_level_values, range(index.nlevels)) if index is not None else ():
            numbers_rows = level.dtype.kind in "iuf" and not (level >= _FIRST_DAY).any()
            if level.name is not None or index.nlevels > 1 or not numbers_rows:
                unnamed = f"level_{len(self._levels)}" if index.nlevels > 1 else "index"
                column = nw.from_native(level.to_series(), series_only=True)
                self._levels[unnamed if level.name is None else level.name] = _plain(column)
        self._all = self._levels | self._own

    def __getitem__(self, name: Hashable) -> Any:
        if name not in self._all:
            names = list(map(str, self._all))
            known = ", ".join(map(repr, list(self._all)[:40]))
            raise ValueError(
                f"the frame has no column {name!r}{suggestion(str(name), names)} (it has {known})"
            )
        return self._all[name]

    def time_column(self, taken: list[Hashable]) -> Hashable | None:
        """An index of times, or else the only column that holds times or has a name such as `time`.

        Failing those, it is text that looks like times. `seconds` refuses that, which is better than to
        take rows that may run newest first in their order. Times are published, so numbers that could be
        readings are refused too.
        """
        free = {name: one for name, one in self._all.items() if name not in taken}
        timed = [name for name, one in free.items() if one.dtype in (nw.Datetime, nw.Date)]
        named = [name for name in free if _NAMES_A_TIME.fullmatch(str(name)) and name not in timed]
        found = [name for name in timed if name in self._levels] or timed + named
        if len(found) > 1:
            raise ValueError(f"the frame has several columns of times, {found}; name one with time=")
        found = found or [name for name in free if self._may_count_time(name)][:1]
        if not found:
            return next((name for name, one in free.items() if _spells_times(one)), None)
        (name,) = found
        if _holds_numbers(self[name]):
            # An index holds no readings. A column that has no name of a time may be a running total.
            is_sure = name in self._levels or (name in named and _runs_one_way(self.numbers(name)))
            if not (is_sure and self.holds_epochs(name)):
                raise _unsure_of(name)
        return name

    def _may_count_time(self, name: Hashable) -> bool:
        return _holds_numbers(self[name]) and (self.holds_epochs(name) or _spell_days(self.numbers(name)))

    def holds_epochs(self, name: Hashable) -> bool:
        """Whether nearly all of its numbers lie between 1990 and next year, in seconds, ms, µs or ns."""
        numbers, latest = self.numbers(name), time.time() + _YEAR
        counts = (
            np.count_nonzero((numbers > _EARLIEST_EPOCH * unit) & (numbers < latest * unit))
            for unit in (1, 1e3, 1e6, 1e9)
        )
        return bool(sum(counts) > 0.9 * np.isfinite(numbers).sum())

    def value_columns(self, taken: list[Hashable], *, is_long: bool) -> list[Hashable]:
        """Every column of numbers in a wide frame. In a long one, the only such, or `value`."""
        found = [name for name, one in self._own.items() if _holds_numbers(one) and name not in taken]
        if is_long and "value" in found:
            return ["value"]
        if not found or (is_long and len(found) > 1):
            problem = f"several columns of numbers, {found}" if found else "no column of numbers"
            raise ValueError(f"the frame has {problem}; name the readings with value=")
        return found

    def unused(self, taken: list[Hashable]) -> list[Hashable]:
        """The columns that vary, hold no numbers and have no part yet. They could be times or keys."""
        return [
            name
            for name, one in self._all.items()
            if name not in taken and not _holds_numbers(one) and one.dtype not in (nw.Datetime, nw.Date)
            if _count_distinct(one) > 1
        ]

    def possible_keys(self, taken: list[Hashable], *, of_numbers: bool) -> list[Hashable]:
        """The columns whose few values recur. Whole numbers count if `of_numbers`, or if named as keys."""
        return [name for name in self._all if name not in taken and self._may_be_a_key(name, of_numbers)]

    def _may_be_a_key(self, name: Hashable, of_numbers: bool) -> bool:
        column, is_named = self[name], bool(_NAMES_A_KEY.fullmatch(str(name)))
        if _holds_numbers(column) and not (is_named or of_numbers):
            return False
        if _holds_decimals(column):  # sensors 1.1 and 1.2 recur more than readings do
            is_few = is_named and 1 < _count_distinct(column) <= self.length / 100
            return is_few and _recur_as_names(self.codes(name)[0])
        return 1 < _count_distinct(column) <= self.length / 3

    def may_hold_readings(self, name: Hashable) -> bool:
        return _holds_numbers(self[name]) and not _NAMES_A_KEY.fullmatch(str(name))

    def numbers(self, name: Hashable) -> NDArray[np.float64]:
        if not _holds_numbers(column := self[name]):
            raise ValueError(f"column {name!r} holds {column.dtype}, and not numbers; convert it first")
        return np.asarray(column.cast(nw.Float64).to_numpy(), np.float64)

    def seconds(self, name: Hashable, zone: str | None) -> NDArray[np.float64]:
        """Since 1970, with NaN where there is no time. `zone` is that of times that have none."""
        column = self[name]
        if column.dtype.is_numeric():
            return all_to_seconds(self.numbers(name))
        # A library's own error may quote a cell, so ours is raised outside the handler.
        with suppress(Exception):
            if column.dtype == nw.Date:
                column = column.cast(nw.Datetime("us"))
            if column.dtype.time_zone is None:
                column = column.dt.replace_time_zone(zone or "UTC")
            return all_to_seconds(column.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy())
        if column.dtype == nw.Datetime:
            raise ValueError(
                f"column {name!r} has times that {zone} skips or repeats; give it its zone first"
            )
        if column.dtype == nw.Duration:
            raise ValueError(f"column {name!r} holds durations; add the time at which they start")
        raise ValueError(
            f"column {name!r} holds {column.dtype}; convert it to times first, as to_datetime does"
        )

    def codes(self, name: Hashable) -> tuple[NDArray[np.int64], list[str]]:
        """Each row's number among the column's distinct texts, or -1 where it is empty, and those texts."""
        cells, texts = self[name].to_list(), dict[str, int]()
        is_null = np.asarray(self[name].is_null().to_numpy(), np.bool_)
        for row in np.flatnonzero(is_null).tolist():
            cells[row] = ""
        numbers = {
            cell: -1 if cell == "" else texts.setdefault(str(cell), len(texts))
            for cell in dict.fromkeys(cells)
        }
        return np.fromiter(map(numbers.__getitem__, cells), np.int64, len(cells)), list(texts)


def _unsure_of(name: Hashable) -> ValueError:
    return ValueError(
        f"cannot tell what column {name!r} holds. Name it with time= if it counts seconds or epoch times, "
        f"convert it if it spells dates, name it with value= if it holds readings, or else drop it"
    )


def _holds_numbers(column: Any) -> bool:
    return bool(column.dtype.is_numeric() or column.dtype == nw.Boolean)


def _runs_one_way(numbers: NDArray[np.float64]) -> bool:
    rises, falls = np.sum(numbers[1:] > numbers[:-1]), np.sum(numbers[1:] < numbers[:-1])
    return bool(max(rises, falls) > 4 * min(rises, falls))


def _spell_days(numbers: NDArray[np.float64]) -> bool:
    """Such as 20260301."""
    days = numbers[(numbers >= _FIRST_DAY) & (numbers <= _LAST_DAY)]
    is_a_day = (days % 1 == 0) & (days % 100 <= 31) & (days // 100 % 100 <= 12)
    return bool(is_a_day.sum() > 0.9 * np.isfinite(numbers).sum())


def _recur_as_names(codes: NDArray[np.int64]) -> bool:
    """Names come in one block each, or about equally often. Rounded readings wander, and have rare ends."""
    counts = np.bincount(codes[codes >= 0])
    return bool(np.count_nonzero(np.diff(codes)) < len(counts) or np.mean(counts > counts.max() / 5) > 0.9)


def _spells_times(column: Any) -> bool:
    if _holds_numbers(column) or column.dtype == nw.Duration:
        return False
    # A few such texts may be names or versions.
    return _count_distinct(column) >= 100 and all(map(_SPELLS_A_TIME.search, _first_texts(column)))


def _holds_decimals(column: Any) -> bool:
    """As numbers or as text. One missing id turns a whole column to floats, so those may still be whole."""
    if column.dtype.is_float():
        return bool((np.abs(np.modf(column.drop_nulls().to_numpy())[0]) > 0).any())
    return any(map(_SPELLS_A_DECIMAL.search, _first_texts(column)))


def _first_texts(column: Any) -> list[str]:
    return list(map(str, column.drop_nulls().head(100).to_list()))


def _count_distinct(column: Any) -> int:
    with suppress(Exception):  # cells such as lists cannot be counted, and are neither keys nor times
        return int(column.n_unique())
    return 1


def _plain(column: Any) -> Any:
    """narwhals knows neither the periods of pandas nor all of its zones, so those become plain times."""
    times: Any = getattr(column.to_native(), "dt", None) if column.dtype == nw.Unknown else None
    if hasattr(times, "to_timestamp"):
        return nw.from_native(times.to_timestamp(), series_only=True)
    if hasattr(times, "tz_convert"):
        return nw.from_native(times.tz_convert("UTC"), series_only=True)
    return column
