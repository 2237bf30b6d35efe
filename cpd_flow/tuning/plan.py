"""Completing the user's choices into working settings for one method, with warnings about them.

`plan` finds a window and a `min_change` for a method that has a window, and a season for one that has not.
`advice.py` then compares the methods.
"""

import math
from dataclasses import dataclass
from typing import Any

from cpd_flow.core.budget import readings_per_point
from cpd_flow.core.settings import Settings
from cpd_flow.methods.interface import needs_of
from cpd_flow.tuning import cycles
from cpd_flow.tuning.methods import PROFILES, is_valid, shared_settings
from cpd_flow.tuning.power import LONGEST_WINDOW_RUN, SampleTrials, Simulator
from cpd_flow.tuning.sample import Sample, suggest_min_change

LARGE_SHIFT = 5.0  # in sigmas; it is tried when the user names no shift

Plan = tuple[Settings, list[str]]  # the settings, and warnings about them


class CannotPlan(ValueError):
    """This method cannot do what was asked, or would take too long to try. Another method may still do."""


@dataclass(frozen=True)
class Question:
    """What `plan` is asked about one sensor."""

    chosen: dict[str, Any]  # the settings that the user gave, which are kept
    shift: float | None = None  # the step to catch, in sigmas
    sigma: float | None = None  # the noise's deviation, in the sensor's units
    sample: Sample | None = None
    interval: float | None = None  # the seconds between points


def make_plan(question: Question, simulator: Simulator) -> Plan:
    """Plan for the method that `question.chosen` names."""
    if question.chosen.get("min_change") and question.sigma is None:
        raise ValueError("min_change is in the sensor's units, so give --sigma or a --sample that varies")
    find = {"window": _find_window, "season": _find_season}[PROFILES[question.chosen["method"]].finds]
    settings, warnings = find(question, simulator)
    if question.sample is not None:
        warnings += _warnings_about(question.sample, settings)
    if settings.threshold is not None:
        warnings.append("with a threshold given, false_alarm_every promises nothing")
    return settings, warnings


def remedy_for_misses(settings: Settings) -> str:
    """Say what to change when even a huge shift is often missed."""
    profile = PROFILES[settings.method]
    if profile.early_alarm_is_a_miss and settings.false_alarm_every < 10 * settings.window:
        return "false alarms come first, so raise false_alarm_every to a hundred windows or more"
    return profile.miss_remedy + ("" if math.isinf(settings.epsilon) else ", or try a larger epsilon")


def _find_window(question: Question, simulator: Simulator) -> Plan:
    """Keep the user's window. Otherwise find the shortest that catches the shift.

    If no shift was given, take about the default window, unless epsilon is too small for that.
    """
    chosen, sample = question.chosen, question.sample
    step = readings_per_point(shared_settings(chosen).watch)
    # A cycle cancels out if each half of the window holds whole periods.
    periods = 2 * math.lcm(sample.facts.period, step) if sample and sample.facts.period else None

    def with_window(window: int) -> dict[str, Any]:
        if sample is None or "min_change" in chosen:
            return chosen | {"window": window}
        return chosen | {"window": window, "min_change": suggest_min_change(sample.points, window // step)}

    multiple = periods or 20
    window = chosen.get("window", multiple * max(1, round(Settings.window / multiple)))
    if "window" in chosen:
        if window > LONGEST_WINDOW_RUN and not (sample and question.sigma):
            raise CannotPlan(
                f"a window over {LONGEST_WINDOW_RUN:,} would take too long to simulate; "
                f"try it on your own readings, with --sample or `backtest --inject`"
            )
    elif question.shift or not is_valid(chosen | {"window": window}):
        shift = question.shift or LARGE_SHIFT
        # The window and the suggested min_change depend on each other; a second round settles them.
        for _ in range(1 if sample is None else 2):
            window = simulator.smallest_window(with_window(window), question.sigma, shift, multiple)
            if window is None:
                raise CannotPlan(
                    f"no window up to {LONGEST_WINDOW_RUN:,} catches a shift of {shift:g}, and a longer one "
                    f"would take too long to simulate; try a larger shift"
                    + ("" if math.isinf(chosen["epsilon"]) else " or epsilon")
                )
    uneven = f"the window's halves are not whole periods; use a multiple of {periods}"
    return Settings(**with_window(window)), [uneven] if periods and window % periods else []


def _find_season(question: Question, _: Simulator) -> Plan:
    """Take the sample's longest cycle, unless a shorter one, or none, catches steps under half the size."""
    chosen, sample = question.chosen, question.sample
    if not is_valid(chosen):  # the caller has checked everything but whether epsilon is enough
        raise CannotPlan("it would need millions of readings to learn a sensor; try a larger epsilon")
    if sample is None or "season" in chosen or not sample.facts.seasons:
        return Settings(**chosen), []
    options: list[dict[str, Any]] = [chosen | {"season": season} for season in sample.facts.seasons[::-1]]
    rivals = [Settings(**option) for option in [*filter(is_valid, options), chosen]]
    if question.sigma is None:
        return rivals[0], []
    trials = SampleTrials(sample, rivals, question.sigma)
    shifts = [trials.smallest_shift(settings) or math.inf for settings in rivals]
    return next(rival for rival, shift in zip(rivals, shifts, strict=True) if shift <= 2 * min(shifts)), []


def _warnings_about(sample: Sample, settings: Settings) -> list[str]:
    facts, profile, found = sample.facts, PROFILES[settings.method], []
    if not facts.independent:
        found.append(
            "the readings are not independent, so the false-alarm figure does not hold as it stands; "
            + profile.drift_remedy
        )
    length = len(sample.points) * readings_per_point(settings.watch)
    if length < 4 * needs_of(settings, sample.history.interval).warm_up:
        found.append(f"the sample is under {profile.long_sample}, so it may not show all of the normal drift")
    if "1d" in facts.seasons and (sample.history.seconds or 0) < 3 * cycles.WEEK:
        found.append("the sample is under three weeks long, so it cannot show a weekly cycle")
    if facts.noise == 0:
        found.append("the sample is constant, so it says nothing of the noise")
    return found
