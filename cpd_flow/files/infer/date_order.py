"""Decides whether a column's dates, such as 01/02/03, put the day, the month or the year first.

One date seldom shows this, but a whole column usually does. The evidence is, in order: --date-order, a
heading such as `Date (dd/mm/yy)`, and a date that fits only one order, such as 25/03/2024.
"""

import re
from collections.abc import Callable
from datetime import date
from itertools import groupby, pairwise
from math import inf

from cpd_flow.files.cells import Row
from cpd_flow.files.infer.first_rows import FirstRows
from cpd_flow.files.job import Job
from cpd_flow.files.lookahead import FAR
from cpd_flow.files.request import InputError
from cpd_flow.formats.spelling.dates import date_order_of, day_and_month_in

_DAY, _MONTH, _YEAR = r"(?:dd?|tt|jj)", r"mm?", r"(?:y{1,4}|jjjj|jj|aaaa|aa)"
_IN_A_HEADING = {
    "dmy": re.compile(rf"\b{_DAY}\W{_MONTH}\W{_YEAR}\b", re.IGNORECASE),
    "mdy": re.compile(rf"\b{_MONTH}\W{_DAY}\W{_YEAR}\b", re.IGNORECASE),
    "ymd": re.compile(rf"\b{_YEAR}\W{_MONTH}\W{_DAY}\b", re.IGNORECASE),
}

Parts = tuple[str, str, str]
Spell = Callable[[str], str]


def find_date_order(job: Job, sample: FirstRows, column: int, spell: Spell = str) -> str | None:
    """Returns "dmy", "mdy" or "ymd", or None if the dates need no order or nothing settles it.

    `spell` rewrites each cell before it is examined.
    """
    cells = _dates(sample.rows, column, spell)
    if not cells or job.request.date_order:
        return job.request.date_order
    stated = [
        order for order, spelling in _IN_A_HEADING.items() if spelling.search(sample.name_with_units(column))
    ]
    if len(stated) == 1 and _days_travelled(_distinct(cells), stated[0]) < inf:
        return stated[0]
    short_years = len(_distinct(cells)[0][2]) == 2
    if not any(map(date_order_of, cells)) or (short_years and len(_distinct(cells)) == 1 and not job.live):
        cells = _dates(sample.fetch_large_sample(FAR), column, spell)
    order = next(filter(None, map(date_order_of, cells)), None)
    return _or_year_first(job, cells, order) if order == "dmy" and short_years else order


def _or_year_first(job: Job, cells: list[str], order: str) -> str:
    """Choose between day first and year first for dates such as 25/03/14, which fit both.

    Read in the wrong order, each new day looks like a jump of a year. So the order in which the dates move
    less is the likelier. Year first is rare, so the user is asked unless the evidence for it is strong.
    """
    dates = _distinct(cells)
    year_first, day_first = _days_travelled(dates, "ymd"), _days_travelled(dates, order)
    if year_first == day_first < inf:
        job.note("its dates were read day first; if they begin with the year, give --date-order ymd")
    if year_first >= day_first:
        return order
    if day_first == inf or (len(cells) > 2 * len(dates) and ":" in cells[0]):
        return "ymd"
    raise InputError(
        f"{job.name}: its dates could begin with the year or the day; give --date-order ymd or dmy"
    )


def _dates(rows: list[Row], column: int, spell: Spell) -> list[str]:
    return list(filter(day_and_month_in, (spell(row[column]) for row in rows)))


def _distinct(cells: list[str]) -> list[Parts]:
    """The three numbers of each date, with consecutive repeats left out."""
    return [parts for parts, _ in groupby(map(day_and_month_in, cells)) if parts]


def _days_travelled(dates: list[Parts], order: str) -> float:
    """The total days between consecutive dates under `order`. Infinite if over a tenth are then invalid."""
    days = []
    for parts in dates:
        year, month, day = (int(parts[order.index(letter)]) for letter in "ymd")
        try:
            days.append(date(year if year > 99 else 2000 + year, month, day).toordinal())
        except ValueError:
            continue
    if len(days) < 0.9 * len(dates):
        return inf
    return sum(abs(later - earlier) for earlier, later in pairwise(days))
