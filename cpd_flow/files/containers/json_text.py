"""Splits a JSON file into documents, without holding all of it in memory.

A file either has one document on each line (JSON lines), or is laid out freely over many lines. In the second
case, an array at the top is read one item at a time.
"""

import json
import re
from collections.abc import Iterator
from typing import Any

from cpd_flow.files.containers.opening import LONGEST_LINE, Lines
from cpd_flow.files.job import Job
from cpd_flow.files.request import InputError
from cpd_flow.formats.codecs.json_documents import BadDocument, load

Document = tuple[int, int, Any]  # its line, its length in characters, and its content

LONGEST_DOCUMENT = 128_000_000  # characters; an array at the top of a file is read an item at a time
# Limits for one document, since each object and value takes memory however short its text is.
_MAX_OBJECTS, _MAX_VALUES = 3_000_000, 12_000_000
_LONGEST_JSON_LINE = 4 * LONGEST_LINE + 800_000
_SPACE = re.compile(r"\s*")
_ARRAY_START = re.compile(r'\[\s*(?:[\[{\]]|$|(?:"[^"]*"|[-+.\deE]+|null)\s*(?:,|$|\]\s*$))')
_MARGIN = 64  # more than any number or keyword that the end of a buffer could cut in two


def is_json(lines: Lines) -> bool:
    """Whether the text starts as JSON does. A CSV header such as `[time],[value]` does not count."""
    start = [piece[:1000].strip() for piece in lines.pieces.peek(20) if piece.strip()][:3]
    if start and start[0][0] == "[" and _ARRAY_START.match(start[0]):
        return True
    opens = [
        re.match(r'\{\s*(?:["\'}]|\w+\s*:|$)', line) or (line[0] == "[" and _parsed(line)) for line in start
    ]
    return any(opens)


def is_one_a_line(lines: Lines) -> bool:
    """Whether the first lines are each a whole document, as in JSON lines."""
    first = [piece for piece in lines.pieces.peek(20) if piece.strip()][:3]
    if len(first[0]) > LONGEST_LINE or re.fullmatch(r"\s*(?:\[|.*[\[{,:])\s*", first[0][-200:], re.DOTALL):
        return False
    if first[1:] and first[1].lstrip().startswith(","):
        return False
    return _parsed(first[0]) is not None or any(isinstance(_parsed(line), dict) for line in first[1:])


def line_documents(job: Job, lines: Lines) -> Iterator[Document]:
    """The documents of a file of JSON lines. A line that is not valid is skipped and counted."""
    number, line = 1, ""
    for piece in lines.pieces:
        line += piece
        if len(line) > _LONGEST_JSON_LINE:
            raise lines.too_long(number, _LONGEST_JSON_LINE)
        if len(piece) > LONGEST_LINE and not piece.endswith("\n"):
            continue
        if line.strip():
            try:
                yield number, len(line), load(line.encode(errors="replace"), job.request.decimal)
            except BadDocument as error:
                job.skip(str(error), number)
        number, line = number + 1, ""
    if line:
        job.skip("too_large", number)


def laid_out_documents(job: Job, lines: Lines) -> Iterator[Document]:
    """Each value at the top of the file, or each of its items if it is an array.

    Invalid JSON raises `InputError`, since there is no telling where the next document starts.
    """
    text = _Buffer(job, iter(lines.pieces))
    while first := text.next_character():
        if first == "[":
            text.advance(1)
            while text.next_character() != "]":
                yield text.value()
                if text.next_character() == ",":
                    text.advance(1)
                elif text.next_character() != "]":
                    raise text.fault()
            text.advance(1)
        else:
            yield text.value()
        if text.next_character() == ",":
            text.advance(1)


class _Buffer:
    """A window on the text, which grows until it holds the whole of the next JSON value."""

    def __init__(self, job: Job, pieces: Iterator[str]) -> None:
        self._job, self._pieces = job, pieces
        self._text, self._at, self._line = "", 0, 1
        self._decode = json.JSONDecoder().raw_decode

    def next_character(self) -> str:
        """Skip white space, and return the next character without consuming it. It is empty at the end."""
        while True:
            space = _SPACE.match(self._text, self._at)
            self.advance(space.end() - self._at if space else 0)
            if self._at < len(self._text) or not self._read_more():
                return self._text[self._at : self._at + 1]

    def advance(self, count: int) -> None:
        self._line += self._text.count("\n", self._at, self._at + count)
        self._at += count

    def value(self) -> Document:
        """Parse and consume the next value, reading more text for as long as it may be cut short."""
        while True:
            try:
                content, end = self._decode(self._text, self._at)
                whole, cut = True, end > len(self._text) - _MARGIN
            # This error holds the text, so ours is raised outside the handler.
            except json.JSONDecodeError as error:
                whole, end = False, error.pos
                cut = end > len(self._text) - _MARGIN or error.msg.startswith("Unterminated")
            except RecursionError:
                raise InputError(f"{self._job.location(self._line)}: the JSON is nested too deep") from None
            except ValueError:
                whole, cut, end = False, False, self._at
            if cut and self._read_more():
                continue
            document = self._line, end - self._at, content if whole else None
            self.advance(end - self._at)
            if not whole:
                raise self.fault()
            return document

    def fault(self) -> InputError:
        return InputError(f"{self._job.location(self._line)}: the JSON is not valid here, or is cut short")

    def _read_more(self) -> bool:
        """Extend the window, and return whether there was more text.

        It reads three times as much as it holds, so that a long value is parsed again only a few times.
        """
        held = len(self._text) - self._at
        if held > LONGEST_DOCUMENT:
            raise InputError(
                f"{self._job.location(self._line)}: the JSON object is over the limit of "
                f"{LONGEST_DOCUMENT:,} characters; save its records as an array, or as JSON lines"
            )
        more, wanted = [], min(max(1 << 14, 3 * held), LONGEST_DOCUMENT + 1 - held)
        for piece in self._pieces:
            more.append(piece)
            wanted -= len(piece)
            if wanted <= 0:
                break
        if more:
            self._text, self._at = "".join([self._text[self._at :], *more]), 0
        if (
            self._text.count("{") + self._text.count("[") > _MAX_OBJECTS
            or self._text.count(",") > _MAX_VALUES
        ):
            raise InputError(
                f"{self._job.location(self._line)}: the JSON object is over the limit of {_MAX_OBJECTS:,} "
                f"objects or {_MAX_VALUES:,} values; save its records as an array, or as JSON lines"
            )
        return bool(more)


def _parsed(line: str) -> Any:
    try:
        return load(line.encode(errors="replace"))
    except BadDocument:
        return None
