"""Numbers written as text."""

import re
import unicodedata

# Apostrophes and spaces only ever group thousands. Office software writes its own minus signs.
_TIDY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": " ", "'": " "})
_NEGATIVE_IN_ACCOUNTS = re.compile(r"\(([0-9., ]+)\)|([0-9., ]+)-")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{group} ][0-9]{{3}})+)"
    return re.compile(rf"[+-]?(?=[{decimal}]?[0-9]){whole}(?:[{decimal}][0-9]*)?(?:[eE][+-]?[0-9]+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_NOT_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity)", re.IGNORECASE)


def parse_with(text: str, decimal: str) -> float | None:
    """The number, given the decimal mark; None if the text is not one."""
    text = unicodedata.normalize("NFKC", text).translate(_TIDY).strip()
    if negative := _NEGATIVE_IN_ACCOUNTS.fullmatch(text):
        text = "-" + (negative[1] or negative[2])
    if _PATTERNS[decimal].fullmatch(text):
        return float(text.replace(" ", "").replace("," if decimal == "." else ".", "").replace(",", "."))
    return float(text) if _NOT_FINITE.fullmatch(text) else None


def parse_alone(text: str, decimal: str | None) -> float | None:
    """The number, where no column shows the decimal mark. 1.234 is as in JSON, and 1,234 is ambiguous."""
    if decimal is not None:
        return parse_with(text, decimal)
    point, comma = parse_with(text, "."), parse_with(text, ",")
    if point is not None and comma is not None and "," in text:
        return None
    return comma if point is None else point
