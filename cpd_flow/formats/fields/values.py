"""Converts a field's content to a number, and recognises the `missing` codes that mean "no reading".

Devices also send readings as text, such as "20,5", or as the state of a switch, such as "on" or true.
"""

from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np

from cpd_flow.formats.fields.found import Refused
from cpd_flow.formats.spelling.numbers import is_ambiguous, parse_alone

# The last two are how Home Assistant says that it has no reading.
WORDS = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0, "unavailable": None, "unknown": None}
_LONGEST_NUMBER = 400
_LARGEST_WHOLE = 1 << 1000


class Values:
    """`decimal` is the decimal mark of text, if known.

    `missing` has codes such as -200, "ERR" or "-200,ERR".
    """

    def __init__(self, decimal: str | None, missing: Iterable[Any] = ()) -> None:
        self._decimal = decimal
        self.missing_numbers: set[float] = set()
        self.missing_words: set[str] = set()
        for code in missing:
            self._add_missing(code)

    def _add_missing(self, code: Any) -> None:
        if not isinstance(code, str):
            self.missing_numbers.add(float(code) + 0.0)
        elif (number := parse_alone(code, self._decimal)) is not None and number == number:
            self.missing_numbers.add(number + 0.0)
        elif is_ambiguous(code):
            raise ValueError(f"the comma in the missing code {code!r} is ambiguous: give --decimal")
        elif "," in code:
            for part in code.split(","):
                self._add_missing(part)
        else:
            self.missing_words.add(code.strip().casefold())

    def allow_for_single_precision(self) -> None:
        """Also accept each code as rounded to 32 bits, since such a field cannot hold -999.9 exactly."""
        self.missing_numbers |= {float(np.float32(code)) for code in self.missing_numbers if abs(code) < 3e38}

    def is_missing(self, value: Any) -> bool:
        """Whether a number, or text that is not one, is a code for no reading."""
        if isinstance(value, str):
            return value.strip().casefold() in self.missing_words
        return isinstance(value, float | int) and value in self.missing_numbers

    def read(self, content: Any) -> Any:
        """Convert content to a float, or to an array or list of them. Anything else is returned unchanged.

        Raises `Refused` for text such as 1,234, whose comma could be read in two ways.
        """
        if type(content) is float:
            return content
        if isinstance(content, (int, np.bool_)) and abs(int(content)) < _LARGEST_WHOLE:
            return float(content)
        if isinstance(content, str):
            return self._from_text(content)
        if isinstance(content, Decimal) and content.is_finite():
            return float(content)
        if type(content) is list and content:
            kinds = set(map(type, content))
            if kinds == {float}:
                return np.fromiter(content, np.float64, len(content))
            if kinds & {str, bool, Decimal}:
                return [one if type(one) is list else self.read(one) for one in content]
        return content

    def _from_text(self, text: str) -> Any:
        if len(text) > _LONGEST_NUMBER or (self.missing_words and self.is_missing(text)):
            return text
        number = parse_alone(text, self._decimal)
        if number is not None:
            return number
        if self._decimal is None and is_ambiguous(text):
            raise Refused("ambiguous_number")
        return WORDS.get(text.strip().lower(), text)
