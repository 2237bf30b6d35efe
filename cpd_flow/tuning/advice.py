"""The whole answer of `plan` for one sensor. Start at `advise`.

It plans each method, tries them all on the same shift, and says which to take. If the user wants a certain
epsilon for a person, it does all that again under the stricter budget, to show the cost.
"""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from cpd_flow.core import durations
from cpd_flow.core.budget import readings_per_point
from cpd_flow.core.settings import Settings
from cpd_flow.methods.catalogue import WINDOW_FIELDS, method_chosen_by
from cpd_flow.methods.interface import needs_of
from cpd_flow.tuning import methods
from cpd_flow.tuning.history import SensorHistory
from cpd_flow.tuning.methods import ADVISED, METHODS
from cpd_flow.tuning.people import Person
from cpd_flow.tuning.plan import LARGE_SHIFT, CannotPlan, Plan, Question, make_plan, remedy_for_misses
from cpd_flow.tuning.power import RELIABLE, Power, SampleTrials, Simulator, for_simulation
from cpd_flow.tuning.sample import Sample, study

_NEARLY_RELIABLE = RELIABLE - 0.05  # a window is chosen to be just long enough, so allow for chance
_PASSES_FOR_FALSE_ALARMS = 5


@dataclass(frozen=True)
class Requirements:
    """What the user asked for, beside the settings."""

    shift: float | None
    sigma: float | None
    sensors: int
    seconds_per_false_alarm: float | None  # across the fleet
    person: Person
    person_epsilon: float | None
    others: Sequence[Settings] = ()  # every set of settings that `[[sensors]]` tables could give a key


@dataclass(frozen=True)
class Contender:
    """One method's settings, and how they did."""

    settings: Settings
    outcome: Power  # at the shift that the methods are compared on
    smallest_shift: float | None
    warm_up: int
    false_alarms_on_sample: float | None  # in one pass; None if there is no sample, or it is too short
    warnings: list[str]

    @property
    def method(self) -> str:
        return self.settings.method

    @property
    def is_reliable(self) -> bool:
        return self.outcome.caught >= _NEARLY_RELIABLE


@dataclass(frozen=True)
class Comparison:
    question: Question
    shift: float
    entries: list[Contender]
    unable: dict[str, CannotPlan]  # the methods that were left out, and why
    on_the_sample: bool  # whether the steps were planted in the sample, rather than in noise
    best: Contender  # the method to take
    reason: str
    main: Contender  # the one to describe in full: the user's own method if they chose one, or else the best
    outcomes: list[tuple[float, Power]]  # of `main`, at a few shifts


@dataclass(frozen=True)
class Advice:
    comparison: Comparison
    hertz: float | None  # points a second: readings or, with `every`, bins
    person: Person
    stricter_budget: dict[str, Any] | None = None  # the settings that give a person the wanted epsilon
    stricter: Comparison | None = None  # the methods under that budget, if any can work with it


def advise(
    chosen: dict[str, Any],
    wanted: Requirements,
    history: SensorHistory | None,
    simulator: Simulator,
    brief: bool = False,
) -> Advice:
    """A `brief` answer, for one sensor among many, skips methods that are neither advised nor asked for."""
    person, sigma, sample = wanted.person, wanted.sigma, None
    if history is not None:
        sample = study(history, chosen)
        sigma = sigma or sample.facts.noise or None
        chosen = chosen | ({"counter": True} if sample.facts.counter else {})
        person = replace(person, hertz=person.hertz or (history.interval and 1 / history.interval))
    hertz = 1 / durations.seconds(chosen["every"]) if "every" in chosen else person.hertz
    if wanted.seconds_per_false_alarm is not None:
        if hertz is None:
            raise ValueError("--false-alarm-per needs --rate")
        rarity = max(1, round(wanted.seconds_per_false_alarm * hertz * wanted.sensors, 0))
        chosen = chosen | {"false_alarm_every": rarity}

    question = Question(chosen, wanted.shift, sigma, sample, hertz and 1 / hertz)
    comparison = compare(question, simulator, ADVISED if brief else METHODS)
    if wanted.person_epsilon is None:
        return Advice(comparison, hertz, person)
    if hertz is None:
        raise ValueError("--person-epsilon needs --rate, or --every")
    budget = person.settings_for(wanted.person_epsilon, methods.shared_settings(chosen), *wanted.others)
    # The method and the window are chosen anew, since those that were given may be too weak now.
    chosen = {name: value for name, value in chosen.items() if name not in ("method", *WINDOW_FIELDS)}
    try:
        stricter = compare(
            replace(question, chosen=chosen | budget, shift=comparison.shift), simulator, ADVISED
        )
    except ValueError:  # the other settings have been checked, so the budget is too small
        stricter = None
    return Advice(comparison, hertz, person, budget, stricter)


