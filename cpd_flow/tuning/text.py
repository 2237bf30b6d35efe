"""What `plan` prints: text for one sensor or for many, and a record for `--json`.

The text ends with a config, so that everything after that heading can be pasted into a file.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

from cpd_flow.core import durations
from cpd_flow.core.plurals import plural
from cpd_flow.core.transforms import step_in_units
from cpd_flow.methods.catalogue import TRAITS
from cpd_flow.methods.interface import needs_of
from cpd_flow.tuning.advice import Advice, Comparison, Contender, Requirements
from cpd_flow.tuning.config_text import fleet_toml, toml_lines, toml_of
from cpd_flow.tuning.methods import PROFILES
from cpd_flow.tuning.people import statement
from cpd_flow.tuning.sample import SampleFacts
from cpd_flow.tuning.words import columns, duration, figure

Rows = list[tuple[str, str]]

_CONFIG = "# Config to paste"
_SHIFTS = {"trend": "{:g} σ a {unit}", "spread": "{:g} σ more noise"}
_PLANTED = "These figures come from steps added to the sample, which was repeated if it was too short."
_SIMULATED = "These figures come from simulated normal noise, but for the false alarms on the sample."
_ANY = (
    'With adaptive, watch = "any" also tells of a sensor that freezes or gets noisier, for the same epsilon.'
)
_DISCLOSES = "adaptive also publishes the level before and after a change, within the same epsilon."


def one_sensor(advice: Advice, wanted: Requirements) -> list[str]:
    comparison = advice.comparison
    main, best = comparison.main, comparison.best
    lines = _labelled(_power(advice) + _costs(advice, wanted))
    lines += [f"Warning: {text}" for text in main.warnings]
    lines += ["", *_methods(advice), *_privacy(advice, [main], wanted)]
    return [*lines, "", _CONFIG, *_config(main, best)]


def _config(main: Contender, best: Contender) -> list[str]:
    config = toml_of(main.settings)
    if best is main:
        return config
    return [
        f"# For {main.method}, which the figures at the top are of:",
        *config,
        f"# To take {best.method}, as advised, paste these lines instead:",
        *(f"# {line}" for line in toml_of(best.settings)),
    ]


def many_sensors(
    fleet: Mapping[str, Advice],
    wanted: Requirements,
    general: dict[str, Any],
    printable: Callable[[str], str],
) -> list[str]:
    shift = next(iter(fleet.values())).comparison.shift
    rows = [
        ["Series", "Sample", "Take", "Smallest shift", f"Catches {shift:g} σ", "Alarm after", "False alarms"]
    ]
    warned: dict[str, list[str]] = {}
    for key, advice in fleet.items():
        entry, least = advice.comparison.main, advice.comparison.main.smallest_shift
        rows.append([printable(key), _about(advice), entry.method, _size(advice, least) if least else "none"])
        rows[-1] += [f"{entry.outcome.caught:.0%}", _alarm(advice, entry), _on_sample(entry)]
        for warning in entry.warnings:
            warned.setdefault(warning, []).append(key)
    lines = [*columns(rows, left=3), "", "False alarms are those of one pass over the sample."]
    if any(advice.comparison.on_the_sample for advice in fleet.values()):
        lines.append(_PLANTED)
    mains = [advice.comparison.main for advice in fleet.values()]
    lines += [_DISCLOSES] if any(TRAITS[entry.method].tells_levels for entry in mains) else []
    lines += (
        [_ANY] if any("watch" not in advice.comparison.question.chosen for advice in fleet.values()) else []
    )
    for warning, keys in warned.items():
        more = f" and {len(keys) - 3:,} more" if len(keys) > 3 else ""
        lines.append(f"Warning, for {', '.join(map(repr, keys[:3]))}{more}: {warning}")

    exposed = max(fleet.values(), key=lambda advice: advice.person.readings)
    lines += _privacy(exposed, mains, wanted)
    tables = {key: (advice.comparison.main.settings, _about(advice)) for key, advice in fleet.items()}
    return [*lines, "", _CONFIG, *fleet_toml(general, tables)]


def record_of(advice: Advice, wanted: Requirements) -> dict[str, Any]:
    """The form that `plan --json` prints. Its first fields describe the comparison's `main` method."""
    comparison, person = advice.comparison, advice.person
    settings, sample = comparison.main.settings, comparison.question.sample
    allowed = [settings, *wanted.others]
    known = person.hertz is not None or all(one.every is not None for one in allowed)
    return {
        "settings": asdict(settings) | {"epsilon": _finite(settings.epsilon)},
        "sigma": comparison.question.sigma,
        "sample": sample and asdict(sample.facts),
        "smallest_shift": comparison.main.smallest_shift,
        "outcomes": [(shift, asdict(outcome)) for shift, outcome in comparison.outcomes],
        "bytes_per_key": needs_of(settings).bytes_per_key,
        "warnings": comparison.main.warnings,
        "config": "\n".join(toml_of(settings)),
        "sensors": wanted.sensors,
        "seconds_per_false_alarm": advice.hertz
        and settings.false_alarm_every / advice.hertz / wanted.sensors,
        "comparison": _compared(comparison),
        "person": {
            "sensors": person.sensors,
            "span_seconds": durations.seconds(person.span),
            "epsilon": _finite(max(map(person.epsilon, allowed))) if known else None,
            "wanted_epsilon": wanted.person_epsilon,
            "settings": advice.stricter_budget,
            "comparison": advice.stricter and _compared(advice.stricter),
        },
    }


