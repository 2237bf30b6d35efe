"""Passing what Bytewax and Timely print through the log, which stays one record a line."""

import faulthandler
import logging
import os
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger("cpd_flow")

_PANIC = re.compile(r"thread '.*' panicked at")
_OUTPUTS = (1, 2)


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
