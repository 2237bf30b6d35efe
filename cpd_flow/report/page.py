"""The report's page. It opens with what changed, in sentences, and then has a chart for each sensor or pool.

The page carries its data as JSON, and its script draws only the charts on show, so a large fleet opens
quickly. All of the user's text is escaped.
"""

import html
import json
import math
import os
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Mapping
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

from cpd_flow.alerts.parsing import Received
from cpd_flow.alerts.wording import Wording, plain
from cpd_flow.core.events import Silence
from cpd_flow.core.plurals import plural
from cpd_flow.report.chart import Chart, start_of

_POINTS_IN_A_PAGE = 250_000  # keeps the page to a few megabytes
_MIN_POINTS, _MAX_POINTS = 40, 1024  # of one chart
_MAX_SENTENCES = 12
_LONGEST_NOTE = 2000
_RAW = (
    '<p class="warning"><b>This page shows raw readings.</b> Differential privacy covers the events alone, '
    "so keep the page as secret as the data.</p>"
)
_NO_PRIVACY = (
    '<p class="warning"><b>Not private.</b> Some of these events were made with privacy turned off, so keep '
    "this page as secret as the readings.</p>"
)


class Page:
    """`source` says where the events came from, such as "Topic changes". `charts` goes by key."""

    def __init__(self, source: str, wording: Wording) -> None:
        self._source, self._wording = source, wording
        self.charts: defaultdict[str, Chart] = defaultdict(Chart)
        self._epsilon = 0.0  # the largest, and infinite if any event had no privacy

    @property
    def is_raw(self) -> bool:
        """Whether it shows raw readings."""
        return any(chart.outline for chart in self.charts.values())

    def add(self, entry: Received) -> None:
        self.charts[entry.event.key].add(entry, self._points_per_chart())
        if not isinstance(entry.event, Silence):
            self._epsilon = max(self._epsilon, entry.event.epsilon or math.inf)

    def totals(self) -> dict[str, int]:
        charts = self.charts.values()
        return {
            "sensors": len(charts),
            "changed": sum(bool(chart.changes) for chart in charts),
            "changes": sum(len(chart.changes) for chart in charts),
            "silent": sum(chart.is_silent for chart in charts),
        }

    def headline(self) -> str:
        """Such as "1 of 4 pools and 2 of 30 sensors changed, and 1 is silent"."""
        counts, silent = [], self.totals()["silent"]
        for kind in ("fleet", "pool", "sensor"):
            charts = [chart for chart in self.charts.values() if chart.kind == kind]
            changed = sum(bool(chart.changes) for chart in charts)
            if kind == "fleet":
                counts += ["the whole fleet"] * bool(changed)
            elif any(chart.has_a_line for chart in charts):
                counts.append(f"{changed:,} of {plural(len(charts), kind)}")
            elif charts:  # with events alone, the steady ones are unknown
                counts.append(plural(changed, kind))
        text = f"{' and '.join(counts)} changed" if counts else "no events"
        return text + (f", and {silent:,} {'is' if silent == 1 else 'are'} silent" if silent else "")

    def write(self, path: str, notes: Iterable[str] = (), settings: Mapping[str, Any] | None = None) -> None:
        points, is_raw = self._points_per_chart(), self.is_raw
        data = {
            "timezone": self._wording.timezone,
            "sensors": [chart.describe(key, self._wording, points) for key, chart in self.charts.items()],
        }
        chosen = ", ".join(f"{name} = {_plain(value)}" for name, value in (settings or {}).items())
        page = Template(_asset("page.html")).substitute(
            headline=html.escape(self.headline().capitalize()),
            source=_as_html(self._source),
            sentences=_items(self._sentences()),
            privacy=_RAW if is_raw else self._privacy(),
            notes=_items([*notes, *[f"Settings: {chosen}"] * bool(chosen)]),
            # With no "<" in it, no key can end the script element.
            data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
            script=_asset("script.html"),
        )
        try:
            (_write_privately if is_raw else Path.write_bytes)(Path(path), page.encode(errors="replace"))
        except OSError as error:
            raise ValueError(f"cannot write the report to {path}: {error.strerror}") from None

    def _sentences(self) -> list[str]:
        """The latest changes and silences, oldest first."""
        charts = self.charts.values()
        entries = [entry for chart in charts for entry in (*chart.changes.values(), *chart.silences.values())]
        latest = sorted(entries, key=start_of)[-_MAX_SENTENCES:]
        earlier = len(entries) - len(latest)
        start = [f"Before these came {earlier:,} more, which are listed beside their charts."] * bool(earlier)
        return start + [self._wording.sentence(entry.event) for entry in latest]

    def _points_per_chart(self) -> int:
        return min(max(_POINTS_IN_A_PAGE // max(1, len(self.charts)), _MIN_POINTS), _MAX_POINTS)

    def _privacy(self) -> str:
        if self._epsilon == math.inf:
            return _NO_PRIVACY
        budget = f" The largest ε among them is {self._epsilon:g}." if self._epsilon else ""
        return (
            '<p class="note">Drawn from private events and summaries alone, so sharing this page spends no '
            f"further privacy.{budget} Names, labels, times and silences are outside ε.</p>"
        )


def _write_privately(path: Path, content: bytes) -> None:
    """Only its owner may read it, since it holds raw readings.

    It is always a new file: an old one may belong to someone else, have other links, or be open already.
    """
    if path.exists() and not path.is_file():  # such as a pipe, which keeps nothing
        path.write_bytes(content)
        return
    target = path.resolve()
    descriptor, draft = tempfile.mkstemp(dir=target.parent, prefix=".cpd-flow-report-")
    try:
        with open(descriptor, "wb") as file:
            file.write(content)
        os.replace(draft, target)
    except OSError:
        os.unlink(draft)
        raise


def _as_html(text: str) -> str:
    """A user's text, with no markup, controls or marks that change the direction of writing."""
    return html.escape(plain(text, _LONGEST_NOTE))


def _items(texts: Iterable[str]) -> str:
    return "".join(f"<li>{_as_html(text)}</li>" for text in texts)


def _plain(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _asset(name: str) -> str:
    return files("cpd_flow.report").joinpath(name).read_text(encoding="utf-8")
