"""Running readings through the dataflow for `detect` and `demo`, and summing up."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict
from typing import Any

from cpd_flow.cli.common import say
from cpd_flow.core.events import ChangePoint, Event
from cpd_flow.core.plurals import plural
from cpd_flow.core.readings import Reading
from cpd_flow.core.settings import Settings
from cpd_flow.report.outline import Outline, outlined
from cpd_flow.report.page import Mark, write_report
from cpd_flow.worker import config
from cpd_flow.worker.local import run_locally
from cpd_flow.worker.options import Options


class Watching:
    def __init__(self, options: Options, report: str | None) -> None:
        self._options, self._report = options, report
        self._settings, self._secret = config.settings_by_key(options), config.noise_secret(options)
        self._counts: dict[str, int] = defaultdict(int)
        self._outlines: dict[str, Outline] = {}
        self._events: Counter[str] = Counter()
        self._pending: set[str] = set()
        self._rejected: Counter[str] = Counter()
        self.marks: dict[str, list[Mark]] = defaultdict(list)

    def run(self, readings: Iterable[tuple[str, Reading]], publish: Callable[[Event], None]) -> None:
        def note(event: Event) -> None:
            self._events[event.type] += 1
            self._pending ^= {event.key}  # a key's alarms and change-points alternate
            if self._report:
                self.marks[event.key].append(mark_of(event))
            publish(event)

        counted = self._counted(outlined(readings, self._outlines) if self._report else readings)
        self._rejected = run_locally(counted, self._settings, self._secret, note).rejected

    def _counted(self, readings: Iterable[tuple[str, Reading]]) -> Iterator[tuple[str, Reading]]:
        counts = self._counts
        for item in readings:
            counts[item[0]] += 1
            yield item

    def totals(self) -> str:
        return (
            f"{plural(sum(self._counts.values()), 'reading')} in {len(self._counts):,} series: "
            f"{plural(self._events['alarm'], 'alarm')}, "
            f"{plural(self._events['change_point'], 'change-point')}"
        )

    def warnings(self) -> list[str]:
        short = [key for key, count in self._counts.items() if count < self._settings(key).window]
        found = []
        if short:
            found.append(f"{len(short):,} series too short to test (under one window): {_some(short)}")
        if self._pending:
            found.append(
                f"{plural(len(self._pending), 'alarm')} still pending at the end, with too few later "
                f"readings to locate the change: {_some(sorted(self._pending))}"
            )
        for reason, count in self._rejected.most_common():
            found.append(f"the detector left out {plural(count, 'reading')} ({reason.replace('_', ' ')})")
        return found

    def write_report(self, notes: list[str]) -> None:
        if self._report:
            shown: dict[str, Any] = asdict(Settings(**config.chosen_settings(self._options)))
            special = [f"settings by pattern: {table}" for table in self._options.sensors]
            write_report(self._report, self._outlines, self.marks, shown, notes + special)
            say(f"wrote {self._report}, which shows raw readings")


def mark_of(event: Event) -> Mark:
    record = event.to_dict()
    if isinstance(event, ChangePoint):
        return Mark("change", event.index, event.direction, record["timestamp"] or "")
    return Mark("alarm", event.detected_index, event.direction, record["detected_at"] or "")


def _some(keys: list[str]) -> str:
    return ", ".join(map(repr, keys[:5])) + (", ..." if len(keys) > 5 else "")
