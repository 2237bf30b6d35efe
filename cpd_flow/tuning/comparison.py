"""Planning each method for the same question, and saying which to take."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from cpd_flow.core.settings import Settings
from cpd_flow.methods.catalogue import WINDOW_FIELDS, method_chosen_by
from cpd_flow.tuning.methods import METHODS, for_method, needs_adaptive, unlimited
from cpd_flow.tuning.plan import LARGE_SHIFT, CannotCatch, Plan, Question, make_plan, remedy_for_deafness
from cpd_flow.tuning.planted_steps import PlantedSteps
from cpd_flow.tuning.power import RELIABLE, Power, Simulator

_NEARLY_RELIABLE = RELIABLE - 0.05  # a window is chosen to be just long enough, and the runs are few


@dataclass(frozen=True)
class Contender:
    plan: Plan
    outcome: Power  # at the comparison's shift
    smallest_shift: float | None

    @property
    def method(self) -> str:
        return self.settings.method

    @property
    def settings(self) -> Settings:
        return self.plan.settings

    @property
    def warnings(self) -> list[str]:
        deaf = f"even a huge shift is missed more than 1 time in 10; {remedy_for_deafness(self.settings)}"
        return self.plan.warnings + [deaf] * (self.smallest_shift is None)


@dataclass(frozen=True)
class Comparison:
    """`best` is the method to take. `main` is the one that the user's settings choose, or else the best."""

    question: Question
    main: Contender
    outcomes: list[tuple[float, Power]]  # of `main`
    shift: float
    entries: list[Contender]
    on_the_sample: bool  # whether the figures come from steps added to it
    unable: dict[str, CannotCatch]  # the methods that cannot do it at all, and why
    best: Contender
    reason: str


def compare(question: Question, simulator: Simulator, methods: Sequence[str] = METHODS) -> Comparison:
    chosen = question.chosen
    unlimited(chosen)
    asked = method_chosen_by(chosen)
    if is_pinned(question) and (asked == "adaptive" or "window" in chosen or needs_adaptive(chosen)):
        Settings(**chosen)  # what cannot go together is refused, and not passed over
    plans, unable = _plans(question, simulator, list(dict.fromkeys([asked, *methods])))
    if not plans:
        raise unable[asked]
    shift = question.shift or LARGE_SHIFT
    listed = [plans[name] for name in METHODS if name in plans]
    planted = _planted_steps_for(question, listed)
    entries = [_entry(plan, shift, simulator, planted) for plan in listed]
    if asked in unable and (is_pinned(question) or not any(map(_catches, entries))):
        raise unable[asked]
    best, reason = _best(entries, question)
    main = next(entry for entry in entries if entry.method == asked) if is_pinned(question) else best
    least = main.smallest_shift
    shifts = sorted({one for one in (question.shift or least, max(LARGE_SHIFT, 2 * (least or 0))) if one})
    outcomes = [(one, _tried(main.plan, one, simulator, planted)) for one in shifts]
    return Comparison(question, main, outcomes, shift, entries, bool(planted), unable, best, reason)


def is_pinned(question: Question) -> bool:
    """Whether the user's settings already decide the method."""
    given = question.chosen.keys() & {"method", *WINDOW_FIELDS}
    return bool(given) or needs_adaptive(question.chosen)


def _plans(
    question: Question, simulator: Simulator, methods: list[str]
) -> tuple[dict[str, Plan], dict[str, CannotCatch]]:
    """A window that was given is for the first method alone. It might be too short for another."""
    plans, unable = {}, {}
    for method in methods:
        chosen = for_method(question.chosen, method)
        if method != methods[0]:
            chosen = {name: value for name, value in chosen.items() if name not in ("window", "threshold")}
        try:
            plans[method] = make_plan(replace(question, chosen=chosen), simulator)
        except CannotCatch as error:
            unable[method] = error
    return plans, unable


def _planted_steps_for(question: Question, plans: list[Plan]) -> PlantedSteps | None:
    sample, rivals = question.sample, [plan.settings for plan in plans]
    if sample is None or question.sigma is None:
        return None
    return PlantedSteps(sample, rivals, question.sigma)


def _entry(plan: Plan, shift: float, simulator: Simulator, planted: PlantedSteps | None) -> Contender:
    least = planted.smallest_shift(plan.settings) if planted else simulator.smallest_shift(plan.simulated)
    return Contender(plan, _tried(plan, shift, simulator, planted), least)


def _tried(plan: Plan, shift: float, simulator: Simulator, planted: PlantedSteps | None) -> Power:
    return planted.try_shift(plan.settings, shift) if planted else simulator.try_shift(plan.simulated, shift)


def _best(entries: list[Contender], question: Question) -> tuple[Contender, str]:
    """Of the methods that catch the shift and keep quiet on the sample, the one that alarms soonest."""
    if needs_adaptive(question.chosen):
        return next(e for e in entries if e.method == "adaptive"), "only it has season and watch any"
    # The method of the paper is there to reproduce the paper, and `tuned` can do all that it does.
    entries = [entry for entry in entries if entry.method != "paper"] or entries
    able = list(filter(_catches, entries))
    if not able:
        best = min(entries, key=lambda entry: (entry.smallest_shift or math.inf, -entry.outcome.caught))
        return best, "it comes closest, though it does not catch this shift 9 times in 10"
    if len(able) == 1:
        return able[0], "it catches this shift 9 times in 10, and " + (
            "adaptive does not" if able[0].method == "tuned" else "tuned does not"
        )
    counts = [entry.plan.false_alarms_on_sample or 0.0 for entry in able]
    quiet = [entry for entry, count in zip(able, counts, strict=True) if count <= min(counts) + 1]
    if len(quiet) == 1:
        return quiet[0], "it raises fewer false alarms on the sample"
    return min(quiet, key=lambda entry: entry.outcome.alarm_delay or 0), "it raises its alarm soonest"


def _catches(entry: Contender) -> bool:
    return entry.outcome.caught >= _NEARLY_RELIABLE
