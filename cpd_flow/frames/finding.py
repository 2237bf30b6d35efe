"""`find_changes` lays a frame's rows out as series, runs the engine, and makes a frame of the result."""

import warnings
from collections.abc import Hashable, Iterator
from typing import Any, cast

import narwhals as nw
import numpy as np

from cpd_flow.core import identity, noise
from cpd_flow.core.batch import Batch
from cpd_flow.core.events import ChangePoint
from cpd_flow.core.plurals import plural
from cpd_flow.core.prepare.chain import Dropping
from cpd_flow.core.settings import Settings, traits_of
from cpd_flow.core.whole import Whole, run_whole
from cpd_flow.frames.columns import Columns
from cpd_flow.frames.layout import Ints, Layout
from cpd_flow.methods.interface import needs_of
from cpd_flow.methods.pooled.status import notes_on

Names = Hashable | list[Hashable] | None


def find_changes(
    frame: Any,
    settings: Settings,
    *,
    key: Names = None,
    value: Names = None,
    time: Hashable | None = None,
    secret: bytes | str | None = None,
) -> Any:
    """Find the changes in a DataFrame or Series of pandas or Polars, and give a frame with a row for each.

    Each series is put in order of time, and NaN and infinities are skipped. Whatever else is left out gets a
    warning.

    Args:
        frame: Long, with a row for each reading; wide, with a column for each sensor; or a Series.
        settings: How to watch each series. For pools, `pool_by` and `member_by` name columns.
        key: In a long frame, the column that names the sensor, or a list of such.
        value: The column of readings, or a list. In a wide frame it is every column of numbers by default.
        time: The column of times. By default it is a `DatetimeIndex`, or else the only such column.
        secret: Keys the noise, so that a repeat on the same frame gives the same result and spends no more
            epsilon. Use each secret for one frame only, or two could get the same noise.

    >>> import pandas as pd
    >>> flow = pd.Series([20.0] * 300 + [25.0] * 100, name="flow")
    >>> find_changes(flow, Settings(epsilon=float("inf"), window=100))[["key", "direction", "row"]]
        key direction  row
    0  flow        up  300
    """
    if not isinstance(settings, Settings):
        raise TypeError("settings must be a Settings, such as Settings(epsilon=1.0)")
    columns, keys, values = Columns(frame), _listed(key), _listed(value)
    labels: list[Hashable] = [name for name in (settings.pool_by, settings.member_by) if name]
    time = columns.time_column([*keys, *values, *labels]) if time is None else time
    public = [*keys, *labels, time]
    takes_every_column = not keys and not values
    values = values or columns.value_columns(public, is_long=bool(keys))
    if set(values) & set(public):
        raise ValueError("keys, times and labels are published, so a column of values cannot be one of them")
    if time is None and (labels or settings.every or isinstance(settings.cycle, str)):
        raise ValueError("these settings go by timestamps, and the frame has none; name a column with time=")
    times = np.full(columns.length, np.nan) if time is None else columns.seconds(time, settings.timezone)
    spoken_for = [time, *keys, *(values if len(values) == 1 or not takes_every_column else [])]
    if key is None and (names := columns.possible_keys(spoken_for, of_numbers=False)):
        raise ValueError(
            "the rows seem to be of several sensors; name the column that tells them apart with key=, "
            f"such as {names[0]!r}, or give key=[] if they are of one"
        )
    layout = Layout(columns, keys, labels, times, is_timed=time is not None)
    if key is None or keys:
        layout.check_key(columns, spoken_for, has_key=bool(keys))
    notes = []
    if (time is None or takes_every_column) and (unused := columns.unused([*public, *values])):
        order = (
            "" if time is not None else " No times were found, so the rows were taken to run oldest first."
        )
        notes.append(
            f"left out {unused}, which hold neither numbers nor times; convert them if they should.{order}"
        )
    if time is not None and columns[time].dtype.is_numeric() and not columns.holds_epochs(time):
        notes.append(f"{time!r} does not look like epoch times, but was counted from 1970 all the same")
    batch, rows = layout.batch(columns, values)
    scope = identity.Scope(noise.as_secret(secret))
    whole = run_whole(settings, scope, batch, Dropping(duplicates="auto"))
    for text in (*notes, *_warnings(whole, layout, settings)):
        warnings.warn(text, stacklevel=2)
    changes = [event for event in whole.events if isinstance(event, ChangePoint)]
    found = _fields_of(changes, settings)
    if not settings.pool_by:
        found["row"] = _rows_of(changes, batch, rows, times, settings)
    return _as_frame(found, columns, time, settings)