def compare(question: Question, simulator: Simulator, names: Sequence[str] = METHODS) -> Comparison:
    """Plan and try the named methods, and also the one that the user's settings choose."""
    chosen, sample, shift = question.chosen, question.sample, question.shift or LARGE_SHIFT
    methods.check_choices(chosen)
    asked, decided = method_chosen_by(chosen), methods.decides_method(chosen)
    plans, unable = _plan_each(question, simulator, asked, names)
    if not plans or (asked in unable and decided):
        raise unable[asked]
    on_sample = None
    if sample and question.sigma:
        on_sample = SampleTrials(sample, [settings for settings, _ in plans], question.sigma)
    trials = on_sample or simulator

    def as_tried(settings: Settings) -> Settings:
        return settings if on_sample else for_simulation(settings, question.sigma, question.interval)

    entries = []
    for settings, warnings in plans:
        least, outcome = (
            trials.smallest_shift(as_tried(settings)),
            trials.try_shift(as_tried(settings), shift),
        )
        if least is None:
            warnings.append(
                f"even a huge shift is missed more than 1 time in 10; {remedy_for_misses(settings)}"
            )
        warm_up = needs_of(settings, question.interval).warm_up
        entries.append(
            Contender(settings, outcome, least, warm_up, _false_alarms(sample, settings), warnings)
        )
    if asked in unable and not any(entry.is_reliable for entry in entries):
        raise unable[asked]

    best, reason = _best(entries, chosen)
    main = next(entry for entry in entries if entry.method == asked) if decided else best
    least = main.smallest_shift
    shifts = sorted({one for one in (question.shift or least, max(LARGE_SHIFT, 2 * (least or 0))) if one})
    outcomes = [(one, trials.try_shift(as_tried(main.settings), one)) for one in shifts]
    return Comparison(question, shift, entries, unable, bool(on_sample), best, reason, main, outcomes)


def _plan_each(
    question: Question, simulator: Simulator, asked: str, names: Sequence[str]
) -> tuple[list[Plan], dict[str, CannotPlan]]:
    plans, unable = {}, {}
    for method in dict.fromkeys([asked, *names]):
        chosen = methods.for_method(question.chosen, method)
        if method != asked:  # the user's window might be too short for this method, so it finds its own
            chosen = {name: value for name, value in chosen.items() if name not in ("window", "threshold")}
        try:
            plans[method] = make_plan(replace(question, chosen=chosen), simulator)
        except CannotPlan as error:
            unable[method] = error
    return [plans[name] for name in METHODS if name in plans], unable


def _false_alarms(sample: Sample | None, settings: Settings) -> float | None:
    """Count the alarms in an average pass over the sample, unless it ends before any can be raised."""
    if sample is None:
        return None
    history = sample.history
    if len(sample.points) * readings_per_point(settings.watch) <= needs_of(settings, history.interval).blind:
        return None
    return statistics.fmean(
        len(history.detections(settings, str(n))) for n in range(_PASSES_FOR_FALSE_ALARMS)
    )


def _best(entries: list[Contender], chosen: dict[str, Any]) -> tuple[Contender, str]:
    """Of the methods that catch the shift and keep quiet on the sample, pick the one that alarms soonest."""
    if only := methods.only_method_for(chosen):
        return next(entry for entry in entries if entry.method == only[0]), only[1]
    entries = [entry for entry in entries if entry.method in ADVISED] or entries
    able = [entry for entry in entries if entry.is_reliable]
    if not able:
        best = min(entries, key=lambda entry: (entry.smallest_shift or math.inf, -entry.outcome.caught))
        return best, "it comes closest, though it does not catch this shift 9 times in 10"
    if len(able) == 1:
        others = "".join(f", and {entry.method} does not" for entry in entries if not entry.is_reliable)
        return able[0], f"it catches this shift 9 times in 10{others}"
    counts = [entry.false_alarms_on_sample or 0.0 for entry in able]
    quiet = [entry for entry, count in zip(able, counts, strict=True) if count <= min(counts) + 1]
    if len(quiet) == 1:
        return quiet[0], "it raises fewer false alarms on the sample"
    return min(quiet, key=lambda entry: entry.outcome.alarm_delay or 0), "it raises its alarm soonest"
