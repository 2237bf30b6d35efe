"""Events as a table in a terminal: one line each, so that grep works on it."""

import sys
from dataclasses import replace

from rich.cells import cell_len

from cpd_flow.alerts.parsing import Received
from cpd_flow.alerts.wording import Wording, describe_labels, plain

_WIDEST_COLUMN = 40  # a longer cell pushes its own row along, and no other
_LONGEST_KEY = 1000


class EventTable:
    """It can be shown in parts. The heading comes before the first, and columns only ever widen."""

    def __init__(self, wording: Wording) -> None:
        self._wording = wording
        self._heading = [f"NOTICED ({wording.timezone})", "SENSOR", "LABELS", "EVENT", "WHAT HAPPENED"]
        self._widths: list[int] = []

    def show(self, entries: list[Received]) -> None:
        rows = [self._cells(entry) for entry in entries]
        if not rows:
            return
        if not self._widths:
            rows.insert(0, self._heading)
            self._widths = [0] * len(self._heading)
        for column, cells in enumerate(zip(*rows, strict=True)):
            self._widths[column] = min(max(self._widths[column], *map(cell_len, cells)), _WIDEST_COLUMN)
        for row in rows:
            padded = [
                cell + " " * (width - cell_len(cell)) for cell, width in zip(row, self._widths, strict=True)
            ]
            print("  ".join(padded).rstrip())
        sys.stdout.flush()

    def _cells(self, entry: Received) -> list[str]:
        event = entry.event
        on_that_day = replace(self._wording, today=self._wording.local(entry.noticed_at).date())
        return [
            self._wording.stamp(entry.noticed_at),
            plain(event.key, _LONGEST_KEY),
            describe_labels(event.labels) or "-",
            event.type,
            on_that_day.clause(event),
        ]
