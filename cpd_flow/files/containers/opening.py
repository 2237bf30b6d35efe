"""Opens a file or standard input: unpacks it, tells its kind, and decodes its text into lines.

Compression, kind and encoding are all told from the first bytes and never from the file's name, so a pipe or
a misnamed file is read like any other.
"""

import bz2
import gzip
import io
import lzma
import os
import re
import secrets
import shutil
import stat
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, Literal

import chardet

from cpd_flow.files.lookahead import Lookahead
from cpd_flow.files.request import InputError

# What reading a damaged or truncated file can raise.
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_ZIP, _OLD_EXCEL, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1\x15"
_HEAD = 1 << 16  # bytes to peek at; a pipe or a compressed file may give fewer
_IN_A_WORKBOOK = {"[Content_Types].xml", "content.xml"}

LONGEST_LINE = 4_000_000  # characters
_MAX_BLANKS = 1_100_000  # blank lines in a row; a sheet saved as text may end with about a million
# The encodings that the manual lists. Any other has to be named with --encoding.
_ENCODINGS = (
    "ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be",
    "cp1252",
)  # fmt: skip
_NULS, _CONTROLS = re.compile(b"\0+"), re.compile(rb"[\x01-\x08]|^(?:\xff\xfe|\xfe\xff)")
_CUT_CHARACTER = re.compile(rb"[\xc2-\xf4][\x80-\xbf]{0,2}\Z")  # what may be the start of a UTF-8 character


@dataclass(frozen=True, repr=False)
class Opened:
    """An open file, already decompressed. `head` is its first bytes, which `stream` will also give.

    `identity` comes from `identity_of`, and keys the noise.
    """

    name: str
    identity: str
    live: bool  # a pipe, whose next line may be long in coming
    kind: Literal["text", "workbook", "parquet"]
    head: bytes
    stream: Any  # it can seek, unless the kind is text


@contextmanager
def open_file(path: str, progress: Callable[[int], None]) -> Iterator[Opened]:
    """Open `path`, where `-` is standard input. `progress` is called with the size of each block read."""
    name = "standard input" if path == "-" else path
    with ExitStack() as stack:
        try:
            file = stack.enter_context(
                open(sys.stdin.fileno() if path == "-" else path, "rb", closefd=path != "-")
            )
        except IsADirectoryError:
            raise InputError(f"{name} is a folder; give --join to read its files as one table") from None
        except OSError as error:
            raise InputError(f"cannot read {name}: {error.strerror}") from None
        status = os.fstat(file.fileno())
        live = not stat.S_ISREG(status.st_mode)
        identity = identity_of(path, status)
        try:
            plain = io.BufferedReader(_Counted(file, progress), 1 << 16)
            stream = _decompressed(plain)
            head = stream.peek(_HEAD)
            if head.startswith((_ZIP, _OLD_EXCEL, _PARQUET)):
                stream = _copy_of(stream, stack) if live or stream is not plain else file
                stream.seek(0)
            if head.startswith(_ZIP) and (member := _only_member(stream, name)):
                stream = io.BufferedReader(stack.enter_context(member), 1 << 16)
                head = stream.peek(_HEAD)
        except DAMAGE:
            raise InputError(f"{name} is damaged or cut short") from None
        if head.startswith((_ZIP, _OLD_EXCEL)):
            stream.seek(0)
            yield Opened(name, identity, live, "workbook", head, stream)
        else:
            yield Opened(
                name, identity, live, "parquet" if head.startswith(_PARQUET) else "text", head, stream
            )


def identity_of(path: str, status: os.stat_result) -> str:
    """Text that differs between files, and changes whenever a file is written to. It keys the noise.

    The same file therefore gets the same noise again, while different data never shares noise. A pipe cannot
    be recognised again, so it gets a random identity. A file's size or digest must not be used, because both
    depend on the readings.
    """
    if not stat.S_ISREG(status.st_mode):
        return secrets.token_hex(16)
    real_path = "" if path == "-" else os.path.realpath(path)
    times = f"written at {status.st_mtime_ns}, changed at {status.st_ctime_ns}"
    return f"{real_path}, inode {status.st_ino}, {times}"


def _decompressed(stream: Any) -> Any:
    head = stream.peek(10)
    if head.startswith(b"\x1f\x8b"):
        return gzip.open(stream)
    if re.match(rb"BZh[1-9](1AY&SY|\x17rE8P)", head):
        return bz2.open(stream)
    if head.startswith(b"\xfd7zXZ"):
        return lzma.open(stream)
    return stream


def _copy_of(stream: Any, stack: ExitStack) -> Any:
    """Copy a stream to a temporary file, for readers that must seek. It has no name, so nobody else can open
    it.
    """
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    shutil.copyfileobj(stream, copy)
    return copy


