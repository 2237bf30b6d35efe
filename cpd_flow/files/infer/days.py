"""Recognises the columns that give a row's date, in the many forms that loggers write.

A date may be text, an epoch number, .NET ticks, a spreadsheet's count of days, bare digits such as 250314, or
separate columns for the year, month and day. Start at `days_in`. `time_columns.py` chooses among what it
yields, and adds the time of day and the zone.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta, tzinfo
from functools import partial
from itertools import pairwise

from cpd_flow.core.times import BadTimestamp
from cpd_flow.files.cells import Row, fold, is_date, mostly, names_a_time, number_in, words_of
from cpd_flow.files.infer.date_order import find_date_order
from cpd_flow.files.infer.first_rows import FirstRows
from cpd_flow.files.job import Job
from cpd_flow.files.row_time import Day
from cpd_flow.formats.spelling.dates import is_clock, read_moment

TIME_NAMES = ("timestamp", "datetime", "date time", "time", "date", "ts")  # in order of preference
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first", None: ""}
_FIRST_LIKELY_EPOCH = 1e8  # 1973
_RECENT_EPOCHS = [(9e8 * unit, 2.6e9 * unit) for unit in (1, 1e3, 1e6, 1e9)]  # 1998 to 2052
# Counts of 100 ns: the year from which each counts, and the range of recent dates.
_TICKS = {".NET ticks": (1, 6.3e17, 6.5e17), "Windows file times": (1601, 1.25e17, 1.43e17)}
# By the number of digits, how to put the marks back into a date such as 250314.
_DIGITS = {6: "{}{}/{}{}/{}{}", 8: "{}{}/{}{}/{}{}{}{}", 10: "{}{}/{}{}/{}{} {}{}:{}{}"}
_DIGITS[12] = _DIGITS[10] + ":{}{}"
_DATE_WORDS = {"date", "datum", "fecha", "dato", "yymmdd", "ddmmyy", "ddmmyyyy"}
_DAY_ZERO = datetime(1899, 12, 30)  # the day from which spreadsheets count
_DAY_COUNTS = (25_569, 62_000)  # 1970 to 2069
# By the number of decimals in a count of days, the seconds to which its time is rounded.
_STEP_BY_DECIMALS = (60, 60, 60, 60, 10, 1, 1, 0.01, 0.001)
# Names of columns that are never guessed to be times. A meter's running total can look like an epoch, and
# taking it for one would publish the readings.
_NOT_A_TIME = re.compile(
    r"value|reading|total\w*|count\w*|sum|energy|[kmg]?wh|bytes|octets|volume|meter|pulses|id|serial|seq\w*|hz|freq\w*"
)
_ELAPSED = {"s", "sec", "secs", "seconds", "ms", "millis", "elapsed", "uptime"}
_PART_NAMES = (
    {"year", "yr", "yy", "yyyy", "jahr", "année", "annee", "año", "ano", "anno", "jaar", "år"},
    {"month", "mo", "mon", "mm", "monat", "mois", "mes", "mês", "mese", "maand"},
    {"day", "dy", "dd", "da", "tag", "jour", "día", "dia", "giorno", "dag"},
)
# These match the end of a period such as 07:00 - 07:15. Without the spaces, it could also be a UTC offset.
_END = r"\d\d?:\d\d(?::\d\d)?(?![\d:])"
_SURE_END = re.compile(
    rf"(?<=:\d\d)(?: - | ?(?:[–—~]|to|bis) ?){_END}|(?<=[AP]M) ?(?:[-–—~]|to) ?{_END} ?[AP]M"
)
_END_OR_OFFSET = re.compile(r"(?<![\d:])((\d\d?:\d\d)(?::\d\d)?) ?- ?(\d\d?:\d\d)(?::\d\d)?(?![\d:])")
_MAX_OFFSETS = 2
_DAY_OF_YEAR = {"doy", "jday", "julian day", "day of year", "yday"}


def days_in(
    job: Job, sample: FirstRows, available: list[int], asked: bool, home: tzinfo | None
) -> Iterator[Day]:
    """Yield each way in which the `available` columns give a date, the likeliest first."""

    def rank(column: int) -> tuple[int, ...]:
        name, cells = fold(sample.header[column]), sample.cells(column)
        known = TIME_NAMES.index(name) if name in TIME_NAMES else len(TIME_NAMES)
        # 10.11.12 may be a date or a clock. Of two such columns, the date is the one that changes less.
        as_clock = len(set(cells)) if name != "date" and cells and all(map(is_clock, cells)) else 0
        unnamed = not names_a_time(sample.header[column])
        return as_clock, known, len(set(cells)) < 2, column in sample.numeric, unnamed

    if asked and (parts := _parts(sample, available, asked)):
        yield parts
    for column in available if asked else sorted(available, key=rank):
        if column in sample.numeric:
            day = _from_numbers(job, sample, column, asked)
        else:
            day = _from_text(job, sample, column, asked, home)
        if day is not None:
            yield day
    if not asked and (parts := _parts(sample, available, asked)):
        yield parts


def plain_seconds(column: int, description: str) -> Day:
    """Read a column as epoch numbers. `description` describes that to the user."""
    return Day((column,), lambda row: _number(row[column]), description)


def runs_one_way(numbers: list[float]) -> bool:
    """Whether they nearly always rise, or nearly always fall, as the times of a log do."""
    steps = [later > earlier for earlier, later in pairwise(numbers) if later != earlier]
    return bool(steps) and not 0.1 * len(steps) < sum(steps) < 0.9 * len(steps)


def start_of_periods(sample: FirstRows, column: int) -> Callable[[str], str]:
    """A function that cuts a column's periods, such as 07:00-07:15, down to their starts.

    That example could also be 07:00 in a zone 7:15 behind UTC. It is taken for a period if the column has
    more different endings than a zone has offsets, and nearly all the periods have the same length.
    """
    cells = [row[column][:100] for row in sample.rows if row[column].count(":") > 1]
    pairs = [match.group(2, 3) for match in map(_END_OR_OFFSET.search, cells) if match]
    lengths = Counter((_minutes(end) - _minutes(start)) % 1440 for start, end in pairs)
    if len({end for _, end in pairs}) > _MAX_OFFSETS and max(lengths.values()) > 0.8 * len(pairs):
        return partial(_END_OR_OFFSET.sub, r"\1", count=1)
    return partial(_SURE_END.sub, "", count=1) if any(map(_SURE_END.search, cells)) else str


def _minutes(clock: str) -> int:
    return 60 * int(clock[:-3]) + int(clock[-2:])


def _from_text(job: Job, sample: FirstRows, column: int, asked: bool, home: tzinfo | None) -> Day | None:
    """How to read a column of text as dates, or None if it does not hold dates."""
    start_of = start_of_periods(sample, column)
    dates = [is_date(start_of(cell)) for cell in sample.cells(column)[:20]]
    if not (any(dates) if asked or fold(sample.header[column]) in TIME_NAMES else mostly(dates)):
        return None
    clocks = [cell for cell in sample.cells(column) if is_clock(cell)]
    if len(clocks) > 0.9 * len(sample.cells(column)) > sum(map(is_date, clocks)):
        return None
    order = find_date_order(job, sample, column, start_of)
    return Day((column,), lambda row: read_moment(start_of(row[column]), order, home), _ORDERS[order])


def _from_numbers(job: Job, sample: FirstRows, column: int, asked: bool) -> Day | None:
    """How to read a column of numbers as dates, or None if they are not dates.

    Unless the user or its name says that it is a time, the column must steadily rise or fall.
    """
    name = sample.header[column]
    words = words_of(name)
    named = asked or fold(name) in TIME_NAMES or names_a_time(name)
    first = [number for cell in sample.cells(column) if (number := number_in(cell)) is not None]
    if not any(number >= _DAY_COUNTS[0] for number in first):
        return None
    cells = [row[column].strip() for row in sample.rows if number_in(row[column]) is not None]
    numbers = [_number(cell) for cell in cells]
    if not named and (any(map(_NOT_A_TIME.fullmatch, words)) or not runs_one_way(numbers)):
        return None

    if all(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([01]\d|2[0-4])", cell) for cell in cells):
        return Day((column,), lambda row: read_moment(row[column].strip() + "00", None), "year to hour")
    if sum(map(_is_compact, cells)) > 0.9 * len(cells):
        return Day((column,), lambda row: _compact(row[column]))
    if named and (day := _from_digits(job, sample, column, cells)):
        return day
    for description, (year, minimum, maximum) in _TICKS.items():
        if named and mostly([minimum < number < maximum for number in numbers]):
            return _from_ticks(column, year, description)
    recent = mostly([any(low < number < high for low, high in _RECENT_EPOCHS) for number in numbers])
    if recent or ((asked or fold(name) in TIME_NAMES) and max(numbers) >= _FIRST_LIKELY_EPOCH):
        if not recent and mostly([_RECENT_EPOCHS[0][1] <= number < 1e11 for number in numbers]):
            job.note(
                f"the times in {sample.mention(column)} are past 2050; "
                f"do they count from 1970, as was assumed?"
            )
        return plain_seconds(column, "epoch")
    if _are_day_counts(numbers, words, named):
        decimals = max(map(_decimals, cells))
        return Day((column,), lambda row: _from_day_count(row[column], decimals), "spreadsheet day counts")
    return None


def _from_ticks(column: int, year: int, description: str) -> Day:
    # Windows file times are UTC, and .NET ticks have no zone.
    zero = datetime(year, 1, 1, tzinfo=UTC if year == 1601 else None)
    return Day((column,), lambda row: zero + timedelta(microseconds=whole(row[column]) // 10), description)


def _from_digits(job: Job, sample: FirstRows, column: int, cells: list[str]) -> Day | None:
    """Recognise dates of bare digits that do not start with a four-digit year, such as 250314 or 14032025."""
    width = max(map(len, cells))
    width += width % 2  # a leading zero may be lost
    if width not in _DIGITS or not all(map(str.isdecimal, cells)):
        return None
    if width < 10 and not _DATE_WORDS & set(words_of(sample.header[column])):
        return None
    if width == 10 and (len(set(cells)) < 30 or len({cell[:-2] for cell in cells}) < 2):
        return None  # a few epochs can look like dates by chance

    def spell(cell: str) -> str:
        return _DIGITS[width].format(*cell.strip().zfill(width))

    if sum(is_date(spell(cell)) for cell in cells) < 0.99 * len(cells):
        return None
    order = find_date_order(job, sample, column, spell)
    return Day((column,), lambda row: read_moment(spell(row[column]), order), _ORDERS[order])


def _number(cell: str) -> float:
    number = float(cell) if cell.isdigit() else number_in(cell)
    if number is None:
        return _seconds_of(read_moment(cell, None))
    return number


def _seconds_of(moment: datetime | float) -> float:
    """Convert a written date that turns up in a column of epochs.

    It is accepted only if it states its zone.
    """
    if isinstance(moment, datetime) and moment.tzinfo is not None:
        return moment.timestamp()
    raise BadTimestamp


def _compact(cell: str) -> datetime:
    """Read a date such as 20250314 or 202503140600. Raises `BadTimestamp` for anything else."""
    moment = read_moment(cell.strip().removesuffix(".0"), None)
    if not isinstance(moment, datetime):
        raise BadTimestamp
    return moment


def _is_compact(cell: str) -> bool:
    try:
        _compact(cell)
    except BadTimestamp:
        return False
    return True


def _are_day_counts(numbers: list[float], words: list[str], named: bool) -> bool:
    """Whether numbers such as 45730.25 are a spreadsheet's dates.

    `words` are those of the column's name, and `named` says whether the column is known to be a time. If it
    is not, the numbers must advance by a constant whole number of minutes.
    """
    if not all(_DAY_COUNTS[0] <= number <= _DAY_COUNTS[1] for number in numbers) or _ELAPSED & set(words):
        return False
    whole = all(number.is_integer() for number in numbers)
    steps = [abs(later - earlier) for earlier, later in pairwise(numbers) if later != earlier]
    if named:  # under a bare "time", steps of a tenth or of one are likelier to be seconds since midnight
        return words not in (["time"], ["t"], []) or (not whole and not mostly([_is_round(s) for s in steps]))
    minutes = {round(step * 1440, 1) for step in steps}
    return not whole and len(steps) > 10 and len(minutes) == 1 and minutes.pop().is_integer()


def _is_round(step: float) -> bool:
    return round(step, 7) in (0.001, 0.01, 0.02, 0.05, 0.1, 0.2, 1.0)


def _decimals(cell: str) -> int:
    fraction = re.search(r"[.,](\d+)\s*$", cell)
    return len(fraction[1]) if fraction else 0


def _from_day_count(cell: str, usual_decimals: int) -> datetime:
    """Convert a spreadsheet's count of days, rounded to the precision of its digits.

    For example, 45730.256944 gives 06:10:00, and not 06:09:59.96.
    """
    days = number_in(cell)
    if days is None or days < _DAY_COUNTS[0]:
        raise BadTimestamp
    step = _STEP_BY_DECIMALS[min(8, max(usual_decimals, _decimals(cell)))]
    return _DAY_ZERO + timedelta(days=days // 1, seconds=round(days % 1 * 86_400 / step) * step)


def whole_numbers(sample: FirstRows, column: int, minimum: int, maximum: int) -> bool:
    """Whether nearly all of a column's cells are whole numbers in a range."""
    if column not in sample.numeric:
        return False
    numbers = [number_in(cell) for cell in sample.cells(column)]
    return sum(n is not None and n.is_integer() and minimum <= n <= maximum for n in numbers) > 0.9 * len(
        numbers
    )


