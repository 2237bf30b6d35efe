"""What `plan` prints for people. The config comes last, so that all after its heading can be pasted."""

from collections.abc import Callable, Mapping
from typing import Any

from cpd_flow.core.plurals import plural
from cpd_flow.core.settings import Settings
from cpd_flow.core.transforms import step_in_units
from cpd_flow.methods.catalogue import TRAITS
from cpd_flow.methods.interface import needs_of
from cpd_flow.tuning.advice import Advice, Requirements
from cpd_flow.tuning.comparison import Comparison, Contender
from cpd_flow.tuning.config_text import fleet_toml, toml_lines, toml_of
from cpd_flow.tuning.people import statement
from cpd_flow.tuning.power import is_modelled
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
    lines = _labelled(_power(advice) + _costs(advice, wanted)) + [
        f"Warning: {text}" for text in main.warnings
    ]
    lines += ["", *_methods(advice, comparison), ""]
    lines += _labelled(_paragraph("Privacy", statement(advice.person, [main.settings, *wanted.others])))
    lines += _labelled(_paragraph("Its cost", _cost_of_privacy(advice, wanted)))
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
    lines += [_DISCLOSES] * any(
        TRAITS[advice.comparison.main.method].tells_levels for advice in fleet.values()
    )
    lines += _offer_of_any([advice.comparison for advice in fleet.values()])
    for warning, keys in warned.items():
        more = f" and {len(keys) - 3:,} more" if len(keys) > 3 else ""
        lines.append(f"Warning, for {', '.join(map(repr, keys[:3]))}{more}: {warning}")

    exposed = max(fleet.values(), key=lambda advice: advice.person.readings)
    taken = [advice.comparison.main.settings for advice in fleet.values()]
    lines += ["", *_labelled(_paragraph("Privacy", statement(exposed.person, [*taken, *wanted.others])))]
    lines += _labelled(_paragraph("Its cost", _cost_of_privacy(exposed, wanted)))
    tables = {key: (advice.comparison.main.settings, _about(advice)) for key, advice in fleet.items()}
    return [*lines, "", _CONFIG, *fleet_toml(general, tables)]


def _power(advice: Advice) -> Rows:
    comparison = advice.comparison
    settings, least = comparison.main.settings, comparison.main.smallest_shift
    rows: Rows = [("Method", settings.method)]
    if (sample := comparison.question.sample) is not None:
        rows.append(("Sample", _findings(advice, sample.character)))
    if TRAITS[settings.method].has_window:
        is_model = is_modelled(settings) and not comparison.on_the_sample
        modelled = "; too long to run, so the figures come from a model" * is_model
        rows.append(("Window", _span(advice, settings.window) + modelled))
    else:
        blind, warm_up, *_ = needs_of(settings, advice.hertz and 1 / advice.hertz)
        large = f", and only large steps up to {_span(advice, warm_up)}" * (warm_up > blind)
        rows.append(("Learning", f"the first {_span(advice, blind)}, with no alarm{large}"))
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
        every, across = settings.false_alarm_every, f" across {sensors:,} sensors" * (sensors > 1)
        fleet = f"; one in {duration(every / advice.hertz / sensors)}{across}" if advice.hertz else ""
        rows.append(("False alarms", f"at most one in {plural(round(every), _unit(advice))}{fleet}"))
    memory = needs_of(settings).bytes_per_key
    size = f"{memory / 1e3:.0f} kB" if memory < 1e6 else f"{figure(memory / 1e6)} MB"
    fleet = f"; {figure(memory * sensors / 1e6, 2)} MB for the fleet" * (sensors > 1)
    return [*rows, ("Memory", f"at most {size} a key{fleet}")]


