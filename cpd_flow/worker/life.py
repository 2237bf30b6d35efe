"""Where the worker is in its life, and the signals that end it."""

import os
import signal
import threading
import time
from typing import Literal

_SIGNALS = {signal.SIGTERM, signal.SIGINT}


class Life:
    def __init__(self) -> None:
        self.reading = False
        self.ending: Literal["stop", "restart"] | None = None
        self.asked_to_end_at = 0.0

    def end(self, how: Literal["stop", "restart"]) -> None:
        """Ask for a last snapshot. A stop overrides a restart."""
        if self.ending is None:
            self.asked_to_end_at = time.monotonic()
        if self.ending != "stop":
            self.ending = how

    def listen_for_signals(self) -> None:
        """Call before any thread starts, so that all inherit the mask.

        A Python handler would wait for the main thread, which Bytewax can hold for ever.
        """
        signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)
        threading.Thread(target=self._wait, name="signals", daemon=True).start()

    def _wait(self) -> None:
        while signal.sigwait(_SIGNALS):
            self.end("stop")
            if not self.reading:  # nothing has been read, so there is nothing to save
                os._exit(0)
