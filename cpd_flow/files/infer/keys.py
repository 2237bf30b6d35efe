"""Finds the key columns, which say what sensor a row belongs to.

A missed key would mix several sensors into one series, and their differences would look like changes. There
are two kinds of evidence: a column's name, such as `device_id`, and timestamps that repeat until the rows are
split by that column.
"""

import re
from dataclasses import dataclass
from operator import itemgetter

from cpd_flow.files.cells import Row, fold, is_date, is_name, is_number, mostly, split_unit, words_of
from cpd_flow.files.infer.first_rows import FirstRows
from cpd_flow.files.job import Job
from cpd_flow.files.lookahead import FAR
from cpd_flow.files.request import InputError
from cpd_flow.files.row_time import Repeated, RowTime
from cpd_flow.formats.spelling.dates import is_clock

KEY_NAMES = ("key", "sensor", "sensor id", "device", "device id")  # taken even where they never vary
# These match a column's name with its spaces removed. A key joins its columns in this order: the sensor,
# names that only sometimes mean a sensor, and the quantity that is measured.
_SENSOR = re.compile(
    r"(sensor|device|dev|entity|station|stations|site|tag|node|meter|machine|asset|logger|probe|series|statistic)"
    r"(id|name|no|number|code|eui|key|path)?|key|serial(no|number)?|mac(address)?|host(name)?|topic|messstelle"
)
_PERHAPS_SENSOR = re.compile(r"id|name|location|room|channel|ch|point|item|source|instance")
_QUANTITY = re.compile(r"(measurement|field|metric|parameter|variable|quantity|signal)(id|name|code|type)?")


@dataclass(frozen=True)
class Keys:
    """The key columns.

    `fixed` holds the columns that are named like keys but had a single value throughout the sample, each with
    that value. If one changes further on, another series has begun, and reading stops to ask for --key.
    """

    columns: tuple[int, ...]
    fixed: dict[int, str]


def named_keys(job: Job, sample: FirstRows, taken: set[int]) -> list[int]:
    """The columns that --key names, or else the first one with a name from `KEY_NAMES`."""
    if job.request.key:
        return list(dict.fromkeys(sample.find(label) for label in job.request.key))
    folded = [fold(name) for name in sample.header]
    usual = [folded.index(name) for name in KEY_NAMES if name in folded]
    return [column for column in usual if column not in taken and sample.cells(column)][:1]


def find_keys(
    job: Job, sample: FirstRows, chosen: list[int], row_time: RowTime | None, taken: set[int]
) -> Keys:
    """Add to the `chosen` keys any that the sample clearly needs.

    Raises `InputError` if it is unclear which.
    """
    free = [column for column in sample.columns if column not in taken and column not in chosen]
    sensors, perhaps, quantities = (
        _called(sample, free, names) for names in (_SENSOR, _PERHAPS_SENSOR, _QUANTITY)
    )
    texts = [column for column in free if column not in sample.numeric and _holds_names(sample, column)]
    texts += [column for column in free if column in sample.tags and column in sample.numeric]
    whole = [
        c for c in free if c in sample.numeric and all(cell.strip().isdigit() for cell in sample.cells(c))
    ]
    rows = (
        sample.fetch_large_sample(FAR)
        if (sensors or perhaps or quantities or texts or whole) and not job.live
        else sample.rows
    )
    groups = _Groups(rows, row_time)

    chosen, watched = list(chosen), []
    if not job.request.key:
        watched = quantities if chosen else sensors + quantities
        for column in [*([] if chosen else sensors), *perhaps, *quantities]:
            # A column such as `name` or `room` also varies when one sensor is renamed or moved, so it must be
            # seen to separate sensors.
            varies = groups.splits(chosen, column) and (
                column not in perhaps or groups.tells_apart(chosen, column)
            )
            if varies or (job.request.join and column not in perhaps):  # it may differ in the next file
                chosen.append(column)

    others = [c for c in dict.fromkeys(sensors + perhaps + quantities + texts) if groups.recurs(chosen, c)]
    if others and groups.overlap(chosen) > max(2, len(rows) / 10):
        chosen += _that_ends_overlap(job, sample, groups, chosen, others)
    for column in others:
        if groups.splits(chosen, column) and (column in quantities or groups.alternates(chosen, column)):
            job.note(f"if {sample.mention(column)} tells series apart, add it with --key")
    _refuse_a_key_of_numbers(job, sample, groups, chosen, whole)
    possible = [c for c in dict.fromkeys(sensors + perhaps + quantities + texts + whole) if c not in chosen]
    job.possible_keys = [
        sample.mention(c) for c in possible if 4 * len(set(sample.cells(c))) <= len(sample.rows)
    ]
    job.summary.append("key " + " + ".join(map(sample.mention, chosen)) if chosen else "no key")
    fixed = {column: rows[0][column] for column in watched if rows and column not in chosen}
    return Keys(tuple(chosen), {c: cell for c, cell in fixed.items() if all(row[c] == cell for row in rows)})


def _refuse_a_key_of_numbers(
    job: Job, sample: FirstRows, groups: "_Groups", chosen: list[int], whole: list[int]
) -> None:
    """Ask for `--key` where whole numbers tell series apart. They may be readings, so we never guess."""
    candidates = [column for column in whole if groups.recurs(chosen, column)]
    if candidates and (overlap := groups.overlap(chosen)) > max(2, groups.size / 4):
        for column in candidates:
            if groups.overlap([*chosen, column]) <= overlap / 50:
                flags = " ".join(f"--key {sample.mention(key)}" for key in (*chosen, column))
                raise InputError(
                    f"{job.name}: timestamps repeat or restart, so it holds several series; give {flags}"
                )


