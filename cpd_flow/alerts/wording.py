"""Putting events into sentences for people, such as "pump-7: flow rose from about 30.1 to 32.0 at 14:05".

Alerts, `cpd-flow events` and the reports all use these sentences, so that an event reads alike everywhere.
Keys and labels come from outside, so they are stripped of control characters and cut to length.
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date, datetime
from zoneinfo import ZoneInfo

from cpd_flow.core.durations import plain_rate, roughly
from cpd_flow.core.events import Alarm, AnyEvent, ChangePoint, Silence, Summary
from cpd_flow.core.plurals import plural

# Controls, line breaks, marks that reverse the text after them, and halves of surrogate pairs.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_LONGEST_NAME = 120
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


def plain(text: str, longest: int = _LONGEST_NAME) -> str:
    """Make a user's text safe to show: one line, with no control characters, and cut to a length."""
    text = _UNSAFE.sub("\ufffd", text)
    return text if len(text) <= longest else text[: longest - 1] + "…"


def describe_labels(labels: Mapping[str, str] | None) -> str:
    return plain(", ".join(f"{name} {value}" for name, value in sorted((labels or {}).items())), 240)


def split_key(key: str) -> tuple[str, str]:
    """The sensor, and what it measures if the key says.

    >>> split_key("north/pump-7/flow"), split_key("pump-7"), split_key("pump/7")
    (('north/pump-7', 'flow'), ('pump-7', ''), ('pump/7', ''))
    """
    sensor, _, quantity = key.rpartition("/")
    return (sensor, quantity) if sensor and quantity[:1].isalpha() else (key, "")


def is_of_a_pool(event: AnyEvent) -> bool:
    return event.members is not None


def pool_named_by(event: AnyEvent) -> str:
    """Such as "feeder south", or "every feeder" for the whole fleet."""
    label, name = next(iter((event.labels or {}).items()), event.key.partition("=")[::2])
    return plain(f"every {label}" if name == "*" else f"{label} {name}")


def ratio_in_words(event: ChangePoint) -> str:
    """Such as "by about 25%". It is empty if the change has no ratio."""
    if event.ratio is None or not 0 <= event.ratio < math.inf:
        return ""
    percent = float(f"{abs(event.ratio - 1) * 100:.2g}")
    return f"by {'at least' if event.ratio_is_bound else 'about'} {percent:,.10g}%"


def numbers(first: float, second: float, gap: float | None = None) -> tuple[str, str]:
    """Format two numbers with just enough digits to show the gap between them to two figures.

    Further digits would show only noise. `gap` gives a difference to use in place of their own.

    >>> numbers(32.0312, 30.0987), numbers(1013.27, 1013.02), numbers(2e-9, 4.51e-9)
    (('32.0', '30.1'), ('1,013.27', '1,013.02'), ('2.0e-09', '4.5e-09'))
    """
    size = max(abs(first), abs(second))
    gap = abs(first - second) if gap is None else gap
    if not size:
        return "0", "0"
    if not 0 < gap < math.inf:
        gap = size
    decimals = 1 - math.floor(math.log10(gap))
    figures = math.floor(math.log10(size)) + decimals
    if 1e-4 <= size < 1e12 and figures < 15:
        style = f"z,.{max(decimals, 0)}f"
    else:
        style = f"z.{min(max(figures, 1), 15)}e"
    return format(first, style), format(second, style)


def duration(seconds: float) -> str:
    """A length of time, in the unit that suits it.

    >>> [duration(seconds) for seconds in (0.25, 10, 200, 9000, 300_000)]
    ['0.25 s', '10 s', '3 min', '2.5 h', '3.5 days']
    """
    if seconds < 10:
        return f"{seconds:.2g} s"
    if seconds < 120:
        return f"{seconds:.0f} s"
    if seconds < 7200:
        return f"{seconds / 60:.0f} min"
    if seconds < 172_800:
        return f"{round(seconds / 3600, 1):g} h"
    return f"{round(seconds / 86_400, 1):,g} days"