def _methods(advice: Advice, comparison: Comparison) -> list[str]:
    sampled = comparison.question.sample is not None
    shift = _in_sigmas(advice, comparison.shift)
    rows = [
        ["Compared", "Needs first", "Smallest shift", f"Catches {shift}", "Alarm after", "Location error"]
    ]
    rows[0] += ["False on sample"] * sampled
    for entry in comparison.entries:
        least, outcome = entry.smallest_shift, entry.outcome
        rows.append([entry.method, plural(_warm_up(advice, entry.settings), _unit(advice))])
        rows[-1] += [f"{least:g} σ" if least else "none", f"{outcome.caught:.0%}", _alarm(advice, entry)]
        rows[-1] += ["-" if outcome.error is None else f"{outcome.error:,}"] + [_on_sample(entry)] * sampled
    lines = columns(rows, left=1) + [
        f"{method} is out: {reason}." for method, reason in comparison.unable.items()
    ]
    if sampled:
        lines.append(_PLANTED if comparison.on_the_sample else _SIMULATED)
    lines.append(f"Take {comparison.best.method}: {comparison.reason}.")
    lines += [_DISCLOSES] * TRAITS[comparison.best.method].tells_levels
    return lines + _offer_of_any([comparison])


def _offer_of_any(comparisons: list[Comparison]) -> list[str]:
    return [_ANY] * any("watch" not in comparison.question.chosen for comparison in comparisons)


def _cost_of_privacy(advice: Advice, wanted: Requirements) -> list[str]:
    if advice.cost is None:
        return []
    changes, stricter = " and ".join(toml_lines(advice.cost.changes)), advice.cost.comparison
    where = ", in any [[sensors]] table too" if wanted.others else ""
    lines = [f"For that person to get epsilon = {wanted.person_epsilon:g}, set {changes}{where}."]
    if stricter is None:
        return [*lines, "No method can then catch the shift. Averaging readings with --every may help."]
    before = {entry.method: entry for entry in advice.comparison.entries}
    for entry in stricter.entries:
        needs = "a window of" if TRAITS[entry.method].has_window else "to learn from"
        lines.append(f"{entry.method} then needs {needs} {_span(advice, _warm_up(advice, entry.settings))}.")
        now = f", where now it takes {_alarm(advice, before[entry.method])}" if entry.method in before else ""
        shift, caught = _in_sigmas(advice, stricter.shift), entry.outcome.caught
        alarm = f"catches {shift} {caught:.0%} of the time, after {_alarm(advice, entry)}{now}"
        lines.append(f"  It {alarm if caught else f'never catches {shift}'}.")
    return lines + [f"{method} is then out: {reason}." for method, reason in stricter.unable.items()]


def _findings(advice: Advice, character: SampleFacts) -> str:
    period = f"period {_span(advice, character.period)}" if character.period else "no period"
    longer = "".join(f", and a cycle of {season}" for season in character.seasons[1:])
    noise = "a counter, whose rate has " * character.counter + f"noise {character.noise:.3g}"
    return f"{noise}, autocorrelation {character.autocorrelation:.2f}, {period}{longer}"


def _about(advice: Advice) -> str:
    """A few words on a sample."""
    assert advice.comparison.question.sample is not None
    character = advice.comparison.question.sample.character
    words = ["a counter"] * character.counter + [f"noise {character.noise:.3g}"]
    if character.seasons:
        words.append(f"cycle of {' and '.join(map(str, character.seasons))}")
    elif not character.independent:
        words.append("drifts")
    return ", ".join(words)


def _alarm(advice: Advice, entry: Contender) -> str:
    return "never" if entry.outcome.alarm_delay is None else _span(advice, entry.outcome.alarm_delay)


def _on_sample(entry: Contender) -> str:
    count = entry.plan.false_alarms_on_sample
    return "too short" if count is None else figure(count, 2)


def _warm_up(advice: Advice, settings: Settings) -> int:
    return needs_of(settings, advice.hertz and 1 / advice.hertz).warm_up


def _unit(advice: Advice) -> str:
    return "bin" if advice.comparison.main.settings.every else "reading"


def _span(advice: Advice, count: int | None) -> str:
    time = f" ({duration(count / advice.hertz)})" if advice.hertz and count else ""
    return plural(count or 0, _unit(advice)) + time


def _in_sigmas(advice: Advice, shift: float) -> str:
    return _SHIFTS.get(advice.comparison.main.settings.watch, "{:g} σ").format(shift, unit=_unit(advice))


def _size(advice: Advice, shift: float) -> str:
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
    return [("" if place else label, sentence) for place, sentence in enumerate(sentences)]


def _labelled(rows: Rows) -> list[str]:
    return [f"{label:<18} {text}" for label, text in rows]
