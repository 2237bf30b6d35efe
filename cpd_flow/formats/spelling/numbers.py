"""Parses numbers that are written as text, with either decimal mark.

It accepts grouped thousands, as in 1.234,5 or 1'234.5, and the negatives of accounts, as in (12) or 12-.
"""

import re
import unicodedata

# Apostrophes and spaces only ever group thousands. Office software writes its own minus signs.
_TIDY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": " ", "'": " "})
_NEGATIVE_IN_ACCOUNTS = re.compile(r"\(([0-9., ]+)\)|([0-9., ]+)-")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{group} ][0-9]{{3}})+)"
    return re.compile(rf"[+-]?(?=[{decimal}]?[0-9]){whole}(?:[{decimal}][0-9]*)?(?:[eE][+-]?[0-9]+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_NOT_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity)", re.IGNORECASE | re.ASCII)


def parse_with(text: str, decimal: str) -> float | None:
    """The number, given the decimal mark; None if the text is not one."""
    text = unicodedata.normalize("NFKC", text).translate(_TIDY).strip()
    if not text.isascii():  # digits of other scripts, which `float` also takes
        text = re.sub(r"\d", lambda digit: str(int(digit[0])), text)
    if negative := _NEGATIVE_IN_ACCOUNTS.fullmatch(text):
        text = "-" + (negative[1] or negative[2])
    if _PATTERNS[decimal].fullmatch(text):
        return float(text.replace(" ", "").replace("," if decimal == "." else ".", "").replace(",", "."))
    return float(text) if _NOT_FINITE.fullmatch(text) else None


def is_ambiguous(text: str) -> bool:
    """Whether the comma in text such as 1,234 could mark either decimals or thousands.

    Only the pattern of digits counts, so 0,999 is ambiguous too. If it were accepted while 1,000 was
    rejected, a rejection would reveal something of a reading's size.
    """
    return re.fullmatch(r"\D*\d+,\d{3}\D*", text) is not None and parse_with(text, ",") is not None


def parse_alone(text: str, decimal: str | None) -> float | None:
    """Parse a number when there is no column of others to show the decimal mark. None if it is not one.

    Unless `decimal` is given, 1.234 has decimals, as in JSON, and 1,234 is ambiguous and gives None.
    """
    if decimal is not None:
        return parse_with(text, decimal)
    if is_ambiguous(text):
        return None
    point = parse_with(text, ".")
    return parse_with(text, ",") if point is None else point