def scale_of(watch: str, transform: str | None) -> str:
    """Words that name a number's scale. Under a transform, only a level is still in the sensor's units.

    >>> scale_of("spread", "log"), scale_of("level", "log"), scale_of("trend", None)
    (' on the log scale', '', '')
    """
    return f" on the {transform} scale" if transform and watch != "level" else ""


@dataclass(frozen=True)
class Wording:
    """Makes the sentences. Clock times are given in one zone, with their date unless it is today's."""

    timezone: str = "UTC"
    always_dated: bool = False  # for text that will be read on another day
    today: date | None = None  # by default, the clock's
    # An event does not say whether its key has a transform or is a counter, so these look that up.
    transform_of: Callable[[str], str | None] = lambda key: None
    is_counter: Callable[[str], bool] = lambda key: False
    pool_quantity: str = ""  # what the members of pools measure, such as "use"

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    def sentence(self, event: AnyEvent) -> str:
        if is_of_a_pool(event):
            return self._of_a_pool(event)
        sensor, quantity = split_key(event.key)
        labels = f" ({describe_labels(event.labels)})" if event.labels else ""
        return f"{plain(sensor)}{labels}: {self.clause(event, plain(quantity))}"

    def clause(self, event: AnyEvent, quantity: str = "") -> str:
        """What happened, without the sensor's name."""
        if is_of_a_pool(event):
            return self._of_a_pool(event)
        if isinstance(event, Silence):
            return self._silence(event, quantity or "the sensor")
        if isinstance(event, Summary):
            return self._summary(event, quantity)
        subject = _subject(event.watch, quantity)
        if isinstance(event, Alarm):
            verb = "has risen" if event.direction == "up" else "has fallen"
            return f"{subject} {verb}, noticed {self._at(event.detected_at, event.detected_index)}"
        movement = _movement(event, self.transform_of(event.key), self.is_counter(event.key))
        return f"{subject} {movement} {self._when(event)}"

    def _of_a_pool(self, event: AnyEvent) -> str:
        pool = pool_named_by(event)
        if isinstance(event, Silence):
            return self._silence(event, f"most of {pool}") if event.members else f"{pool} has no members left"
        subject = f"{_subject(event.watch, plain(self.pool_quantity))} on {pool}"
        if isinstance(event, Summary):
            return (
                f"the curve of {pool} was at {event.level:z.2f} {self._at(event.last_at, event.last_index)}"
            )
        if isinstance(event, Alarm):
            verb = "is back" if event.is_back else "has risen" if event.direction == "up" else "has fallen"
            return f"{subject} {verb}, noticed {self._at(event.detected_at, event.detected_index)}"
        when = self._when(event)
        if event.is_back:
            return f"{subject} is back, since {when.removeprefix('at ')}"
        return " ".join(
            filter(
                None, [subject, "rose" if event.direction == "up" else "fell", ratio_in_words(event), when]
            )
        )

    def local(self, moment: datetime) -> datetime:
        try:
            return moment.astimezone(self.zone)
        except OverflowError:  # within hours of the year 1 or 9999
            return moment

    def stamp(self, moment: datetime) -> str:
        return self.local(moment).replace(tzinfo=None).isoformat(" ", "seconds")

    def _clock(self, moment: datetime, *, to_the_second: bool = False) -> str:
        moment, today = self.local(moment), self.today or datetime.now(self.zone).date()
        clock = f"{moment:%H:%M:%S}" if to_the_second and moment.second else f"{moment:%H:%M}"
        if moment.date() == today and not self.always_dated:
            return clock
        year = f" {moment.year}" if moment.year != today.year or self.always_dated else ""
        return f"{clock} on {moment.day} {_MONTHS[moment.month - 1]}{year}"

    def _at(self, moment: datetime | None, index: int) -> str:
        return f"at {self._clock(moment)}" if moment else f"at reading {index:,}"

    def _when(self, event: ChangePoint) -> str:
        """Such as "at 10:23, give or take 3 min". The margin is the longer side of the change's interval."""
        moment, margin = event.timestamp, ""
        if moment and event.earliest_at and event.latest_at:
            seconds = max(moment - event.earliest_at, event.latest_at - moment).total_seconds()
            margin = f", give or take {roughly(seconds)}" if seconds > 0 else ""
            return f"at {self._clock(moment, to_the_second=0 < seconds < 60)}{margin}"
        if event.earliest_index is not None and event.latest_index is not None:
            readings = max(event.index - event.earliest_index, event.latest_index - event.index)
            margin = f", give or take {plural(readings, 'reading')}" if readings > 0 else ""
        return self._at(moment, event.index) + margin

    def _silence(self, event: Silence, subject: str) -> str:
        if event.type == "silent":
            since = f" since {self._clock(event.last_heard_at)}" if event.last_heard_at else ""
            return f"{subject} has been silent{since}"
        if event.resumed_at is None:
            return f"{subject} is reporting again"
        text = f"{subject} came back at {self._clock(event.resumed_at)}"
        if event.last_heard_at and event.last_heard_at < event.resumed_at:
            text += f", after {duration((event.resumed_at - event.last_heard_at).total_seconds())} of silence"
        return text

    def _summary(self, event: Summary, quantity: str) -> str:
        when, transform = self._at(event.last_at, event.last_index), self.transform_of(event.key)
        if event.watch == "trend":
            slope = f"{numbers(event.level, 0)[0]} per reading{scale_of('trend', transform)}"
            return f"{_subject('trend', quantity)} was about {slope} {when}"
        is_rate = self.is_counter(event.key) and event.last_at
        seconds, unit = plain_rate(event.level) if is_rate else (1, "")
        level, spread = numbers(event.level * seconds, event.spread * seconds, gap=event.spread * seconds)
        if transform:  # the two are on different scales, so neither says how many digits the other needs
            level = numbers(event.level * seconds, 0, gap=abs(event.level) * seconds / 100)[0]
            spread = numbers(event.spread, 0)[0] + scale_of("spread", transform)
        level = f"{level} {unit}".rstrip()
        return f"{_subject('level', quantity)} was about {level} {when}, with noise of about {spread}"


