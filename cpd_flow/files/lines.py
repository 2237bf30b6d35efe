"""A file or standard input as lines of text, whatever its compression and encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import sys
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

_COMPRESSIONS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1", b"%PDF", b"\x28\xb5\x2f\xfd")
_LONGEST_LINE = 1 << 24


class InputError(ValueError):
    """A file cannot be read as a series. The text names the cause and the place."""


def _as_windows_1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("cpd-flow-windows-1252", _as_windows_1252)


class Lines:
    """Lines that can be looked at before they are read, since standard input cannot be rewound."""

    def __init__(self, name: str, text: io.TextIOWrapper) -> None:
        self.name = name
        self._ahead: deque[str] = deque()
        self._rest = self._read(text)

    def peek(self, count: int) -> list[str]:
        """The next lines, which are left to be read."""
        self._ahead += islice(self._rest, max(0, count - len(self._ahead)))
        return list(islice(self._ahead, count))

    def __iter__(self) -> Iterator[str]:
        while line := self._ahead.popleft() if self._ahead else next(self._rest, ""):
            yield line

    def _read(self, text: io.TextIOWrapper) -> Iterator[str]:
        number = 0
        try:
            while line := text.readline(_LONGEST_LINE):
                number += 1
                if len(line) == _LONGEST_LINE:
                    raise InputError(
                        f"{self.name}, line {number}: the line is over 16 million characters long"
                    )
                yield line
            return
        except UnicodeError:  # raised below, because this error holds the text
            problem = f"is not valid {text.encoding}"
        except (OSError, EOFError, zlib.error, lzma.LZMAError):
            problem = "is damaged or cut short"
        raise InputError(f"{self.name} {problem}, after line {number}")


class _Counted(io.RawIOBase):
    def __init__(self, source: Any, progress: Callable[[int], None]) -> None:
        self._source, self._progress = source, progress

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count: int = self._source.readinto1(buffer)
        self._progress(count)
        return count


@contextmanager
def open_lines(path: str, encoding: str | None, progress: Callable[[int], None]) -> Iterator[Lines]:
    """`-` is standard input. `progress` is told of each count of bytes read."""
    name = "standard input" if path == "-" else path
    try:
        source = open(sys.stdin.fileno() if path == "-" else path, "rb", closefd=path != "-")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None
    with source:
        stream: Any = io.BufferedReader(_Counted(source, progress), 1 << 16)
        try:
            for magic, decompress in _COMPRESSIONS.items():
                if stream.peek(8).startswith(magic):
                    stream = decompress(stream)
            head = stream.peek(512)[:512]
        except (OSError, EOFError, zlib.error, lzma.LZMAError):
            raise InputError(f"{name} is damaged or cut short") from None
        encoding = encoding or _encoding_of(head, name)
        errors = "cpd-flow-windows-1252" if encoding == "utf-8-sig" else "strict"
        try:
            text = io.TextIOWrapper(stream, encoding, errors)
        except LookupError:
            raise InputError(f"there is no encoding named {encoding!r}") from None
        yield Lines(name, text)


def _encoding_of(head: bytes, name: str) -> str:
    for mark, encoding in _BOMS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    if head.startswith(_NOT_TEXT) or even + odd:
        raise InputError(f"{name} is not a text file; save it as CSV or JSON lines")
    return "utf-8-sig"
