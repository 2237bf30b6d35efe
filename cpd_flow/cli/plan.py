import math
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cpd_flow.cli.common import Json, command, print_json, say
from cpd_flow.core.settings import DetectorOptions
from cpd_flow.files.options import FileOptions
from cpd_flow.formats.options import FieldOptions
from cpd_flow.worker.logs import printable
from cpd_flow.worker.options import Options

if TYPE_CHECKING:
    from cpd_flow.planning.plan import Plan

_SPANS = [
    ("year", 31_536_000),
    ("month", 2_592_000),
    ("day", 86_400),
    ("hour", 3600),
    ("minute", 60),
    ("second", 1),
]
_MOST_SERIES = 10
_SHIFTS = {"level": "{:g} σ", "trend": "{:g} σ a reading", "spread": "{:g} σ more noise"}


@command(DetectorOptions, FieldOptions, FileOptions)
def plan(
    options: Options,
    shift: Annotated[
        float | None, typer.Option(min=1e-3, max=1e6, help="A shift to catch, in σ; finds the window.")
    ] = None,
    rate: Annotated[str | None, typer.Option(help="A sensor's readings a second, or such as 1/5m.")] = None,
    sensors: Annotated[int, typer.Option(min=1, help="Sensors in the fleet.")] = 1,
    false_alarm_per: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Allow the fleet one false alarm in this long, such as month."),
    ] = None,
    sigma: Annotated[
        float | None, typer.Option(min=1e-300, help="The noise's deviation, in the sensor's units.")
    ] = None,
    sample: Annotated[
        str | None, typer.Option(metavar="FILE", help="Healthy readings to learn from. NOT PRIVATE.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Show what settings can detect, and help to choose them."""
    from dataclasses import asdict

    from cpd_flow.cli.inputs import reading
    from cpd_flow.core.durations import seconds
    from cpd_flow.files.request import Findings
    from cpd_flow.files.series import gather
    from cpd_flow.planning.plan import make_plan
    from cpd_flow.worker.config import chosen_settings

    chosen, hertz, findings = chosen_settings(options), _hertz(rate), Findings()
    if false_alarm_per is not None:
        if hertz is None:
            raise ValueError("--false-alarm-per needs --rate")
        chosen["false_alarm_every"] = max(1, round(seconds(false_alarm_per) * hertz * sensors, 0))
    samples: dict[str, Any] = {}
    if sample is not None:
        with reading([sample], options, findings) as readings:
            samples = {key: series.values for key, series in gather(readings).items()}
        say(
            "The sample is NOT PROTECTED: it is read without noise, and these figures and settings reveal it."
        )
    if len(samples) > _MOST_SERIES:
        findings.notes.append(f"only the first {_MOST_SERIES} of {len(samples):,} series were planned for")
    for key, values in list(samples.items())[:_MOST_SERIES] or [("", None)]:
        result = make_plan(chosen, shift, sigma, values)
        every = result.settings["false_alarm_every"]
        fleet = {"sensors": sensors, "seconds_per_false_alarm": hertz and every / hertz / sensors}
        if as_json:
            record = asdict(result) | fleet | ({"key": key} if key else {})
            record["settings"] = {name: None if v == math.inf else v for name, v in result.settings.items()}
            print_json(record)
        else:
            print("\n".join(_lines(result, hertz, sensors, key if len(samples) > 1 else "")))
    for line in findings.notes + findings.describe_skips():
        say(line)


def _hertz(rate: str | None) -> float | None:
    from cpd_flow.core.durations import seconds

    if rate is None:
        return None
    count, _, span = rate.lower().removesuffix("hz").partition("/")
    try:
        hertz = float(count) / seconds(span or "s")
    except ValueError:
        hertz = 0.0
    if not 0 < hertz < math.inf:
        raise ValueError("--rate must be readings a second, or a count in a duration, such as 1/5m")
    return hertz


def _duration(seconds: float) -> str:
    name, length = next((span for span in _SPANS if seconds >= span[1]), _SPANS[-1])
    count = float(f"{seconds / length:.2g}")
    return f"{count:,g} {name}{'' if count == 1 else 's'}"


def _lines(result: "Plan", hertz: float | None, sensors: int, key: str) -> list[str]:
    def span(readings: int | None) -> str:
        return f"{readings:,} readings" + (f" ({_duration(readings / hertz)})" if hertz and readings else "")

    def size(shift: float) -> str:
        units = f" ({shift * result.sigma:.3g} in the sensor's units)" if result.sigma else ""
        return _SHIFTS[result.settings["watch"]].format(shift) + units

    every, memory = result.settings["false_alarm_every"], result.bytes_per_key
    rows = [("Series", printable(key))] if key else []
    if (sample := result.sample) is not None:
        period = f"period {span(sample.period)}" if sample.period else "no period"
        rows.append(
            (
                "Sample",
                f"noise {sample.noise:.3g}, autocorrelation {sample.autocorrelation:.2f}, {period}",
            )
        )
    rows.append(("Window", span(result.settings["window"])))
    least = result.smallest_shift
    rows.append(
        (
            "Smallest shift",
            f"{size(least)}, caught 9 times in 10" if least else "none is caught 9 times in 10",
        )
    )
    for shift, outcome in result.outcomes:
        rows.append((f"At {size(shift).partition(' (')[0]}", f"caught {outcome.caught:.0%} of the time"))
        if outcome.caught:
            rows.append(
                (
                    "  delay",
                    f"alarm after {span(outcome.alarm_delay)}, change-point after {span(outcome.delay)}",
                )
            )
            rows.append(("  location error", f"within {span(outcome.error)}, 9 times in 10"))
    if result.settings["threshold"] is None:
        across = f" across {sensors:,} sensors" if sensors > 1 else ""
        fleet = f"; one in {_duration(every / hertz / sensors)}{across}" if hertz else ""
        rows.append(
            (
                "False alarms",
                f"at most one in {every:,.0f} readings{fleet}",
            )
        )
    fleet = f"; {memory * sensors / 1e6:,.0f} MB for the fleet" if sensors > 1 else ""
    rows.append(("Memory", f"at most {memory / 1000:,.0f} kB a key{fleet}"))
    lines = [f"{name:<18} {text}" for name, text in rows] + [f"Warning: {text}" for text in result.warnings]
    return [*lines, "", "# Config to paste", *result.config.splitlines(), ""]
