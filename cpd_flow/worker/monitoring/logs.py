"""The worker's log: one line for each record, as text or JSON, with passwords and secrets masked.

What Bytewax prints from Rust is passed through it too. The command line imports this module early, so keep it
light.
"""

import faulthandler
import json
import logging
import os
import re
import sys
import threading
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import NoReturn

from cpd_flow.config.options import Options

log = logging.getLogger("cpd_flow")

_SENSITIVE = re.compile("password|secret|token|key|jaas|proxy|oauthbearer.config", re.IGNORECASE)


_PANIC = re.compile(r"thread '.*' panicked at")
_OUTPUTS = (1, 2)


def printable(text: str) -> str:
    """Escape control characters, so that the text cannot start a new line or drive a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def describe_bug(error: BaseException) -> str:
    """The type and place of an unexpected error. Its text is left out, because it may quote a reading."""
    while error.__cause__ is not None:
        error = error.__cause__
    frames = traceback.extract_tb(error.__traceback__)[-4:]
    indices = ", ".join(f"{os.path.basename(frame.filename)}:{frame.lineno}" for frame in frames)
    system = f" ({error.strerror})" if isinstance(error, OSError) and error.strerror else ""
    return f"unexpected {type(error).__name__}{system} at {indices or 'an unknown place'}"


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool, credentials: Iterable[str]) -> None:
        super().__init__()
        self._as_json, self._credentials = as_json, sorted(credentials, key=len, reverse=True)

    def format(self, record: logging.LogRecord) -> str:
        message = record.getMessage()
        for credential in self._credentials:
            message = message.replace(credential, "***")
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"
        level = record.levelname.lower()
        if self._as_json:
            return json.dumps({"time": time, "level": level, "logger": record.name, "message": message})
        return f"{time} {level:7} {printable(message)}"


def hold_back() -> None:
    """Buffer log records until `set_up` is called. If it never is, they are printed unformatted at exit."""
    from logging.handlers import MemoryHandler

    logging.root.addHandler(MemoryHandler(1000, logging.CRITICAL, target=logging.StreamHandler(sys.stderr)))


def set_up(options: Options, passwords: Iterable[str | None]) -> None:
    """Send the log to standard error in the chosen format, masking `passwords` and those in the options."""
    passed_on = [str(v) for name, v in (options.client_options or {}).items() if _SENSITIVE.search(name)]
    credentials = filter(None, [*passwords, options.tls_key_password, options.secret, *passed_on])
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter(options.log_format == "json", credentials))
    for holder in logging.root.handlers:
        if hasattr(holder, "setTarget"):
            holder.setTarget(handler)  # it passes on what it holds when it is closed, just below
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    log.setLevel(options.log_level.upper())
    # kafka-python logs payloads and passwords at debug level, and every retry above it. It never gets
    # below warning, which is passed on only when debugging; the worker reports what matters itself.
    clients = logging.getLogger("kafka")
    clients.setLevel(logging.WARNING)
    clients.addHandler(logging.NullHandler())
    clients.propagate = options.log_level == "debug"


def die(reason: str, code: int = 1) -> NoReturn:
    """Exit at once, from any thread. No snapshot can complete after this, so it is as safe as a crash."""
    log.error("%s", reason)
    os._exit(code)


class NativeOutput:
    """Captures what Bytewax prints from Rust and passes it to the log, so that every line is a log record."""

    def __init__(self) -> None:
        self._panic: list[str] = []

    @property
    def panic(self) -> str:
        """The message of the Rust panic, if there was one."""
        return "".join(self._panic[1:2])

    @contextmanager
    def logged(self) -> Iterator[None]:
        """Standard output and error go to the log. All that was printed is in it when the block ends."""
        originals = [os.dup(output) for output in _OUTPUTS]
        reading, writing = os.pipe()
        reader = threading.Thread(target=self._read, args=[reading], name="native-output", daemon=True)
        reader.start()
        with open(originals[1], "w", encoding=sys.stderr.encoding, errors="backslashreplace") as real:
            handlers = [h for h in logging.root.handlers if isinstance(h, logging.StreamHandler)]
            for handler in handlers:
                handler.setStream(real)
            for output in _OUTPUTS:
                os.dup2(writing, output)
            os.close(writing)
            # A crash in native code also kills the reader thread, so only faulthandler can report it. Its
            # traceback shows no values.
            faulthandler.enable(real)
            try:
                yield
            finally:
                sys.stdout.flush()
                for output, original in zip(_OUTPUTS, originals, strict=True):
                    os.dup2(original, output)
                os.close(originals[0])
                faulthandler.enable(_OUTPUTS[1])
                for handler in handlers:
                    handler.setStream(sys.stderr)
                reader.join(5)

    def _read(self, descriptor: int) -> None:
        with open(descriptor, errors="backslashreplace") as lines:
            for line in filter(None, map(str.strip, lines)):
                self._log(line)

    def _log(self, line: str) -> None:
        if self._panic or _PANIC.match(line):  # the worker's last line will explain it
            self._panic.append(line)
            log.debug("%s", line)
        else:
            log.warning("%s", line)
