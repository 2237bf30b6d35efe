"""Showing that a slow command is still at work: a bar on a terminal, or else a line every few seconds."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from cpd_flow.cli.common import say

SECONDS_BETWEEN_LINES = 5.0


@contextmanager
def progress(doing: str, steps: int | None) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with the number of steps done since its last call.

    `steps` is their total, or None if that is unknown.
    """
    if not sys.stderr.isatty():
        yield _Lines(doing, steps).advance
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(doing.capitalize(), total=steps)
        yield lambda done: bar.advance(task, done)


class _Lines:
    def __init__(self, doing: str, steps: int | None) -> None:
        self._doing, self._steps, self._done = doing, steps, 0
        self._began = self._said = time.monotonic()

    def advance(self, done: int) -> None:
        self._done += done
        now = time.monotonic()
        if now - self._said >= SECONDS_BETWEEN_LINES:
            self._said = now
            share = f"{self._done / self._steps:.0%} done" if self._steps else "still going"
            say(f"{self._doing}: {share} after {now - self._began:.0f}s")