def _listed(names: Names) -> list[Hashable]:
    if isinstance(names, list) or getattr(names, "ndim", 0) == 1:  # such as a slice of `frame.columns`
        return list(dict.fromkeys(cast(list[Hashable], names)))
    return [] if names is None else [names]


def _warnings(whole: Whole, layout: Layout, settings: Settings) -> Iterator[str]:
    if layout.left_out:
        yield f"left out {plural(layout.left_out, 'row')} with no key, time or label"
    if (kept := layout.repeats - whole.dropped["repeated_timestamp"]) > 0:
        yield f"kept up to {plural(kept, 'row')} with a repeated time; a copy spends epsilon again"
    for reason, count in whole.dropped.items():
        yield f"left out {plural(count, 'reading')} ({reason.replace('_', ' ')})"
    if traits_of(settings).watches_keys:
        least = needs_of(settings).blind
        if short := [key for key, count in whole.points.items() if count < least]:
            yield f"{len(short):,} series too short to test (under {least:,} points), such as {short[0]!r}"
    answered = {event.alarm_id for event in whole.events if isinstance(event, ChangePoint)}
    if late := [event.key for event in whole.events if event.type == "alarm" and event.id not in answered]:
        yield f"{len(late):,} series changed too near the end to say where, such as {late[0]!r}"
    yield from notes_on(whole.board) if whole.board else ()


def _fields_of(changes: list[ChangePoint], settings: Settings) -> dict[str, Any]:
    """The result's columns. They depend on the settings alone, so an empty result has them too."""
    kinds: dict[str, Any] = {"key": str, "timestamp": "M8[us]", "direction": str, "watch": str}
    if traits_of(settings).tells_levels:
        kinds |= {"before": float, "after": float}
    if settings.pool_by:
        kinds |= {"ratio": float, "ratio_is_bound": bool, "is_back": bool, "members": float}
    if not traits_of(settings).has_window:
        kinds |= {"earliest_at": "M8[us]", "latest_at": "M8[us]"}
    kinds |= {"detected_at": "M8[us]", "index": int, "detected_index": int}
    found = {name: [getattr(change, name) for change in changes] for name in kinds}
    for name in (name for name in kinds if kinds[name] == "M8[us]"):
        found[name] = [moment and moment.replace(tzinfo=None) for moment in found[name]]
    return {name: np.array(found[name], kind) for name, kind in kinds.items()}


def _rows_of(changes: list[ChangePoint], batch: Batch, rows: Ints, times: Any, settings: Settings) -> Ints:
    """The position in the frame of the first reading after each change."""
    ends, counts = batch.entries["count"].cumsum().tolist(), batch.entries["count"].tolist()
    series: dict[str, slice] = {}
    for key, end, count in zip(batch.keys, ends, counts, strict=True):
        series[key] = slice(series[key].start if key in series else end - count, end)
    found = []
    for change in changes:
        own, place = rows[series[change.key]], change.index
        if settings.every and change.timestamp:
            place = int(np.searchsorted(times[own], change.timestamp.timestamp()))
        else:
            own = own[~np.isnan(batch.readings["value"][series[change.key]])]
        found.append(own[min(place, len(own) - 1)])
    return np.array(found, np.int64)


def _as_frame(found: dict[str, Any], columns: Columns, time: Hashable | None, settings: Settings) -> Any:
    """Times are given as the frame gave its own: in its zone, or with none."""
    names = [name for name, cells in found.items() if cells.dtype.kind == "M"]
    if time is None:
        return nw.from_dict(
            {name: found[name] for name in found if name not in names}, backend=columns.backend
        ).to_native()
    zone = getattr(columns[time].dtype, "time_zone", None)
    moments = (
        nw.col(*names).dt.replace_time_zone("UTC").dt.convert_time_zone(zone or settings.timezone or "UTC")
    )
    result = nw.from_dict(found, backend=columns.backend)
    return result.with_columns(moments if zone else moments.dt.replace_time_zone(None)).to_native()