def another_series(job: Job, sample: FirstRows, keys: Keys, column: int, line: int) -> InputError:
    """The error for a column of `Keys.fixed` that has changed at `line`."""
    flags = " ".join(f"--key {sample.mention(key)}" for key in (*keys.columns, column))
    return InputError(
        f"{job.location(line)}: {sample.mention(column)} changes here, so another series begins; give {flags}"
    )


def _called(sample: FirstRows, free: list[int], names: re.Pattern[str]) -> list[int]:
    """The `free` columns whose names match `names`.

    Keys are published, so a numeric column counts only if it holds whole numbers and is named like an id.
    """

    def fits(column: int) -> bool:
        name = sample.header[column] if sample.noun == "column" else sample.header[column].rpartition(".")[2]
        if not names.fullmatch("".join(words_of(name))):
            return False
        cells = [cell.strip() for cell in sample.cells(column)]
        if column in sample.numeric:
            by_number = (
                names is _SENSOR or name.casefold() in ("id", "channel", "ch") or len(words_of(name)) > 1
            )
            return by_number and all(map(str.isdigit, cells))
        return bool(cells)

    return list(filter(fits, free))


def _holds_names(sample: FirstRows, column: int) -> bool:
    """Whether a column's cells look like sensors' names, and not like numbers, dates or readings."""
    cells = sample.cells(column)[:20]
    other = [is_number(c) or is_date(c) or is_clock(c) or bool(split_unit(c)) for c in cells]
    return not any(other) and mostly([is_name(cell) or cell.strip()[0].isdigit() for cell in cells])


def _that_ends_overlap(
    job: Job, sample: FirstRows, groups: "_Groups", chosen: list[int], others: list[int]
) -> list[int]:
    """Find a column among `others` that, as a key, stops the timestamps from repeating within a series.

    Returns it in a list, which is empty if no columns would help. Raises `InputError` if the user has to
    choose: several columns would do, several are needed, or --key was given without it.
    """
    little = groups.overlap(chosen) / 10
    enough = [column for column in others if groups.overlap([*chosen, column]) <= little]
    alike = enough and not any(groups.splits([*chosen, enough[0]], column) for column in enough)
    if (
        alike
        and not job.request.key
        and groups.count([*chosen, enough[0]]) == groups.count([*chosen, enough[-1]])
    ):
        return enough[:1]
    if enough or groups.overlap(chosen + others) <= little:
        names = ", ".join(map(sample.mention, enough or others))
        beside = f", beside {' and '.join(map(sample.mention, chosen))}" if chosen else ""
        raise InputError(
            f"{job.name}: timestamps repeat or restart within a series, so it holds several; give --key for "
            f"each {sample.noun} that tells them apart{beside} (the candidates are {names})"
        )
    return []


class _Groups:
    """Tries out choices of key columns, to see how they would divide the sample into series."""

    def __init__(self, rows: list[Row], row_time: RowTime | None) -> None:
        self._rows, self._row_time, self.size = rows, row_time, len(rows)
        self._times: list[float | None] = []

    def _keys(self, columns: list[int]) -> list[object]:
        return list(map(itemgetter(*columns), self._rows)) if columns else [None] * len(self._rows)

    def count(self, columns: list[int]) -> int:
        """How many series these key columns give. Rows with an empty key cell, such as a footer, do not
        count.
        """
        keys = set(self._keys(columns))
        return sum(all(key) if isinstance(key, tuple) else key != "" for key in keys)

    def splits(self, chosen: list[int], column: int) -> bool:
        """Whether adding `column` to the keys gives more series."""
        return self.count([*chosen, column]) > self.count(chosen)

    def recurs(self, chosen: list[int], column: int) -> bool:
        """Whether `column` gives more series, of three rows or more on average. A row number does not."""
        return self.count(chosen) < self.count([*chosen, column]) <= len(self._rows) / 3

    def alternates(self, chosen: list[int], column: int) -> bool:
        """Whether `column` keeps changing within a series, as it does when sensors report in turn."""
        latest: dict[object, str] = {}
        changes = 0
        for key, row in zip(self._keys(chosen), self._rows, strict=True):
            changes += latest.get(key, row[column]) != row[column]
            latest[key] = row[column]
        return changes > len(self._rows) / 3

    def tells_apart(self, chosen: list[int], column: int) -> bool:
        """Whether `column` separates sensors that report over the same period."""
        if not self.recurs(chosen, column):
            return False
        overlap = self.overlap(chosen)
        lessens = overlap > len(self._rows) / 10 and self.overlap([*chosen, column]) < 0.9 * overlap
        return lessens or self.alternates(chosen, column)

    def overlap(self, columns: list[int]) -> int:
        """How many rows fall within the time that their series has already covered."""
        if self._row_time is None:
            return 0
        self._times = self._times or list(map(self._row_time.seconds_if_sound, self._rows))
        spans: dict[object, tuple[float, float]] = {}
        count = 0
        for key, time in zip(self._keys(columns), self._times, strict=True):
            if time is not None and type(time) is not Repeated:
                first, last = spans.get(key, (time, time))
                count += key in spans and first <= time <= last
                spans[key] = min(first, time), max(last, time)
        return count
