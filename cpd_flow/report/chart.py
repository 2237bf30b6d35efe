"""One series on the page: its chart, and a table of what is marked on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Literal

from cpd_flow.alerts.wording import plain
from cpd_flow.core.status.blindness import Stretch
from cpd_flow.core.times import to_datetime
from cpd_flow.report.levels import Span
from cpd_flow.report.outline import Outline

NAMES = {"change": "change-point", "alarm": "alarm", "truth": "true change"}
BLIND = "blind, or hears only large steps"
_LONGEST_TEXT = 2000
_MAX_MARKS = 400
_WIDTH, _HEIGHT = 2000, 200


@dataclass(frozen=True)
class Mark:
    """`interval` is the first and last index at which a change may have begun. `detail` is in words."""

    kind: Literal["change", "alarm", "truth"]
    index: int
    direction: str
    time: str = ""
    interval: tuple[int, int] | None = None
    detail: str = ""


def as_html(text: str) -> str:
    """A user's text, with no markup, controls or marks that change the direction of writing."""
    return escape(plain(text, _LONGEST_TEXT))


class _Axis:
    def __init__(self, outline: Outline) -> None:
        self.first, self.last = outline.first_index, outline.first_index + outline.count - 1

    def x(self, index: float) -> int:
        return round(_WIDTH * (index - self.first) / max(1, self.last - self.first))


class _Scale(_Axis):
    def __init__(self, outline: Outline) -> None:
        super().__init__(outline)
        self.low, self.high = min(outline.lows), max(outline.highs)
        self._span = self.high / 2 - self.low / 2  # halved, so that the widest range does not overflow

    def y(self, value: float) -> int:
        """A private level can lie outside the readings, and is then drawn at the edge."""
        share = (value / 2 - self.low / 2) / self._span if self._span else 0.5
        return round(_HEIGHT * min(1.0, max(0.0, 0.96 - 0.92 * share)))

    def label(self, value: float) -> str:
        size = max(abs(self.low), abs(self.high))
        digits = next((d for d in range(4, 17) if self._span * 10 ** (d - 2) >= size), 6)
        return f"{value:.{digits}g}"


def section(
    key: str, outline: Outline, marks: Sequence[Mark], levels: Sequence[Span], blind: Sequence[Stretch]
) -> str:
    """The spans of `levels` go by index."""
    changed = any(mark.kind != "truth" for mark in marks)
    found = [f"{mark.direction} at {mark.index:,}" for mark in marks if mark.kind == "change"]
    verdict = ", ".join(found[:4]) + (f" and {len(found) - 4:,} more" if len(found) > 4 else "")
    verdict = verdict or ("alarm pending" if changed else "no change found")
    if outline.count < 2:
        verdict = "too short to draw"
    about = " · ".join(filter(None, (escape(outline.shows), verdict)))
    chart = _chart(outline, marks[:_MAX_MARKS], levels, blind[:_MAX_MARKS]) if outline.count > 1 else ""
    return (
        f'<section data-changed="{int(changed)}"><h2><bdi>{as_html(key)}</bdi> <small>{about}</small></h2>'
        f"{chart}{_table(marks)}</section>\n"
    )


def _chart(outline: Outline, marks: Sequence[Mark], levels: Sequence[Span], blind: Sequence[Stretch]) -> str:
    """An outline with no columns is a pool's, of which only events are drawn."""
    axis, drawn, ends = _Axis(outline), "", ""
    if outline.lows:
        scale = _Scale(outline)
        drawn = _readings(outline, scale) + _intervals(marks, scale) + _level(levels, scale)
        ends = f"<span>{scale.label(scale.high)}</span><span>{scale.label(scale.low)}</span>"
    return (
        f'<div class="chart"><div class="y">{ends}</div><svg viewBox="0 0 {_WIDTH} {_HEIGHT}" '
        f'preserveAspectRatio="none" role="img" aria-label="{"readings" if drawn else "events"}">'
        f'{_shading(blind, axis)}{drawn}{_rules(marks, axis)}</svg><div class="x">'
        f"<span>{axis.first}{_when(outline.first_time)}</span>"
        f"<span>{axis.last:,}{_when(outline.last_time)}</span></div></div>"
    )


def _readings(outline: Outline, scale: _Scale) -> str:
    def points(values: Sequence[float]) -> list[str]:
        return [f"{scale.x(scale.first + i * outline.width)},{scale.y(v)}" for i, v in enumerate(values)]

    if outline.width == 1:
        return f'<polyline points="{" ".join(points(outline.highs))}"/>'
    return f'<polygon points="{" ".join(points(outline.highs) + points(outline.lows)[::-1])}"/>'


def _level(levels: Sequence[Span], scale: _Scale) -> str:
    """A step for each span. The line breaks where readings went into no summary."""
    steps, end = [], None
    for span in levels:
        height = scale.y(span.level)
        start = f"V{height}" if end == span.start else f"M{scale.x(span.start)} {height}"
        end = span.end + 1
        steps.append(f"{start}H{scale.x(min(end, scale.last))}")
    return f'<path class="level" d="{"".join(steps)}"/>' if steps else ""


def _shading(blind: Sequence[Stretch], scale: _Axis) -> str:
    return "".join(
        f'<rect class="blind" x="{scale.x(first)}" width="{max(1, scale.x(stop - 1) - scale.x(first))}" '
        f'height="{_HEIGHT}"><title>{BLIND}, {first} to {stop - 1}</title></rect>'
        for first, stop in blind
    )


def _intervals(marks: Sequence[Mark], scale: _Scale) -> str:
    return "".join(
        f'<rect class="interval" x="{scale.x(first)}" width="{max(1, scale.x(last) - scale.x(first))}" '
        f'height="{_HEIGHT}"><title>90% interval, {first} to {last}</title></rect>'
        for first, last in (mark.interval for mark in marks if mark.interval)
    )


def _rules(marks: Sequence[Mark], scale: _Axis) -> str:
    return "".join(
        f'<path class="{mark.kind}" d="M{scale.x(mark.index)} 0v{_HEIGHT}">'
        f"<title>{NAMES[mark.kind]} at {mark.index}</title></path>"
        for mark in sorted(marks, key=lambda mark: mark.kind != "truth")
    )


def _table(marks: Sequence[Mark]) -> str:
    rows = "".join(
        f"<tr><td>{NAMES[mark.kind]}<td>{mark.index:,}<td>{escape(mark.direction)}<td>{escape(mark.time)}"
        + (f"<td>{escape(mark.detail)}" if mark.detail else "")
        for mark in marks[:_MAX_MARKS]
    )
    cut = f", the first {_MAX_MARKS} shown" if len(marks) > _MAX_MARKS else ""
    return f"<details><summary>{len(marks):,} marked{cut}</summary><table>{rows}</table></details>" * bool(
        marks
    )


def _when(seconds: float | None) -> str:
    moment = None if seconds is None else to_datetime(seconds)
    return "" if moment is None else f" · {moment:%Y-%m-%d %H:%M:%S} UTC"