def _compared(comparison: Comparison) -> dict[str, Any]:
    methods = {
        entry.method: {
            **asdict(entry.outcome),
            "smallest_shift": entry.smallest_shift,
            "warm_up": entry.warm_up,
            "false_alarms_on_sample": entry.false_alarms_on_sample,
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


def _finite(number: float) -> float | None:
    return number if math.isfinite(number) else None


def _power(advice: Advice) -> Rows:
    comparison = advice.comparison
    settings, least = comparison.main.settings, comparison.main.smallest_shift
    rows: Rows = [("Method", settings.method)]
    if (sample := comparison.question.sample) is not None:
        rows.append(("Sample", _findings(advice, sample.facts)))
    blind, warm_up, *_ = needs_of(settings, comparison.question.interval)
    label, start = PROFILES[settings.method].start
    large = f", and only large steps up to {_span(advice, warm_up)}" if warm_up > blind else ""
    rows.append((label, start.format(_span(advice, blind)) + large))
    caught = f"{_size(advice, least)}, caught 9 times in 10" if least else "none is caught 9 times in 10"
    rows.append(("Smallest shift", caught))
    for shift, outcome in comparison.outcomes:
        rows.append((f"At {_in_sigmas(advice, shift)}", f"caught {outcome.caught:.0%} of the time"))
        if outcome.caught:
            alarm, change = _span(advice, outcome.alarm_delay), _span(advice, outcome.delay)
            rows.append(("  delay", f"alarm after {alarm}, change-point after {change}"))
            rows.append(("  location error", f"within {_span(advice, outcome.error)}, 9 times in 10"))
    return rows


def _costs(advice: Advice, wanted: Requirements) -> Rows:
    settings, sensors, rows = advice.comparison.main.settings, wanted.sensors, []
    if settings.threshold is None:
        every, across = settings.false_alarm_every, (f" across {sensors:,} sensors" if sensors > 1 else "")
        fleet = f"; one in {duration(every / advice.hertz / sensors)}{across}" if advice.hertz else ""
        rows.append(("False alarms", f"at most one in {plural(round(every), _unit(advice))}{fleet}"))
    memory = needs_of(settings).bytes_per_key
    size = f"{memory / 1e3:.0f} kB" if memory < 1e6 else f"{figure(memory / 1e6)} MB"
    fleet = f"; {figure(memory * sensors / 1e6, 2)} MB for the fleet" if sensors > 1 else ""
    return [*rows, ("Memory", f"at most {size} a key{fleet}")]


def _methods(advice: Advice) -> list[str]:
    comparison = advice.comparison
    sampled = comparison.question.sample is not None
    shift = _in_sigmas(advice, comparison.shift)
    rows = [
        ["Compared", "Needs first", "Smallest shift", f"Catches {shift}", "Alarm after", "Location error"]
    ]
    rows[0] += ["False on sample"] if sampled else []
    for entry in comparison.entries:
        least, outcome = entry.smallest_shift, entry.outcome
        rows.append([entry.method, plural(entry.warm_up, _unit(advice))])
        rows[-1] += [f"{least:g} σ" if least else "none", f"{outcome.caught:.0%}", _alarm(advice, entry)]
        rows[-1] += ["-" if outcome.error is None else f"{outcome.error:,}"] + (
            [_on_sample(entry)] if sampled else []
        )
    lines = columns(rows, left=1) + [
        f"{method} is out: {reason}." for method, reason in comparison.unable.items()
    ]
    if sampled:
        lines.append(_PLANTED if comparison.on_the_sample else _SIMULATED)
    lines.append(f"Take {comparison.best.method}: {comparison.reason}.")
    lines += [_DISCLOSES] if TRAITS[comparison.best.method].tells_levels else []
    return lines + ([_ANY] if "watch" not in comparison.question.chosen else [])


def _privacy(advice: Advice, taken: list[Contender], wanted: Requirements) -> list[str]:
    sentences = statement(advice.person, [*(entry.settings for entry in taken), *wanted.others])
    rows = _paragraph("Privacy", sentences) + _paragraph("Its cost", _cost_of_privacy(advice, wanted))
    return ["", *_labelled(rows)]


def _cost_of_privacy(advice: Advice, wanted: Requirements) -> list[str]:
    if advice.stricter_budget is None:
        return []
    changes, stricter = " and ".join(toml_lines(advice.stricter_budget)), advice.stricter
    where = ", in any [[sensors]] table too" if wanted.others else ""
    lines = [f"For that person to get epsilon = {wanted.person_epsilon:g}, set {changes}{where}."]
    if stricter is None:
        none = "No method can then catch the shift, unless with a window that is too long to simulate."
        return [*lines, none, "Averaging readings with --every may help."]
    before = {entry.method: entry for entry in advice.comparison.entries}
    for entry in stricter.entries:
        lines.append(
            f"{entry.method} then needs {PROFILES[entry.method].needs} {_span(advice, entry.warm_up)}."
        )
        now = f", where now it takes {_alarm(advice, before[entry.method])}" if entry.method in before else ""
        shift, caught = _in_sigmas(advice, stricter.shift), entry.outcome.caught
        alarm = f"catches {shift} {caught:.0%} of the time, after {_alarm(advice, entry)}{now}"
        lines.append(f"  It {alarm if caught else f'never catches {shift}'}.")
    return lines + [f"{method} is then out: {reason}." for method, reason in stricter.unable.items()]


def _findings(advice: Advice, facts: SampleFacts) -> str:
    period = f"period {_span(advice, facts.period)}" if facts.period else "no period"
    longer = "".join(f", and a cycle of {season}" for season in facts.seasons[1:])
    noise = ("a counter, whose rate has " if facts.counter else "") + f"noise {facts.noise:.3g}"
    return f"{noise}, autocorrelation {facts.autocorrelation:.2f}, {period}{longer}"


def _about(advice: Advice) -> str:
    """Sum up a sample in a few words, such as "noise 0.5, cycle of 1d"."""
    assert advice.comparison.question.sample is not None
    facts = advice.comparison.question.sample.facts
    words = (["a counter"] if facts.counter else []) + [f"noise {facts.noise:.3g}"]
    if facts.seasons:
        words.append(f"cycle of {' and '.join(map(str, facts.seasons))}")
    elif not facts.independent:
        words.append("drifts")
    return ", ".join(words)


def _alarm(advice: Advice, entry: Contender) -> str:
    return "never" if entry.outcome.alarm_delay is None else _span(advice, entry.outcome.alarm_delay)


def _on_sample(entry: Contender) -> str:
    count = entry.false_alarms_on_sample
    return "too short" if count is None else figure(count, 2)


def _unit(advice: Advice) -> str:
    return "bin" if advice.comparison.main.settings.every else "reading"


def _span(advice: Advice, count: int | None) -> str:
    """Write a count of points with the time that they take, such as "90 readings (1.5 hours)"."""
    time = f" ({duration(count / advice.hertz)})" if advice.hertz and count else ""
    return plural(count or 0, _unit(advice)) + time


def _in_sigmas(advice: Advice, shift: float) -> str:
    return _SHIFTS.get(advice.comparison.main.settings.watch, "{:g} σ").format(shift, unit=_unit(advice))


def _size(advice: Advice, shift: float) -> str:
    """Write a shift in sigmas and, if the noise is known, in the sensor's units too."""
    question, settings = advice.comparison.question, advice.comparison.main.settings
    if not question.sigma:
        return _in_sigmas(advice, shift)
    step, units = shift * question.sigma, "in the sensor's units"
    if settings.transform and question.sample and settings.watch in ("level", "any"):
        signed = -step if settings.direction == "down" else step
        step = step_in_units(question.sample.level, signed, settings.transform)
    elif settings.transform:
        units = f"on the {settings.transform} scale"
    return f"{_in_sigmas(advice, shift)} ({step:.3g} {units})"


def _paragraph(label: str, sentences: list[str]) -> Rows:
    return [("" if index else label, sentence) for index, sentence in enumerate(sentences)]


def _labelled(rows: Rows) -> list[str]:
    return [f"{label:<18} {text}" for label, text in rows]