def _subject(watch: str, quantity: str) -> str:
    if watch == "trend":
        return f"the slope of {quantity}" if quantity else "the slope"
    if watch == "spread":
        return f"the noise in {quantity}" if quantity else "the noise"
    return quantity or "the level"


def _movement(event: ChangePoint, transform: str | None, is_counter: bool) -> str:
    verb = "rose" if event.direction == "up" else "fell"
    if (
        event.before is not None
        and event.after is not None
        and (event.after == event.before or (event.after > event.before) != (event.direction == "up"))
    ):
        verb = "went"  # the sizes are noisy, and can disagree with the direction
    return f"{verb} {sizes_of(event, transform, is_counter)}".rstrip()


def sizes_of(event: ChangePoint, transform: str | None, is_counter: bool, point: str = "reading") -> str:
    """The values before and after a change, such as "from about 0.4 to 1.2 an hour".

    An unknown value is left out. A counter's rate has a unit of time only if its readings have timestamps.
    """
    if event.before is None and event.after is None:
        return ""
    before, after, scale = event.before or 0.0, event.after or 0.0, scale_of(event.watch, transform)
    if event.watch == "trend":
        scale = f" per {point}{scale}"
    elif is_counter and event.timestamp and not scale:
        seconds, unit = plain_rate(max(abs(before), abs(after)))
        before, after, scale = before * seconds, after * seconds, f" {unit}"
    if event.after is None:
        return f"from about {before:z,.4g}{scale}"
    if event.before is None:
        return f"to about {after:z,.4g}{scale}"
    return "from about {} to {}".format(*numbers(before, after)) + scale