def _parts(sample: FirstRows, available: list[int], asked: bool) -> Day | None:
    """Recognise a year, a month and a day in separate columns, or a year and a day of the year."""
    names = {column: fold(sample.header[column]) for column in available}
    year, month, day = (next((c for c in available if names[c] in known), None) for known in _PART_NAMES)
    if year is not None and month is not None and day is not None:
        candidates = [(year, month, day)]
    else:
        candidates = [
            (available[at], available[at + 1], available[at + 2]) for at in range(len(available) - 2)
        ]
        candidates += [(year, month, day) for day, month, year in candidates]
        candidates = [
            parts for parts in candidates if whole_numbers(sample, parts[0], 0 if asked else 1900, 2100)
        ]
    for parts in candidates:
        if whole_numbers(sample, parts[1], 1, 12) and whole_numbers(sample, parts[2], 1, 31):
            return _year_month_day(*parts)
    number = next((column for column in available if names[column] in _DAY_OF_YEAR), None)
    if year is not None and number is not None and whole_numbers(sample, number, 1, 366):
        return Day((year, number), lambda row: _date(row[year], "1", "1") + timedelta(whole(row[number]) - 1))
    return None


def _year_month_day(year: int, month: int, day: int) -> Day:
    def read(row: Row) -> datetime:
        return _date(row[year], row[month], row[day])

    return Day((year, month, day), read)


def _date(year: str, month: str, day: str) -> datetime:
    number = whole(year)
    century = 0 if number > 99 else 2000 if number < 69 else 1900
    return datetime(century + number, whole(month), whole(day))


def whole(cell: str) -> int:
    """Raises `ValueError` for anything but a whole number."""
    return int(cell.strip().removesuffix(".0"))
