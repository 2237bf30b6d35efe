"""From a budget, and perhaps a sample or a shift to catch, to settings and what they can do."""

import json
import math
from dataclasses import MISSING, asdict, dataclass, fields, replace
from typing import Any

from cpd_flow.core.prepare.points import to_points
from cpd_flow.core.readings import as_values
from cpd_flow.core.settings import Settings, readings_per_point
from cpd_flow.planning import power
from cpd_flow.planning.sample import FEWEST_POINTS, Character, characterise, suggest_min_change

_LARGE_SHIFT = 5.0


@dataclass(frozen=True)
class Plan:
    """Shifts are in deviations of the noise, `sigma`. Delays, errors and the period are in readings."""

    settings: dict[str, Any]
    sigma: float | None
    sample: Character | None
    smallest_shift: float | None
    outcomes: list[tuple[float, power.Outcome]]
    bytes_per_key: int
    warnings: list[str]
    config: str


def make_plan(chosen: dict[str, Any], shift: float | None, sigma: float | None, sample: Any) -> Plan:
    """`chosen` has the fields of `Settings` that the user gave, and they are kept."""
    # Checks every field but the window, which may yet be chosen.
    checked = Settings(**dict[str, Any](chosen, window=4, threshold=chosen.get("threshold", 0.5)))
    step, chosen, warnings = readings_per_point(checked.watch), dict(chosen), []
    character, points, multiple = None, None, 20
    if sample is not None:
        values = as_values(sample)
        points = to_points(values, checked.watch, checked.transform)
        if len(points) < FEWEST_POINTS:
            raise ValueError(f"the sample has {len(values)} readings; give at least {FEWEST_POINTS * step}")
        # The period and the noise are the readings'. Independence is asked of the points that are ranked.
        of_points, character = (
            characterise(points),
            characterise(to_points(values, "level", checked.transform)),
        )
        character = replace(
            character, autocorrelation=of_points.autocorrelation, independent=of_points.independent
        )
        sigma = sigma or character.noise or None
        multiple = 2 * math.lcm(character.period, step) if character.period else multiple
    if chosen.get("min_change") and sigma is None:
        raise ValueError("min_change is in the sensor's units, so give --sigma or a --sample that varies")

    def in_sigmas(window: int) -> dict[str, Any]:
        if points is not None and "min_change" not in asked:
            chosen["min_change"] = suggest_min_change(points, window // step)
        return chosen | {
            "window": window,
            "transform": None,
            "min_change": chosen.get("min_change", 0) / (sigma or 1),
        }

    asked, window = set(chosen), chosen.get("window", Settings.window)
    if "window" not in asked:
        window = multiple * max(1, round(window / multiple))
        # The window and the suggested min_change depend on each other; a second round settles them.
        for _ in range(0 if shift is None else 1 if points is None else 2):
            found = power.smallest_window(in_sigmas(window), shift or 0, multiple)
            if found is None:
                raise ValueError(f"no window catches a shift of {shift:g}; try a larger shift or epsilon")
            window = found
    simulated = Settings(**in_sigmas(window))
    settings = Settings(**chosen | {"window": window})

    if character is not None and points is not None:
        warnings = _warnings(character, settings, len(points) * step, multiple)
    least = power.smallest_shift(simulated)
    if least is None:
        warnings.append(
            "even a huge shift is missed more than 1 time in 10; use a longer window or a larger epsilon"
        )
    if settings.threshold is not None:
        warnings.append("with a threshold given, false_alarm_every promises nothing")
    shifts = sorted({s for s in (shift or least, max(_LARGE_SHIFT, 2 * (least or 0))) if s})
    outcomes = [(s, power.try_shift(simulated, s)) for s in shifts]
    return Plan(
        asdict(settings),
        sigma,
        character,
        least,
        outcomes,
        power.bytes_per_key(window),
        warnings,
        _toml(settings),
    )


def _warnings(character: Character, settings: Settings, length: int, multiple: int) -> list[str]:
    found = []
    if not character.independent:
        found.append(
            "the readings are not independent, so the false-alarm figure does not hold as it stands; "
            "min_change absorbs drift of the size seen in the sample, and averaging readings also helps"
        )
    if character.period and settings.window % multiple:
        found.append(f"the window's halves are not whole periods; use a multiple of {multiple}")
    if length < 4 * settings.window:
        found.append("the sample is under four windows long, so it may not show all of the normal drift")
    if character.noise == 0:
        found.append("the sample is constant, so it says nothing of the noise")
    return found


def _toml(settings: Settings) -> str:
    lines = []
    for item in fields(settings):
        value = getattr(settings, item.name)
        if item.default is MISSING or item.name == "window" or value != item.default:
            lines.append(
                f"{item.name} = {json.dumps(value) if isinstance(value, str) else format(value, '.15g')}"
            )
    return "\n".join(lines)
