"""Finding the columns that tell one series from another, where the user has not named them all."""

import re
from dataclasses import dataclass
from operator import itemgetter

from cpd_flow.files.cells import Row, fold, is_date, is_name, is_number, mostly, split_unit, words_of
from cpd_flow.files.infer.first_rows import FirstRows
from cpd_flow.files.job import Job
from cpd_flow.files.request import InputError
from cpd_flow.files.row_time import Repeated, RowTime
from cpd_flow.formats.spelling.dates import is_clock

KEY_NAMES = ("key", "sensor", "sensor id", "device", "device id")  # taken even where they never vary
# Names with their spaces taken out, in the order in which their columns are joined.
_SENSOR = re.compile(
    r"(sensor|device|dev|entity|station|stations|site|tag|node|meter|machine|asset|logger|probe|series|statistic)"
    r"(id|name|no|number|code|eui|key|path)?|key|serial(no|number)?|mac(address)?|host(name)?|topic|messstelle"
)
_PERHAPS_SENSOR = re.compile(r"id|name|location|room|channel|ch|point|item|source|instance")
_QUANTITY = re.compile(r"(measurement|field|metric|parameter|variable|quantity|signal)(id|name|code|type)?")


@dataclass(frozen=True)
class Keys:
    """`fixed` has the columns that would be keys if they varied, and the one cell seen in each so far."""

    columns: tuple[int, ...]
    fixed: dict[int, str]


def named_keys(job: Job, sample: FirstRows, taken: set[int]) -> list[int]:
    if job.request.keys:
        return list(dict.fromkeys(sample.find(label) for label in job.request.keys))
    folded = [fold(name) for name in sample.header]
    usual = [folded.index(name) for name in KEY_NAMES if name in folded]
    return [column for column in usual if column not in taken and sample.cells(column)][:1]


def find_keys(job: Job, sample: FirstRows, chosen: list[int], clock: RowTime | None, taken: set[int]) -> Keys:
    """Add the obvious keys to those `chosen`. Where there are several to choose from, name them and stop."""
    free = [column for column in sample.columns if column not in taken and column not in chosen]
    sensors, perhaps, quantities = (
        _called(sample, free, names) for names in (_SENSOR, _PERHAPS_SENSOR, _QUANTITY)
    )
    texts = [column for column in free if column not in sample.numeric and _holds_names(sample, column)]
    rows = sample.far() if (sensors or perhaps or quantities or texts) and not job.live else sample.rows
    groups = _Groups(rows, clock)

    chosen, watched = list(chosen), []
    if not job.request.keys:
        watched = quantities if chosen else sensors + quantities
        for column in [*([] if chosen else sensors), *perhaps, *quantities]:
            # A sensor can be renamed or moved, so some columns need more to go on than that they vary.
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
            job.note(f"if {sample.call(column)} tells series apart, add it with --key")
    whole = [
        c for c in free if c in sample.numeric and all(cell.strip().isdigit() for cell in sample.cells(c))
    ]
    possible = [c for c in dict.fromkeys(sensors + perhaps + quantities + texts + whole) if c not in chosen]
    job.possible_keys = [
        sample.call(c) for c in possible if 4 * len(set(sample.cells(c))) <= len(sample.rows)
    ]
    job.taken.append("key " + " + ".join(map(sample.call, chosen)) if chosen else "no key")
    fixed = {column: rows[0][column] for column in watched if rows and column not in chosen}
    return Keys(tuple(chosen), {c: cell for c, cell in fixed.items() if all(row[c] == cell for row in rows)})


def another_series(job: Job, sample: FirstRows, keys: Keys, column: int, line: int) -> InputError:
    flags = " ".join(f"--key {sample.call(key)}" for key in (*keys.columns, column))
    return InputError(
        f"{job.place(line)}: {sample.call(column)} changes here, so another series begins; give {flags}"
    )


def _called(sample: FirstRows, free: list[int], names: re.Pattern[str]) -> list[int]:
    """Keys are published, so a column of measurements is never one, whatever it is called."""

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
    cells = sample.cells(column)[:20]
    other = [is_number(c) or is_date(c) or is_clock(c) or bool(split_unit(c)) for c in cells]
    return not any(other) and mostly([is_name(cell) or cell.strip()[0].isdigit() for cell in cells])


def _that_ends_overlap(
    job: Job, sample: FirstRows, groups: "_Groups", chosen: list[int], others: list[int]
) -> list[int]:
    """The one column that gives each series its own times. If it is not plain which, the user must say."""
    little = groups.overlap(chosen) / 10
    enough = [column for column in others if groups.overlap([*chosen, column]) <= little]
    alike = enough and not any(groups.splits([*chosen, enough[0]], column) for column in enough)
    if (
        alike
        and not job.request.keys
        and groups.count([*chosen, enough[0]]) == groups.count([*chosen, enough[-1]])
    ):
        return enough[:1]
    if enough or groups.overlap(chosen + others) <= little:
        names = ", ".join(map(sample.call, enough or others))
        beside = f", beside {' and '.join(map(sample.call, chosen))}" if chosen else ""
        raise InputError(
            f"{job.name}: timestamps repeat or restart within a series, so it holds several; give --key for "
            f"each {sample.noun} that tells them apart{beside} (the candidates are {names})"
        )
    return []


class _Groups:
    """How the first rows would fall into series, under some choice of key columns."""

    def __init__(self, rows: list[Row], clock: RowTime | None) -> None:
        self._rows, self._clock = rows, clock
        self._times: list[float | None] = []

    def _keys(self, columns: list[int]) -> list[object]:
        return list(map(itemgetter(*columns), self._rows)) if columns else [None] * len(self._rows)

    def count(self, columns: list[int]) -> int:
        """Rows with an empty cell, such as those of a footer, make no series."""
        keys = set(self._keys(columns))
        return sum(all(key) if isinstance(key, tuple) else key != "" for key in keys)

    def splits(self, chosen: list[int], column: int) -> bool:
        return self.count([*chosen, column]) > self.count(chosen)

    def recurs(self, chosen: list[int], column: int) -> bool:
        """Whether it splits them into series of some length, as a row's own number or remark does not."""
        return self.count(chosen) < self.count([*chosen, column]) <= len(self._rows) / 3

    def alternates(self, chosen: list[int], column: int) -> bool:
        """Whether it changes at most rows of a series, as the names of sensors that take turns do."""
        latest: dict[object, str] = {}
        changes = 0
        for key, row in zip(self._keys(chosen), self._rows, strict=True):
            changes += latest.get(key, row[column]) != row[column]
            latest[key] = row[column]
        return changes > len(self._rows) / 3

    def tells_apart(self, chosen: list[int], column: int) -> bool:
        if not self.recurs(chosen, column):
            return False
        overlap = self.overlap(chosen)
        lessens = overlap > len(self._rows) / 10 and self.overlap([*chosen, column]) < 0.9 * overlap
        return lessens or self.alternates(chosen, column)

    def overlap(self, columns: list[int]) -> int:
        """How many rows fall within the time that their series has already covered."""
        if self._clock is None:
            return 0
        self._times = self._times or list(map(self._clock.seconds_if_sound, self._rows))
        spans: dict[object, tuple[float, float]] = {}
        count = 0
        for key, time in zip(self._keys(columns), self._times, strict=True):
            if time is not None and type(time) is not Repeated:
                first, last = spans.get(key, (time, time))
                count += key in spans and first <= time <= last
                spans[key] = min(first, time), max(last, time)
        return count
