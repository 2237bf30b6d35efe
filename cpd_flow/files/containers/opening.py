"""A file or standard input as bytes, unpacked. Its kind is told by its content, and never by its name."""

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

from cpd_flow.files.request import InputError

DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_ZIP, _OLD_EXCEL, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1\x15"
_IN_A_WORKBOOK = {"[Content_Types].xml", "content.xml"}


@dataclass(frozen=True, repr=False)
class Opened:
    """`identity` tells the file from others, and from itself once it is written to. It keys the noise."""

    name: str
    identity: str
    live: bool  # a pipe, whose next line may be long in coming
    kind: Literal["text", "workbook", "parquet"]
    head: bytes
    stream: Any  # it can seek, unless the kind is text


@contextmanager
def open_file(path: str, progress: Callable[[int], None]) -> Iterator[Opened]:
    """`-` is standard input. `progress` is told of each count of bytes read."""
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
            head = stream.peek(512)[:512]
            if head.startswith((_ZIP, _OLD_EXCEL, _PARQUET)):
                stream = _copy_of(stream, stack) if live or stream is not plain else file
                stream.seek(0)
            if head.startswith(_ZIP) and (member := _only_member(stream, name)):
                stream = io.BufferedReader(stack.enter_context(member), 1 << 16)
                head = stream.peek(512)[:512]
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
    """What tells a file from any other, and so keys its noise. Nothing does for a pipe, so it is always new.

    Neither its size nor a digest may be used: both depend on the readings.
    """
    if not stat.S_ISREG(status.st_mode):
        return secrets.token_hex(16)
    place = "" if path == "-" else os.path.realpath(path)
    return f"{place}, inode {status.st_ino}, written at {status.st_mtime_ns}, changed at {status.st_ctime_ns}"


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
    """In a file that has no name, so that nobody else can open it."""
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
    def __init__(self, source: Any, progress: Callable[[int], None]) -> None:
        self._source, self._progress = source, progress

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count: int = self._source.readinto1(buffer)
        self._progress(count)
        return count
