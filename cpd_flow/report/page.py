"""Writing the page. All of the user's text is escaped, and the page loads nothing."""

import os
import tempfile
from collections.abc import Mapping, Sequence
from importlib.resources import files
from string import Template
from typing import Any

from cpd_flow.core.plurals import plural
from cpd_flow.core.status.blindness import Stretch
from cpd_flow.report.chart import BLIND, NAMES, Mark, as_html, section
from cpd_flow.report.levels import Levels
from cpd_flow.report.outline import MAX_COLUMNS, Outline

_COLUMNS_IN_ALL = 250_000  # keeps the page to a few megabytes
_SHOWS_READINGS = (
    '<p class="warning"><b>This page shows raw readings.</b> Differential privacy covers the events alone, '
    "so keep the page as secret as the data.</p>"
)
_SHOWS_EVENTS = "<p>It shows the pools' events and curves, and nothing of any member.</p>"


def write_report(
    path: str,
    outlines: Mapping[str, Outline],
    marks: Mapping[str, Sequence[Mark]],
    settings: Mapping[str, Any],
    notes: Sequence[str] = (),
    levels: Mapping[str, Levels] | None = None,
    blind: Mapping[str, Sequence[Stretch]] | None = None,
    is_raw: bool = True,
) -> None:
    """The spans of `levels` go by index. Outlines and levels are thinned to fit the page."""
    levels, blind = levels or {}, blind or {}
    columns = max(64, min(MAX_COLUMNS, _COLUMNS_IN_ALL // max(1, len(outlines))))
    for outline in outlines.values():
        while len(outline.lows) > columns:
            outline.halve()
    for level in levels.values():
        level.thin_to(columns)
    changed = {key for key in outlines if any(mark.kind != "truth" for mark in marks.get(key, ()))}
    order = sorted(outlines, key=lambda key: (key not in changed, key))
    count = sum(outline.count for outline in outlines.values())
    size = plural(count, "point" if any(outline.shows for outline in outlines.values()) else "reading")
    summary, privacy = f"{len(changed):,} of {len(outlines):,} series changed, in {size}.", _SHOWS_READINGS
    if not is_raw:
        summary, privacy = f"{len(changed):,} of {plural(len(outlines), 'pool')} changed.", _SHOWS_EVENTS
    page = Template(files(__package__).joinpath("page.html").read_text("utf-8")).substitute(
        summary=summary,
        privacy=privacy,
        settings="".join(
            f"<div><dt>{as_html(name)}</dt><dd>{as_html(_plain(value))}</dd></div>"
            for name, value in settings.items()
            if value is not None and value is not False
        ),
        notes="".join(f"<li>{as_html(note)}</li>" for note in notes),
        legend=_legend([mark for some in marks.values() for mark in some], bool(levels), any(blind.values())),
        series="".join(
            section(
                key,
                outlines[key],
                marks.get(key, ()),
                levels[key].spans if key in levels else (),
                blind.get(key, ()),
            )
            for key in order
        ),
    )
    try:
        _write_privately(path, page.encode(errors="replace"))
    except OSError as error:
        raise ValueError(f"cannot write the report to {path}: {error.strerror}") from None


def _legend(marks: list[Mark], has_levels: bool, has_blind: bool) -> str:
    entries = {kind: name for kind, name in NAMES.items() if any(mark.kind == kind for mark in marks)}
    if any(mark.interval for mark in marks):
        entries["interval"] = "90% interval"
    if has_levels:
        entries["level"] = "private level"
    if has_blind:
        entries["blind"] = BLIND
    return "".join(f'<span class="{kind}">{name}</span>' for kind, name in entries.items())


def _write_privately(path: str, content: bytes) -> None:
    """Only its owner may read it, since it holds raw readings.

    It is always a new file: an old one may belong to someone else, have other links, or be open already.
    """
    if os.path.exists(path) and not os.path.isfile(path):  # such as a pipe, which keeps nothing
        with open(path, "wb") as stream:
            stream.write(content)
        return
    target = os.path.realpath(path)
    descriptor, draft = tempfile.mkstemp(dir=os.path.dirname(target), prefix=".cpd-flow-report-")
    try:
        with open(descriptor, "wb") as file:
            file.write(content)
        os.replace(draft, target)
    except OSError:
        os.unlink(draft)
        raise


def _plain(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)
