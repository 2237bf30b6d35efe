"""Working out, and putting into words, the epsilon that a person gets from several sensors over some time.

Each method spends `budget.per_point` on each point, and each key has noise of its own. So a person's epsilon
is that figure times the number of points that their readings in the span can affect, over all their sensors.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import ROUND_DOWN, ROUND_UP, Context
from typing import Any

from cpd_flow.core import budget, checks, durations
from cpd_flow.core.plurals import plural
from cpd_flow.core.settings import Settings
from cpd_flow.methods.pooled import accounting
from cpd_flow.methods.pooled.rules import rules_for
from cpd_flow.tuning.methods import protects_members, shared_settings
from cpd_flow.tuning.options import PersonOptions
from cpd_flow.tuning.words import duration, figure, hertz_of

_EXAMPLE_HERTZ = 1 / 60
_MEANS_LITTLE = 10.0  # an epsilon above this is no useful guarantee


@dataclass(frozen=True)
class Person:
    """Someone whom `sensors` keys tell of, and whose privacy is stated for any stretch of length `span`."""

    sensors: int
    span: str
    hertz: float | None

    @classmethod
    def of(cls, options: PersonOptions) -> "Person":
        sensors = checks.whole("sensors_per_person", options.sensors_per_person, 1, 10**9)
        try:
            span = checks.every(options.span)
        except ValueError:
            raise ValueError("span must be a duration with its unit, such as 10m, 1h or 7d") from None
        return cls(sensors, span, hertz_of(options.rate))

    @property
    def readings(self) -> int:
        """How many readings one sensor sends in the span, if they come evenly."""
        return max(1, math.ceil(round(durations.seconds(self.span) * (self.hertz or _EXAMPLE_HERTZ), 6)))

    def epsilon(self, settings: Settings) -> float:
        points = budget.points_reached(self._covering(settings))
        return self.sensors * points * budget.per_point(settings)

    def settings_for(self, wanted: float, *allowed: Settings) -> dict[str, Any]:
        """Find the `epsilon` and `protect` that give this person the wanted epsilon under all `allowed`."""
        without_bins = [self._covering(settings).protect for settings in allowed if settings.every is None]
        protect = max(without_bins, default=self.span)
        worst = max(self.epsilon(_with_protect(settings, protect)) for settings in allowed)
        return {
            "epsilon": float(Context(3, ROUND_DOWN).create_decimal(f"{wanted / worst:.12g}")),
            "protect": protect,
        }

    def _covering(self, settings: Settings) -> Settings:
        """Return settings whose `protect` covers the span: as a duration with bins, or else as a count."""
        if settings.every is None and self.readings > 10**9:
            raise ValueError("the span holds over 1,000,000,000 readings; give a shorter one, or set every")
        # A span that holds one total can still overlap two of a counter's intervals.
        protect = max(self.readings, 1 + settings.counter) if settings.every is None else self.span
        return _with_protect(settings, protect)


def _with_protect(settings: Settings, protect: object) -> Settings:
    """Return settings that prepare readings as these do, but with this `protect` and an epsilon of 1."""
    return shared_settings(
        {"epsilon": 1, "protect": protect, "counter": settings.counter, "every": settings.every}
    )


def statement(person: Person, all_settings: Iterable[Settings]) -> list[str]:
    """Say in sentences what privacy a person gets, for `plan` and `run --check`.

    Each sentence is true of every key. It gives the worst case, so two may describe different settings.
    """
    all_settings = list(all_settings)
    of_keys = [settings for settings in all_settings if not protects_members(settings)]
    pooled = next(filter(protects_members, all_settings), None)
    if pooled is None:
        return _of_sensors(person, of_keys)
    lines = _of_a_member(person, pooled) if math.isfinite(pooled.epsilon) else _of_sensors(person, [pooled])
    if not of_keys:
        return lines
    both = "A person with keys both in the pools and outside them gets the sum of the two epsilons."
    return ["In the pools:", *lines, "Outside the pools:", *_of_sensors(person, of_keys), both]


def _of_sensors(person: Person, all_settings: list[Settings]) -> list[str]:
    distinct = list({(s.epsilon, s.protect, s.every, s.counter): s for s in all_settings}.values())
    worst = max(distinct, key=person.epsilon)
    if math.isinf(worst.epsilon):
        return [f"With epsilon = inf, {('some ' if len(distinct) > 1 else '')}events are NOT PRIVATE."]
    epsilon, covered = _least_cover(distinct)
    which = "Under the least private settings, epsilon" if len(distinct) > 1 else "epsilon"
    total = _rounded_up(person.epsilon(worst))
    lines = [
        f"{which} = {epsilon:.15g} covers any {covered} of one sensor.",
        f"A person with {plural(person.sensors, 'sensor')}, {_pace(person, worst)}, "
        f"gets epsilon = {figure(total)} for any {_length(durations.seconds(person.span))}.",
    ]
    if any(settings.every is not None or settings.counter for settings in distinct):
        lines.append("A span of time can cost more if its readings arrive twice, or far out of order.")
    if any(settings.counter for settings in distinct):
        lines.append("A counter's use is covered only if it never wraps round, or drops to 0 and comes back.")
    if total > _MEANS_LITTLE:
        lines.append("That is no useful guarantee. `plan --person-epsilon` shows what a smaller one costs.")
    if person.hertz is None and worst.every is None:
        lines.append("That rate is an example: give your own rate, sensors_per_person and span.")
    elif worst.every is not None and any(settings.every is None for settings in distinct):
        lines.append(f"That takes sensors with no bins to report {_at_the_rate(person)}, or less often.")
    return lines


def what_epsilon_covers(all_settings: Sequence[Settings]) -> list[str]:
    """Return a line for the keys in `pooled` and one for all others. There is none where privacy is off."""
    groups = ([one for one in all_settings if protects_members(one) == side] for side in (True, False))
    return [line for group in groups if group for line in _covered(group)]


def _covered(all_settings: Sequence[Settings]) -> list[str]:
    epsilon, covered = _least_cover(all_settings)
    if math.isinf(epsilon):
        return []
    whose = "a member" if protects_members(all_settings[0]) else "a sensor"
    if covered == "reading":
        return [f"epsilon {epsilon:.15g} covers any one reading of {whose}, but not a habit"]
    return [f"epsilon {epsilon:.15g} covers any {covered} of {whose}, but not a habit that outlasts that"]


def _least_cover(all_settings: Sequence[Settings]) -> tuple[float, str]:
    """Return an epsilon that every key keeps to, and what it covers, such as "reading" or "span of 1d"."""
    if len({settings.protect for settings in all_settings}) == 1:
        return max(settings.epsilon for settings in all_settings), _in_words(all_settings[0].protect)
    return _rounded_up(max(map(budget.per_reading, all_settings))), "reading"


def _of_a_member(person: Person, settings: Settings) -> list[str]:
    """Make the statement for `pooled`, under which every span costs something."""
    rules, keys = rules_for(settings), 1 if settings.member_by else person.sensors
    member = f"all the keys of one {settings.member_by}" if settings.member_by else "one key"

    def cost(span: object, members: int) -> str:
        bins = budget.points_reached(_with_protect(settings, span))
        return figure(_rounded_up(accounting.epsilon_for(rules, bins, members)))

    spans = dict.fromkeys([person.span, "365d"])
    longer = [span for span in spans if durations.seconds(span) > durations.seconds(settings.protect)]
    costs = ", and ".join(f"{cost(span, 1)} for any {_length(durations.seconds(span))}" for span in longer)
    lines = [
        f"epsilon = {settings.epsilon:.15g} covers all the readings of a member, which is {member}, in any "
        f"span of {settings.protect}, with delta = {accounting.DELTA:g}. Its pool and the times of its "
        f"readings are not hidden.",
        f"A longer stretch costs more. While the settings stay the same, that is epsilon = {costs}.",
    ][: 1 + bool(costs)]
    if keys > 1:
        lines.append(
            f"A person with {keys} keys gets epsilon = {cost(settings.protect, keys)} for any "
            f"{settings.protect}. With member_by, they would be one member."
        )
    if settings.counter:
        lines.append("That allows for one later reset of one meter. Each further meter's reset costs more.")
    return lines


def _in_words(protect: object) -> str:
    return plural(protect, "reading").removeprefix("1 ") if isinstance(protect, int) else f"span of {protect}"


def _rounded_up(epsilon: float) -> float:
    return float(Context(3, ROUND_UP).create_decimal(f"{epsilon:.12g}"))


def _pace(person: Person, settings: Settings) -> str:
    return _at_the_rate(person) if settings.every is None else f"in bins of {settings.every}"


def _at_the_rate(person: Person) -> str:
    return f"at one reading every {_length(1 / (person.hertz or _EXAMPLE_HERTZ))}"


def _length(seconds: float) -> str:
    return duration(seconds).removeprefix("1 ")