def _only_member(stream: Any, name: str) -> Any:
    """The one file in a zip archive, or None if the archive is a workbook."""
    archive = zipfile.ZipFile(stream)
    if _IN_A_WORKBOOK & set(archive.namelist()):
        return None
    members = [m for m in archive.infolist() if not m.is_dir() and not m.filename.startswith("__MACOSX/")]
    if len(members) != 1:
        raise InputError(f"{name} is a zip archive of {len(members)} files; unpack it first")
    try:
        return archive.open(members[0])
    except RuntimeError:
        raise InputError(f"{name} is encrypted, or packed in an unusual way; unpack it first") from None


class _Counted(io.RawIOBase):
    """A stream that reports the size of each read to `progress`."""

    def __init__(self, source: Any, progress: Callable[[int], None]) -> None:
        self._source, self._progress = source, progress

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count: int = self._source.readinto1(buffer)
        self._progress(count)
        return count


class Lines:
    """A text file's lines. Peeking and iterating raise `InputError` for a line over `LONGEST_LINE`.

    JSON may rightly be one huge line, so its reader uses `pieces`, which gives such a line in several parts.
    """

    def __init__(self, opened: Opened, encoding: str | None) -> None:
        self.name = opened.name
        self._is_guess = not encoding
        encoding = encoding or _encoding_of(opened.head, opened.name)
        try:
            text = io.TextIOWrapper(opened.stream, encoding)
        except LookupError:
            raise InputError(f"there is no encoding named {encoding!r}") from None
        self.pieces = Lookahead(self._read(text), len, limit=2 * LONGEST_LINE)

    def peek(self, count: int) -> list[str]:
        """Up to `count` of the next lines, without consuming them."""
        lines = self.pieces.peek(count)
        for number, line in enumerate(lines, 1):
            if len(line) > LONGEST_LINE:
                raise self.too_long(number)
        return lines

    def __iter__(self) -> Iterator[str]:
        for number, line in enumerate(self.pieces, 1):
            if len(line) > LONGEST_LINE:
                raise self.too_long(number)
            yield line

    def too_long(self, number: int, limit: int = LONGEST_LINE) -> InputError:
        return InputError(f"{self.name}, line {number}: the line is over the limit of {limit:,} characters")

    def _read(self, text: io.TextIOWrapper) -> Iterator[str]:
        number = blanks = 0
        # Nearly any bytes are valid Windows-1252, so a wrong guess of it would otherwise go unnoticed.
        is_doubtful = self._is_guess and text.encoding == "cp1252"
        try:
            while line := text.readline(LONGEST_LINE + 1):
                number, blanks = number + 1, blanks + 1 if line.isspace() else 0
                if blanks > _MAX_BLANKS:
                    raise InputError(
                        f"{self.name}, line {number}: over {_MAX_BLANKS:,} lines in a row are blank"
                    )
                if is_doubtful and not line.isascii() and _holds_utf8(line.encode("cp1252")):
                    raise InputError(
                        f"{self.name}, line {number}: the line holds UTF-8, but other text is not UTF-8; "
                        f"save the file in one encoding, or give --encoding"
                    )
                # A logger that loses power may leave a line of NULs. Beside them, a cell may have been cut.
                if "\0" in line and (line := line.replace("\0", "")).strip():
                    raise InputError(
                        f"{self.name}, line {number}: the line holds a NUL byte; mend or delete it"
                    )
                yield line or "\n"
            return
        except UnicodeError:  # this error holds the text, so ours is raised outside the handler
            problem, advice = f"is not valid {text.encoding}", "; name its --encoding, such as cp1252"
        except DAMAGE:
            problem, advice = "is damaged or cut short", ""
        raise InputError(f"{self.name} {problem}, after line {number}{advice}")


def _encoding_of(head: bytes, name: str) -> str:
    """Tell the encoding from a file's first bytes. Raises `InputError` if they are not text.

    A file that starts as plain ASCII is read as UTF-8. Decoding is strict, so bytes further on that do not
    fit stop the reading.
    """
    # A few runs of NULs are damage in a text file. Many are UTF-16 or UTF-32, or a file that is not text.
    if len(_NULS.findall(head)) <= 1 + len(head) / 500 and not _CONTROLS.search(head[:512]):
        head = head.replace(b"\0", b"")
    # The head may end in the middle of a character, which would make sound UTF-8 look invalid.
    found = chardet.detect(
        _CUT_CHARACTER.sub(b"", head),
        include_encodings=_ENCODINGS,
        no_match_encoding="utf-8",
        compat_names=False,
    )
    encoding = found["encoding"] or "ascii"  # chardet names none for text with control characters
    if found["mime_type"] == "application/zstd":
        raise InputError(f"{name} is compressed with zstd; pipe it through zstdcat")
    if head.startswith(b"%PDF") or (0 in head[:512] and not encoding.startswith(("utf-16", "utf-32"))):
        raise InputError(f"{name} is not a text file, a workbook or Parquet; save it as CSV or JSON lines")
    return "utf-8" if encoding == "ascii" else encoding


def _holds_utf8(raw: bytes) -> bool:
    """Whether a line is all UTF-8, or has a UTF-8 accent or sign such as ü or ° among other bytes."""
    return raw.decode(errors="ignore").encode() == raw or bool(re.search(rb"[\xc2\xc3][\x80-\xbf]", raw))
