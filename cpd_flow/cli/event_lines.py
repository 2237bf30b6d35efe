"""Describing an event of `detect` or `demo` as a line for the terminal.

These give exact indices and times, so that a user can find the place in the file. Alerts use the looser
sentences of alerts/wording.py.
"""

from datetime import datetime

from cpd_flow.alerts.wording import ratio_in_words, sizes_of
from cpd_flow.core.events import ChangePoint, Event
from cpd_flow.core.plurals import plural
from cpd_flow.core.settings import Settings
from cpd_flow.core.times import to_text
from cpd_flow.worker.monitoring.logs import printable


def unit_of(settings: Settings) -> str:
    """What an event's indices count."""
    return "reading" if settings.every is None else "bin"


def event_line(event: Event, settings: Settings) -> str:
    unit, key = unit_of(settings), printable(event.key)
    if event.members is not None:
        unit, key = "bin", f"{key} ({plural(event.members, 'member')})"
    if not isinstance(event, ChangePoint):
        location = _place(unit, event.detected_index, event.detected_at)
        return f"{key}: alarm, {event.watch} {'back ' * bool(event.is_back)}{event.direction}, at {location}"
    location = _place(unit, event.index, event.timestamp)
    movement = "is back" if event.is_back else f"went {event.direction}"
    change = f"{key}: change-point, {event.watch} {movement} at {location}"
    return ", ".join(filter(None, (change, _size_and_interval(event, settings))))


def _place(unit: str, index: int, time: datetime | None) -> str:
    return f"{unit} {index}" + (f" ({to_text(time)})" if time else "")


def _size_and_interval(event: ChangePoint, settings: Settings) -> str:
    """A change's size and its 90% interval in words. Empty if its method gives neither."""
    parts = [ratio_in_words(event)] if event.ratio and not event.is_back else []
    if event.before is not None or event.after is not None:
        parts.append(sizes_of(event, settings.transform, settings.counter, unit_of(settings)))
    if event.earliest_index is not None:
        timed = event.earliest_at and event.latest_at
        times = f" ({to_text(event.earliest_at)} to {to_text(event.latest_at)})" if timed else ""
        parts.append(f"90% interval {event.earliest_index} to {event.latest_index}{times}")
    return "; ".join(parts)
