"""A clock that stands still while this process is paused.

A process that was stopped for an hour, by SIGSTOP or with its virtual machine, has not waited an hour for
Kafka. Time-outs are measured on this clock, so that a healthy broker is not blamed for the pause.
"""

import threading
import time

_TICK = 0.25
_LONGEST_STEP = 2.0  # a longer gap between two ticks is a pause


class RunningClock:
    """A background thread reads the time four times a second, and counts any long gap as a pause."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._ticked = time.monotonic()
        self._paused = 0.0
        self._ticker: threading.Thread | None = None

    def now(self) -> float:
        """Seconds from an arbitrary start, less those for which the process was paused."""
        with self._lock:
            self._tick()
            return self._ticked - self._paused

    def paused(self) -> float:
        """The seconds of all pauses so far."""
        with self._lock:
            self._tick()
            return self._paused

    def _tick(self) -> None:
        now = time.monotonic()
        if self._ticker is None:
            self._ticker = threading.Thread(target=self._keep_ticking, name="kafka-clock", daemon=True)
            self._ticker.start()
        elif now - self._ticked > _LONGEST_STEP:
            self._paused += now - self._ticked
        self._ticked = now

    def _keep_ticking(self) -> None:
        while True:
            time.sleep(_TICK)
            self.now()


clock = RunningClock()
