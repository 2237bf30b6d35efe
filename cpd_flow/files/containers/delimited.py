"""Splits CSV and similar text into rows of cells, and works out the separator if none is given.

`csv.Sniffer` is not used, since titles, comments and decimal commas mislead it. Each candidate is tried on
the later lines of a sample instead, which are past any titles.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, dropwhile

from cpd_flow.files.cells import Row, is_number, is_reading, mostly, split_unit
from cpd_flow.files.containers.opening import LONGEST_LINE, Lines
from cpd_flow.files.infer.layout import Numbered, end_of_prose, is_comment, is_unit
from cpd_flow.files.job import Job
from cpd_flow.files.lookahead import FAR, NEAR
from cpd_flow.files.request import InputError, NoReadings

MAX_COLUMNS = 20_000
_SEPARATORS = ("\t", ";", "|", ",", " ")  # in order of preference: the last two also occur inside cells
# The separator of a file with a single column: a control character that text does not contain.
_ONE_COLUMN = "\x1f"
# Cells written as ="007" or '007', to stop a spreadsheet from converting them.
_GUARDED = re.compile(r"""^(?:="(.*)"|'(.*)')$""")
# How many of the last opening comments are kept, since they may hold the header or name the zone.
_COMMENTS_KEPT = 200

csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE))


def delimited_rows(job: Job, lines: Lines) -> tuple[Iterator[Numbered], str]:
    """The rows, each with the number of the line on which it starts, and the separator that was used."""
    skipped = _skip_long_comments(lines)
    if skipped:
        job.skip("comment", 1, skipped)
    first = lines.peek(NEAR + _COMMENTS_KEPT)
    if not any(line.strip() for line in first):
        raise NoReadings(f"{job.name} is empty")
    declared = re.fullmatch(r'"?sep=(.)"?\s*', first[0])
    look = first[0] + "".join(one for one in _SEPARATORS if one in first[len(first) // 2])
    known = job.request.separator or (declared[1] if declared else job.separators.get(look))
    separator, guessed = known or _separator(job, first), not known
    if guessed and len(first) > NEAR and not any(_has_a_reading(line, separator) for line in first[-20:]):
        separator = _separator(job, lines.peek(FAR))  # the sample was all title, so look further
    if job.request.join and separator != " " and separator in first[0]:
        job.separators[look] = separator
    return _rows(job, lines, separator, skipped), separator


def _has_a_reading(line: str, separator: str) -> bool:
    return any(map(is_reading, _alone(line, separator)))


def _skip_long_comments(lines: Lines) -> int:
    """Consume all but the end of a long opening block of comments. Returns how many lines were consumed."""
    skipped, rest = 0, iter(lines)
    while True:
        first = lines.peek(NEAR)
        length = len(first) - len(list(dropwhile(lambda line: is_comment(line) or not line.strip(), first)))
        if length <= _COMMENTS_KEPT:
            return skipped
        for _ in range(length - _COMMENTS_KEPT):
            next(rest)
        skipped += length - _COMMENTS_KEPT


def _reader(lines: Iterable[str], separator: str, strict: bool = False) -> Iterator[Row]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _alone(line: str, separator: str) -> Row:
    """Split one line by itself, even if it leaves a quotation mark open."""
    return next(_reader([line.rstrip("\r\n")], separator), [])


def _rows(job: Job, lines: Lines, separator: str, number: int) -> Iterator[Numbered]:
    """Split the lines into rows. `number` is how many lines have been consumed already."""
    rest, in_title = iter(lines), True
    for line in rest:
        number += 1
        start = number
        if len(line) > MAX_COLUMNS and _count_outside_quotes(line, separator) >= MAX_COLUMNS:
            raise InputError(f"{job.location(number)}: the row is over the limit of {MAX_COLUMNS:,} columns")
        if '"' not in line and separator != " " and separator + " " not in line:
            row = line.rstrip("\r\n").split(separator)
        else:
            row = next(_reader([line], separator), [])
            # A quoted cell continues on the next line.
            if row and row[-1].endswith("\n") and not is_comment(line):
                row, more = _long_row(job, lines, line, separator, number, in_title)
                number += more
                for _ in range(more):
                    next(rest)
        if line[0] == "'" or '="' in line:
            row = [_GUARDED.sub(r"\1\2", cell) for cell in row]
        in_title = in_title and not (len(row) > 1 and any(map(is_number, row[-2:])))
        yield start, row


def _count_outside_quotes(line: str, separator: str) -> int:
    return re.sub(r'"[^"]*"', "", line).count(separator)


def _long_row(
    job: Job, lines: Lines, line: str, separator: str, number: int, in_title: bool
) -> tuple[Row, int]:
    """Read a row with a quoted cell that spans lines. Returns it, and how many further lines it took.

    A quotation mark that never closes is forgiven in a title or on the last line. Elsewhere it is an error,
    because it would swallow rows of data.
    """
    for count in (8, NEAR, LONGEST_LINE):
        following = lines.peek(count)
        reader = _reader(chain([line], following), separator, strict=True)
        try:
            return next(reader), reader.line_num - 1  # type: ignore[attr-defined]
        except csv.Error as error:
            if len(following) < count or "end of data" not in str(error):
                break
    if in_title or not any(text.strip() for text in following):
        return _alone(line, separator), 0
    raise InputError(
        f"{job.location(number)}: a quotation mark is not closed, or its cell is over the limit of "
        f"{LONGEST_LINE:,} characters"
    )


def _trial_rows(lines: list[str], separator: str) -> list[Row]:
    """Split sample lines by a candidate separator, leaving out blank rows.

    If their quotation marks are not valid CSV under that separator, each line is split by itself.
    """
    lines = [line if len(line) < MAX_COLUMNS else _shortened(line) for line in lines]
    try:
        rows = list(_reader(lines, separator, strict=True))
    except csv.Error:
        rows = [_alone(line, separator) for line in lines]
    return [row for row in rows if any(cell.strip() for cell in row)]


def _shortened(line: str) -> str:
    return re.sub(r'"(?:[^"]|"")*+"', '"text"', line)[:MAX_COLUMNS]


def _separator(job: Job, lines: list[str]) -> str:
    """The first candidate that splits most of the later lines, or else `_ONE_COLUMN`.

    Commas and spaces need more evidence, because a single reading such as `12,5` or `20 kW` has them too.
    """
    request = job.request
    start = end_of_prose(lines)
    lines = lines[max(0, start - 5) : start + NEAR + _COMMENTS_KEPT] if start > 30 else lines
    text = [line for line in lines if not is_comment(line)] or lines
    whole = [row[0] for row in _trial_rows(text, _ONE_COLUMN)]
    body = whole[len(whole) // 2 :][-100:]
    for separator in _SEPARATORS:
        if not any(separator in line for line in text):
            continue
        rows = _trial_rows(text, separator)
        later = rows[len(rows) // 2 :]
        if not mostly([len(row) > 1 for row in later]):
            continue
        titles = [row for row in _trial_rows(lines[:30], separator) if not any(map(is_number, row))]
        if separator in ", " and mostly([_has_known_unit(line) for line in body]):
            if titles and len(titles[-1]) == len(later[-1]) and separator == ",":
                return separator
            is_named = (
                titles
                and {*request.value, *request.key} & {*titles[-1]}
                and len(titles[-1]) == len(later[-1])
            )
            return separator if is_named or request.key else _ONE_COLUMN
        if separator not in ", " or not mostly(list(map(is_number, body))):
            return separator
        # Lines such as 12,5 are one number or two. A header, or the user, has to say which.
        if titles and (separator == " " or len(titles[-1]) > 1):
            return separator if len(titles[-1]) == len(later[-1]) and separator == "," else _ONE_COLUMN
        # Lines that split into different numbers of cells suggest one column. If the user named columns, it
        # takes two such lines, so that a single reading cannot switch between one column and two.
        uneven = len(later) - max(Counter(map(len, later)).values())
        named = bool(request.value or request.key or request.time)
        if titles or request.decimal or uneven >= (2 if named else 1):
            return _ONE_COLUMN
        if named and not uneven:
            return separator
        raise InputError(
            f"{job.name}: with no header, each line could be one number or two columns; "
            f"give --decimal for one number, or --separator and --value with a column's number"
        )
    return _ONE_COLUMN


def _has_known_unit(line: str) -> bool:
    parts = split_unit(line)
    return parts is not None and is_unit(parts[1])
