"""Writing the page. All of the user's text is escaped, and the page loads nothing."""

import os
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from string import Template
from typing import Any, Literal

from cpd_flow.core.plurals import plural
from cpd_flow.core.times import to_datetime
from cpd_flow.report.outline import MOST_COLUMNS, Outline

_COLUMNS_IN_ALL = 250_000  # keeps the page to a few megabytes
_MOST_MARKS = 400
_WIDTH, _HEIGHT = 2000, 200


@dataclass(frozen=True)
class Mark:
    kind: Literal["change", "alarm", "truth"]
    index: int
    direction: str
    time: str = ""


_NAMES = {"change": "change-point", "alarm": "alarm", "truth": "true change"}


def write_report(
    path: str,
    outlines: Mapping[str, Outline],
    marks: Mapping[str, Sequence[Mark]],
    settings: Mapping[str, Any],
    notes: Sequence[str] = (),
) -> None:
    columns = max(64, min(MOST_COLUMNS, _COLUMNS_IN_ALL // max(1, len(outlines))))
    changed = {key for key in outlines if any(mark.kind != "truth" for mark in marks.get(key, ()))}
    order = sorted(outlines, key=lambda key: (key not in changed, key))
    readings = sum(outline.count for outline in outlines.values())
    page = Template(files(__package__).joinpath("page.html").read_text("utf-8")).substitute(
        summary=f"{len(changed):,} of {len(outlines):,} series changed, in {plural(readings, 'reading')}.",
        settings="".join(
            f"<div><dt>{escape(name)}</dt><dd>{escape(_plain(value))}</dd></div>"
            for name, value in settings.items()
            if value is not None
        ),
        notes="".join(f"<li>{escape(note)}</li>" for note in notes),
        legend="".join(
            f'<span class="{kind}">{name}</span>'
            for kind, name in _NAMES.items()
            if any(mark.kind == kind for some in marks.values() for mark in some)
        ),
        series="".join(
            _section(key, outlines[key], marks.get(key, ()), key in changed, columns) for key in order
        ),
    )
    try:
        _write_privately(path, page.encode(errors="replace"))
    except OSError as error:
        raise ValueError(f"cannot write the report to {path}: {error.strerror}") from None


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


def _section(key: str, outline: Outline, marks: Sequence[Mark], changed: bool, columns: int) -> str:
    while len(outline.lows) > columns:
        outline.halve()
    low, high = min(outline.lows), max(outline.highs)
    span = high / 2 - low / 2  # halved, so that the widest range of floats does not overflow

    def x(index: int) -> int:
        return round(_WIDTH * index / max(1, outline.count - 1))

    def y(value: float) -> int:
        return round(_HEIGHT * (0.96 - 0.92 * ((value / 2 - low / 2) / span if span else 0.5)))

    line = " ".join(f"{x(i * outline.width)},{y(value)}" for i, value in enumerate(outline.highs))
    if outline.width == 1:
        shape = f'<polyline points="{line}"/>'
    else:
        back = reversed([f"{x(i * outline.width)},{y(value)}" for i, value in enumerate(outline.lows)])
        shape = f'<polygon points="{line} {" ".join(back)}"/>'
    shown = marks[:_MOST_MARKS]
    rules = "".join(
        f'<path class="{m.kind}" d="M{x(m.index)} 0v{_HEIGHT}">'
        f"<title>{_NAMES[m.kind]} at {m.index}</title></path>"
        for m in sorted(shown, key=lambda m: m.kind != "truth")
    )
    rows = "".join(
        f"<tr><td>{_NAMES[m.kind]}<td>{m.index:,}<td>{escape(m.direction)}<td>{escape(m.time)}" for m in shown
    )
    found = [f"{m.direction} at {m.index:,}" for m in marks if m.kind == "change"]
    verdict = ", ".join(found[:4]) + (f" and {len(found) - 4:,} more" if len(found) > 4 else "")
    cut = f", the first {len(shown)} shown" if len(shown) < len(marks) else ""
    table = (
        f"<details><summary>{len(marks):,} marked{cut}</summary><table>{rows}</table></details>"
        if marks
        else ""
    )
    digits = next((d for d in range(4, 17) if span * 10 ** (d - 2) >= max(abs(low), abs(high))), 6)
    return (
        f'<section data-changed="{int(changed)}"><h2><bdi>{escape(key)}</bdi> '
        f"<small>{verdict or ('alarm pending' if changed else 'no change found')}</small></h2>"
        f'<div class="chart"><div class="y"><span>{high:.{digits}g}</span><span>{low:.{digits}g}</span></div>'
        f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" preserveAspectRatio="none" role="img" aria-label="readings">'
        f'{shape}{rules}</svg><div class="x"><span>0{_when(outline.first_time)}</span>'
        f"<span>{outline.count - 1:,}{_when(outline.last_time)}</span></div></div>{table}</section>\n"
    )


def _when(seconds: float | None) -> str:
    moment = None if seconds is None else to_datetime(seconds)
    return "" if moment is None else f" · {moment:%Y-%m-%d %H:%M:%S} UTC"
