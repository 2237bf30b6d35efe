"""One sensor's whole answer: the methods compared, what a person gets, and what a wanted epsilon costs."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from cpd_flow.core import durations
from cpd_flow.core.settings import Settings
from cpd_flow.methods.interface import needs_of
from cpd_flow.tuning.comparison import Comparison, compare
from cpd_flow.tuning.config_text import toml_of
from cpd_flow.tuning.history import SensorHistory
from cpd_flow.tuning.methods import METHODS, for_method, unlimited
from cpd_flow.tuning.people import Person
from cpd_flow.tuning.plan import Question
from cpd_flow.tuning.power import Simulator
from cpd_flow.tuning.sample import study

_WORTH_TAKING = ("tuned", "adaptive")


@dataclass(frozen=True)
class Requirements:
    """What the user asked for, beside the settings."""

    shift: float | None
    sigma: float | None
    sensors: int
    seconds_per_false_alarm: float | None  # across the fleet
    person: Person
    person_epsilon: float | None
    others: Sequence[Settings] = ()  # all that a config with `[[sensors]]` tables allows a key


@dataclass(frozen=True)
class Cost:
    """The settings that give a person the wanted epsilon, and what the methods can then do, if anything."""

    changes: dict[str, Any]
    comparison: Comparison | None


@dataclass(frozen=True)
class Advice:
    """`hertz` counts what delays do: readings or, with `every`, bins."""

    comparison: Comparison
    hertz: float | None
    person: Person
    cost: Cost | None


def advise(
    chosen: dict[str, Any],
    wanted: Requirements,
    history: SensorHistory | None,
    simulator: Simulator,
    brief: bool = False,
) -> Advice:
    """A `brief` answer, for one sensor among many, leaves out the `paper` method unless it was asked for."""
    person, sigma, sample = wanted.person, wanted.sigma, None
    if history is not None:
        sample = study(history, chosen)
        sigma = sigma or sample.character.noise or None
        chosen = chosen | ({"counter": True} if sample.character.counter else {})
        person = replace(person, hertz=person.hertz or (history.interval and 1 / history.interval))
    hertz = 1 / durations.seconds(chosen["every"]) if "every" in chosen else person.hertz
    if wanted.seconds_per_false_alarm is not None:
        if hertz is None:
            raise ValueError("--false-alarm-per needs --rate")
        rarity = max(1, round(wanted.seconds_per_false_alarm * hertz * wanted.sensors, 0))
        chosen = chosen | {"false_alarm_every": rarity}

    question = Question(chosen, wanted.shift, sigma, sample, hertz and 1 / hertz)
    comparison = compare(question, simulator, _WORTH_TAKING if brief else METHODS)
    if wanted.person_epsilon is None:
        return Advice(comparison, hertz, person, None)
    if hertz is None:
        raise ValueError("--person-epsilon needs --rate, or --every")
    changes = person.settings_for(wanted.person_epsilon, unlimited(chosen), *wanted.others)
    return Advice(comparison, hertz, person, Cost(changes, _compare_with(changes, comparison, simulator)))


def _compare_with(changes: dict[str, Any], comparison: Comparison, simulator: Simulator) -> Comparison | None:
    """The same shift under another budget, with the method and the window chosen anew."""
    chosen = for_method(comparison.question.chosen, "adaptive") | changes
    del chosen["method"]
    try:
        return compare(
            replace(comparison.question, chosen=chosen, shift=comparison.shift), simulator, _WORTH_TAKING
        )
    except ValueError:  # the other settings have been checked, so the budget is too small
        return None


def record_of(advice: Advice, wanted: Requirements) -> dict[str, Any]:
    """The JSON form. Its first fields are about the comparison's `main` plan."""
    comparison, person, cost = advice.comparison, advice.person, advice.cost
    settings, sample = comparison.main.settings, comparison.question.sample
    allowed = [settings, *wanted.others]
    known = person.hertz is not None or all(one.every is not None for one in allowed)
    return {
        "settings": _plain(settings),
        "sigma": comparison.question.sigma,
        "sample": sample and asdict(sample.character),
        "smallest_shift": comparison.main.smallest_shift,
        "outcomes": [(shift, asdict(outcome)) for shift, outcome in comparison.outcomes],
        "bytes_per_key": needs_of(settings).bytes_per_key,
        "warnings": comparison.main.warnings,
        "config": "\n".join(toml_of(settings)),
        "sensors": wanted.sensors,
        "seconds_per_false_alarm": advice.hertz
        and settings.false_alarm_every / advice.hertz / wanted.sensors,
        "comparison": _compared(comparison, advice.hertz),
        "person": {
            "sensors": person.sensors,
            "span_seconds": durations.seconds(person.span),
            "epsilon": _finite(max(map(person.epsilon, allowed))) if known else None,
            "wanted_epsilon": wanted.person_epsilon,
            "settings": cost and cost.changes,
            "comparison": cost and cost.comparison and _compared(cost.comparison, advice.hertz),
        },
    }


def _compared(comparison: Comparison, hertz: float | None) -> dict[str, Any]:
    methods = {
        entry.method: {
            **asdict(entry.outcome),
            "smallest_shift": entry.smallest_shift,
            "warm_up": needs_of(entry.settings, hertz and 1 / hertz).warm_up,
            "false_alarms_on_sample": entry.plan.false_alarms_on_sample,
            "config": "\n".join(toml_of(entry.settings)),
        }
        for entry in comparison.entries
    }
    return {
        "shift": comparison.shift,
        "on_the_sample": comparison.on_the_sample,
        "methods": methods,
        "take": comparison.best.method,
        "reason": comparison.reason,
    }


def _plain(settings: Settings) -> dict[str, Any]:
    return asdict(settings) | {"epsilon": _finite(settings.epsilon)}


def _finite(number: float) -> float | None:
    return number if math.isfinite(number) else None
