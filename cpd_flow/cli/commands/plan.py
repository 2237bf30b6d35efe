"""`cpd-flow plan`: checks the options, reads any sample, and prints the advice of `tuning/advice.py`."""

from dataclasses import replace
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cpd_flow.cli.common import Json, command, print_json, say
from cpd_flow.config import Sensors, chosen_settings, overridden, sensor_tables
from cpd_flow.config.options import Options
from cpd_flow.core.durations import seconds
from cpd_flow.core.settings import DetectorOptions
from cpd_flow.files.options import FileOptions
from cpd_flow.formats.options import FieldOptions
from cpd_flow.methods.catalogue import POOL_FIELDS
from cpd_flow.tuning.options import PersonOptions
from cpd_flow.worker.monitoring.logs import printable

if TYPE_CHECKING:
    from cpd_flow.tuning.advice import Advice, Requirements
    from cpd_flow.tuning.history import SensorHistory


@command(DetectorOptions, FieldOptions, FileOptions, PersonOptions)
def plan(
    options: Options,
    shift: Annotated[
        float | None, typer.Option(min=1e-3, max=1e6, help="A shift to catch, in σ; finds the window.")
    ] = None,
    sigma: Annotated[
        float | None, typer.Option(min=1e-300, help="The noise's deviation, in the sensor's units.")
    ] = None,
    sample: Annotated[
        str | None, typer.Option(metavar="FILE", help="Healthy readings to learn from. NOT PRIVATE.")
    ] = None,
    sensors: Annotated[int, typer.Option(min=1, help="Sensors in the fleet.")] = 1,
    false_alarm_per: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Allow the fleet one false alarm in this long, such as month."),
    ] = None,
    person_epsilon: Annotated[
        float | None,
        typer.Option(min=1e-6, max=1e6, help="The epsilon wanted for a person's --span; shows its cost."),
    ] = None,
    as_json: Json = False,
    pools: Annotated[int, typer.Option(min=1, help="With --method pooled: how many pools.")] = 4,
    members: Annotated[
        int | None,
        typer.Option(
            min=1, max=10**9, help="With --method pooled: each one's size (default the least of use)."
        ),
    ] = None,
) -> None:
    """Show what settings can detect, and which method to take.

    It also says what epsilon a person gets from all their sensors.
    """
    from cpd_flow.cli.progress import progress
    from cpd_flow.tuning import text
    from cpd_flow.tuning.advice import Requirements, advise
    from cpd_flow.tuning.methods import shared_settings
    from cpd_flow.tuning.people import Person
    from cpd_flow.tuning.power import Simulator

    general, tables = chosen_settings(options), sensor_tables(options)
    if options.method == "pooled":
        if sample or false_alarm_per or person_epsilon or sigma:
            raise ValueError(
                "pools are planned from --pools, --members and --shift; `backtest` tries them on a file"
            )
        _plan_pools(options, pools, members or (sensors // pools if sensors > 1 else 0), shift, as_json)
        return
    if members:
        raise ValueError("--members needs --method pooled; for pools under adaptive, try `backtest`")
    if options.pool_by:
        say("this plan is for single keys; `backtest` says what their pools would catch")
        Sensors(options)
        general = {name: value for name, value in general.items() if name not in POOL_FIELDS}
    shared_settings(general)  # refuses bad settings before a sample is read
    if any(number != number for number in (shift, sigma, person_epsilon)):
        raise ValueError("--shift, --sigma and --person-epsilon take numbers, and nan is none")
    between = None if false_alarm_per is None else seconds(false_alarm_per)
    allowed = [general, *(overridden(general, overrides) for _, overrides in tables)] if tables else []
    others = list(map(shared_settings, allowed))
    wanted = Requirements(shift, sigma, sensors, between, Person.of(options), person_epsilon, others)
    notes: list[str] = []
    if sample is None:
        with progress("simulating", None) as advance:
            fleet = {"": advise(general, wanted, None, Simulator(lambda: advance(0)))}
        if tables:
            notes.append("without --sample, only the settings above the [[sensors]] tables are planned")
    else:
        fleet = _advise_each(_read(sample, options, notes), general, tables, wanted, notes)

    if as_json:
        for key, advice in fleet.items():
            print_json(text.record_of(advice, wanted) | ({"key": key} if key else {}))
    elif len(fleet) > 1:
        print(*text.many_sensors(fleet, wanted, general, printable), sep="\n")
    else:
        (advice,) = fleet.values()
        print(*text.one_sensor(advice, wanted), sep="\n")
    for line in notes:
        say(line)


def _plan_pools(options: Options, pools: int, members: int, shift: float | None, as_json: bool) -> None:
    from cpd_flow.cli.progress import progress
    from cpd_flow.tuning.people import Person, statement
    from cpd_flow.tuning.pools import RUNS, SHIFTS, USUAL, least_of_use, plan_pools

    usual: dict[str, Any] = {name: value for name, value in USUAL.items() if getattr(options, name) is None}
    sensors = Sensors(replace(options, **usual))
    settings, shifts = sensors.general.settings, (shift,) if shift else SHIFTS
    with progress("simulating", RUNS * len(shifts)) as advance:
        found = plan_pools(settings, pools, members or least_of_use(settings), shifts, lambda: advance(1))
    if as_json:
        print_json(found.record())
    else:
        print(*found.lines(), "", *statement(Person.of(options), sensors.all_settings), sep="\n")


def _read(path: str, options: Options, notes: list[str]) -> "dict[str, SensorHistory]":
    from cpd_flow.cli.inputs import reading
    from cpd_flow.files.request import Findings
    from cpd_flow.files.series import gather
    from cpd_flow.tuning.history import SensorHistory

    findings = Findings(announce=say)
    with reading([path], options, findings) as readings:
        histories = {key: SensorHistory.of(one.values, one.times) for key, one in gather(readings).items()}
    say("The sample is NOT PROTECTED: it is read without noise, and these figures and settings reveal it.")
    notes += findings.notes + findings.describe_skips()
    return histories


def _advise_each(
    histories: "dict[str, SensorHistory]",
    general: dict[str, Any],
    tables: list[tuple[str, dict[str, Any]]],
    wanted: "Requirements",
    notes: list[str],
) -> "dict[str, Advice]":
    """Advise on each series of the sample. One that cannot be planned for is left out, unless none can."""
    from cpd_flow.cli.progress import progress
    from cpd_flow.tuning.advice import advise
    from cpd_flow.tuning.methods import for_method
    from cpd_flow.tuning.power import Simulator

    fleet, errors, many = {}, [], len(histories) > 1
    with progress("planning", len(histories) if many else None) as advance:
        simulator = Simulator(lambda: advance(0))
        for key, history in histories.items():
            overrides = next((overrides for pattern, overrides in tables if fnmatchcase(key, pattern)), {})
            chosen = overridden(
                for_method(general, overrides["method"]) if "method" in overrides else general, overrides
            )
            try:
                fleet[key] = advise(chosen, wanted, history, simulator, brief=many)
            except ValueError as error:
                errors.append(error)
                notes.append(f"left out {key!r}: {error}")
            advance(1)
    if not fleet:
        raise errors[0]
    return fleet
