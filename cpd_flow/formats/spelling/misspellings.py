"""Suggests the name that was probably meant, for errors about an unknown option, column or sheet."""

from collections.abc import Iterable
from difflib import get_close_matches


def suggestion(name: str, known: Iterable[str]) -> str:
    """An ending for an error, such as "; did you mean 'flow'?". It is empty if no known name is close."""
    close = get_close_matches(name.lower(), list(known), n=1)
    return f"; did you mean {close[0]!r}?" if close else ""
