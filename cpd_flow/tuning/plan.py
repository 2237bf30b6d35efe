"""From a budget, and perhaps a sample or a shift to catch, to one method's settings and what they can do."""

import math
from dataclasses import dataclass
from typing import Any

from cpd_flow.core.budget import readings_per_point
from cpd_flow.core.settings import Settings
from cpd_flow.methods.catalogue import TRAITS
from cpd_flow.methods.interface import needs_of
from cpd_flow.tuning import cycles
from cpd_flow.tuning.methods import is_valid, unlimited
from cpd_flow.tuning.planted_steps import PlantedSteps, false_alarms
from cpd_flow.tuning.power import Simulator, for_simulation
from cpd_flow.tuning.sample import Sample, suggest_min_change

LARGE_SHIFT = 5.0


class CannotCatch(ValueError):
    """The method cannot do what was asked, though another might."""


@dataclass(frozen=True)
class Question:
    """`chosen` has the fields of `Settings` that the user gave, and they are kept. `shift` is in `sigma`s."""

    chosen: dict[str, Any]
    shift: float | None = None
    sigma: float | None = None
    sample: Sample | None = None
    interval: float | None = None  # the seconds between points


@dataclass(frozen=True)
class Plan:
    """`simulated` is what the simulations ran in place of `settings`."""

    settings: Settings
    simulated: Settings
    false_alarms_on_sample: float | None  # in one pass over it
    warnings: list[str]


def make_plan(question: Question, simulator: Simulator) -> Plan:
    if question.chosen.get("min_change") and question.sigma is None:
        raise ValueError("min_change is in the sensor's units, so give --sigma or a --sample that varies")
    if TRAITS[question.chosen["method"]].has_window:
        chosen = _with_a_window(question, simulator)
    else:
        chosen = _with_a_season(question)
    settings, simulated = Settings(**chosen), for_simulation(chosen, question.sigma, question.interval)
    sample = question.sample
    warnings = [] if sample is None else _doubts_about(sample, settings)
    if settings.threshold is not None:
        warnings.append("with a threshold given, false_alarm_every promises nothing")
    return Plan(settings, simulated, None if sample is None else false_alarms(sample, settings), warnings)


def _with_a_window(question: Question, simulator: Simulator) -> dict[str, Any]:
    """The window that was given; or else the shortest that catches the shift; or else about the default."""
    chosen, sample = question.chosen, question.sample
    step = readings_per_point(unlimited(chosen).watch)

    def with_window(window: int) -> dict[str, Any]:
        if sample is None or "min_change" in chosen:
            return chosen | {"window": window}
        return chosen | {"window": window, "min_change": suggest_min_change(sample.points, window // step)}

    if "window" in chosen:
        return with_window(chosen["window"])
    multiple = _whole_periods(sample, step) or 20
    window = multiple * max(1, round(Settings.window / multiple))
    if question.shift is None and is_valid(chosen | {"window": window}):
        return with_window(window)
    shift = question.shift or LARGE_SHIFT
    # The window and the suggested min_change depend on each other; a second round settles them.
    for _ in range(1 if sample is None else 2):
        found = simulator.smallest_window(with_window(window), question.sigma, shift, multiple)
        if found is None:
            raise CannotCatch(f"no window catches a shift of {shift:g}; try a larger shift or epsilon")
        window = found
    return with_window(window)


def _with_a_season(question: Question) -> dict[str, Any]:
    """The sample's longest cycle, which holds the others, unless a shorter or none does clearly better."""
    chosen, sample = question.chosen, question.sample
    if not is_valid(chosen):  # the caller has checked all but what the method needs
        raise CannotCatch("it would need millions of readings to learn a sensor; try a larger epsilon")
    if sample is None or "season" in chosen or not sample.character.seasons:
        return chosen
    options: list[dict[str, Any]] = [chosen | {"season": season} for season in sample.character.seasons[::-1]]
    options = [*filter(is_valid, options), chosen]
    rivals = [Settings(**option) for option in options]
    if question.sigma is None:
        return options[0]
    planted = PlantedSteps(sample, rivals, question.sigma)
    shifts = [planted.smallest_shift(settings) or math.inf for settings in rivals]
    return next(option for option, shift in zip(options, shifts, strict=True) if shift <= 2 * min(shifts))


def _whole_periods(sample: Sample | None, step: int) -> int | None:
    """The shortest window whose halves are whole periods, so that the cycle cancels."""
    period = sample and sample.character.period
    return 2 * math.lcm(period, step) if period else None


def remedy_for_deafness(settings: Settings) -> str:
    if not TRAITS[settings.method].has_window:
        return "use a larger epsilon"
    if settings.false_alarm_every < 10 * settings.window:
        return "false alarms come first, so raise false_alarm_every to a hundred windows or more"
    return "use a longer window or a larger epsilon"


def _doubts_about(sample: Sample, settings: Settings) -> list[str]:
    character, step, found = sample.character, readings_per_point(settings.watch), []
    if not character.independent:
        remedy = (
            "min_change absorbs drift of the size seen in the sample, and averaging readings also helps"
            if TRAITS[settings.method].has_window
            else "the method learns the drift, and then needs a larger shift than it does on plain noise"
        )
        found.append(
            "the readings are not independent, so the false-alarm figure does not hold as it stands; "
            + remedy
        )
    if (
        TRAITS[settings.method].has_window
        and (multiple := _whole_periods(sample, step))
        and settings.window % multiple
    ):
        found.append(f"the window's halves are not whole periods; use a multiple of {multiple}")
    if len(sample.points) * step < 4 * needs_of(settings, sample.history.interval).warm_up:
        length = (
            "four windows long"
            if TRAITS[settings.method].has_window
            else "four times what the method learns from"
        )
        found.append(f"the sample is under {length}, so it may not show all of the normal drift")
    if "1d" in character.seasons and (sample.history.seconds or 0) < 3 * cycles.WEEK:
        found.append("the sample is under three weeks long, so it cannot show a weekly cycle")
    if character.noise == 0:
        found.append("the sample is constant, so it says nothing of the noise")
    return found
