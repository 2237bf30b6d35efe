"""Tests of what a single cell holds: a number, a date, a column's name, or nothing.

Every kind of table is first turned into rows of text cells. The code in `infer/` applies these tests to many
cells, and takes a vote with `mostly` or `clearly_over`, to decide what a row or a column is.
"""

import re
import unicodedata

from cpd_flow.core.times import BadTimestamp
from cpd_flow.formats.fields.values import WORDS
from cpd_flow.formats.spelling.dates import AmbiguousDate, read_moment
from cpd_flow.formats.spelling.numbers import parse_with
from cpd_flow.formats.spelling.zones import AmbiguousZone

Row = list[str]

_EMPTY = frozenset({"", "na", "n/a", "#n/a", "null", "none", "nat", "-", "--", "---", "?", "\\n"})
_EMPTY |= {word for word, meaning in WORDS.items() if meaning is None}
_LONGEST_NUMBER = 400
_WITH_UNIT = re.compile(
    r"(?P<before>[$€£¥₹]?) ?(?P<number>[(+\u2212-]?[.,]?\d[\d.,' ]*?(?:[eE][+-]?\d+)?\)?) ?"
    r"(?P<after>(?:[^\W\d]|[°%‰$€£¥₹])(?:[^\W\d]|[°%/·*^() -]|(?<=[m^-])[1-3]|(?<=H)2(?=O)){0,15})?"
)
# What instruments write in place of a number.
_STATES = re.compile(
    r"n\.?[/ ]?[adcvm]\.?|nan|nil|err(or)?|fail(ed|ure)?|fault|invalid|bad( .+)?|missing"
    r"|no (data|value|signal)|o\.?l|ovf|ovr|ofl|(over|under)( ?(flow|range|load))?|out of .+|lo[dq]|bdl|trace"
    r"|offline|(i/o )?time ?out|hi|lo|yes|calm|eqp|undefined|inf(inity)?|(below|above|not) .+",
    re.IGNORECASE,
)
# Readings with words or signs around them, such as "ca. 3" or ">250".
_HEDGED_NUMBER = re.compile(
    r"(c|ca|circa|approx|approximately|about|around|est|max|min|over|under|(less|more|greater) than"
    r"|up to|lt|gt|err|error|usd|eur|gbp|chf|ph)\.? ?[+-]?\d.*"
    r"|.*[=<>≤≥~≈] ?[+-]?[.,]?\d.*|[^\W\d]+(: ?| )[+-]?\d+[.,]\d+\D*",
    re.IGNORECASE,
)

_TIME_WORD = re.compile(
    r"(date|time)(time|stamp)?|datum|(uhr)?zeit(stempel|punkt)?|fecha|hora|heure|horodat\w+"
    r"|tijd(stip)?|tid(spunkt)?|dato|czas|aika|дата|время|日期|时间|日時|日付|時刻|epoch|unix(time)?"
)


class StoredNumber(str):
    """The text of a number that the file stores as a number, as a workbook or Parquet does.

    Its point always marks decimals, whichever decimal mark the file's text cells use.
    """

    __slots__ = ()


def is_empty(cell: str) -> bool:
    """Whether a cell is blank, or holds a usual word for nothing, such as `N/A` or `null`."""
    return cell.strip().lower() in _EMPTY


def number_in(cell: str) -> float | None:
    """The cell as a number, trying a decimal point and then a decimal comma. None if it is no number."""
    if len(cell) > _LONGEST_NUMBER:
        return None
    number = parse_with(cell, ".")
    return parse_with(cell, ",") if number is None else number


def is_number(cell: str) -> bool:
    return number_in(cell) is not None


def split_unit(cell: str) -> tuple[str, str] | None:
    """Split a cell such as `20.4 °C` into its number and its unit. None if it has no such form."""
    if len(cell) > _LONGEST_NUMBER:
        return None
    match = _WITH_UNIT.fullmatch(unicodedata.normalize("NFKC", cell).strip())
    if match is None or not (match["before"] or match["after"]) or not is_number(match["number"]):
        return None
    return match["number"], match["before"] + (match["after"] or "")


def switch_in(cell: str) -> float | None:
    """1 for on or true, 0 for off or false, and None for anything else."""
    return WORDS.get(cell.strip().lower())


def is_reading(cell: str) -> bool:
    """Whether it is a number, with or without a unit, or a switch's state."""
    return is_number(cell) or split_unit(cell) is not None or switch_in(cell) is not None


def is_date(cell: str) -> bool:
    """Whether a cell is a date, even one such as 01/02/03 whose order or zone is still unknown."""
    if not any(map(str.isdigit, cell[:100])) or is_number(cell):
        return False
    try:
        read_moment(cell, None)
    except BadTimestamp as error:
        return isinstance(error, AmbiguousDate | AmbiguousZone)
    return True


def is_name(cell: str) -> bool:
    """Whether a cell could be a column's name.

    Names appear in events and messages, so anything that might be a reading is not accepted as one.

    >>> [is_name(cell) for cell in ("PM2.5", "Sensor 1", ">250", "12 °C", "ca. 3", "ERR")]
    [True, True, False, False, False, False]
    """
    text = unicodedata.normalize("NFKC", cell[:_LONGEST_NUMBER]).strip()
    if is_empty(text) or switch_in(text) is not None or re.fullmatch(r"#[A-Z/0]+[!?]", text):
        return False
    text = re.sub(r"^[\W_]+", "", text[1:-1] if text[0] + text[-1] in ("()", "[]") else text)
    if not text or text[0].isdigit() or is_date(text):
        return False
    return not (_STATES.fullmatch(text) or _HEDGED_NUMBER.fullmatch(text))


def mostly(found: list[bool]) -> bool:
    return 2 * sum(found) > len(found)


def clearly_over(found: list[bool], share: float) -> bool | None:
    """Whether more than `share` of the items are true, or None if that hangs on a single item.

    Use it for a vote among readings, and stop with an error on None. Then no single reading can switch the
    file from one interpretation to another.

    >>> [clearly_over([True] * count + [False] * (5 - count), 1 / 2) for count in (2, 3, 4)]
    [False, None, True]
    """
    excess = sum(found) - share * len(found)
    return None if 0 < excess <= 1 else excess > 0


def fold(label: str) -> str:
    """A name in the form used for comparing: letter case, spacing and the encoding of accents are ignored."""
    return re.sub(r"[\s_#\ufeff-]+", " ", unicodedata.normalize("NFKC", label[:1000])).strip().casefold()


def words_of(label: str) -> list[str]:
    """The words of a column's name, in lower case.

    >>> words_of("sensorId"), words_of("Time (UTC)")
    (['sensor', 'id'], ['time', 'utc'])
    """
    return re.findall(r"[^\W_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label[:1000])))


def names_a_time(label: str) -> bool:
    """Whether a column's name has a word for a date or a time, in one of several languages."""
    return any(_TIME_WORD.fullmatch(word) for word in words_of(label))
