"""Choosing the events that a person asked `cpd-flow events` for, and printing them as a table.

The table has one line for each event, so that grep works on it. `status` and `forget` match keys by the same
rule, which is `fits`.
"""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from fnmatch import fnmatchcase

from rich.cells import cell_len

from cpd_flow.alerts.parsing import Received, RecentIds
from cpd_flow.alerts.stream import EventStream
from cpd_flow.alerts.wording import Wording, describe_labels, plain
from cpd_flow.core.events import Summary

_WIDEST_COLUMN = 40  # a longer cell pushes its own row along, and no other
_LONGEST_KEY = 1000


class Selection:
    """Picks the events that fit some keys and are recent enough. A repeated event is picked only once."""

    def __init__(self, keys: Sequence[str], since: datetime | None, *, summaries: bool) -> None:
        self._keys, self._since, self._summaries = keys, since, summaries
        self._seen_events = RecentIds()
        self._seen_summaries = RecentIds()  # kept apart, or they would crowd out the events
        self.found = 0

    def pick(self, entries: list[Received]) -> list[Received]:
        picked = list(filter(self._wants, entries))
        self.found += len(picked)
        return picked

    def until_caught_up(self, stream: EventStream) -> Iterator[Received]:
        while not stream.caught_up:
            yield from self.pick(stream.poll())

    def _wants(self, entry: Received) -> bool:
        event = entry.event
        if isinstance(event, Summary) and not self._summaries:
            return False
        if self._since is not None and entry.noticed_at < self._since:
            return False
        if self._keys and not any(fits(event.key, wanted) for wanted in self._keys):
            return False
        return (self._seen_summaries if isinstance(event, Summary) else self._seen_events).add(event.id)


def fits(key: str, wanted: str) -> bool:
    """Whether `wanted` names this key, or a parent of it, outright or as a pattern.

    `pump-7` and `pump-*` both fit `pump-7` and `pump-7/flow`. The name is tried as plain text first, because
    a key may itself hold `[` or `*`.
    """
    if key == wanted or key.startswith(wanted + "/"):
        return True
    return fnmatchcase(key, wanted) or fnmatchcase(key, wanted + "/*")


class EventTable:
    """Prints events as they come. The heading is printed once, and columns widen but never narrow."""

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
