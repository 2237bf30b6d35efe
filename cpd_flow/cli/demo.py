from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from cpd_flow.cli.common import Json, Report, Seed, Shift, command, privacy_of, say
from cpd_flow.core.settings import DetectorOptions
from cpd_flow.worker.options import Options

if TYPE_CHECKING:
    from cpd_flow.core.events import Event
    from cpd_flow.planning.simulation import SimulatedFleet

_START = 1_772_323_200.0  # 1 March 2026


@command(DetectorOptions)
def demo(
    options: Options,
    sensors: Annotated[int, typer.Option(min=1, help="How many sensors. Half of them change.")] = 8,
    shift: Shift = 5.0,
    seed: Seed = 0,
    report: Report = None,
    as_json: Json = False,
) -> None:
    """Try it on simulated sensors, with no broker.

    Found changes are printed beside the true ones. Epsilon is 1 unless given.
    """
    from cpd_flow.cli.inputs import check_report_path
    from cpd_flow.cli.watching import Watching
    from cpd_flow.planning.simulation import SimulatedFleet
    from cpd_flow.report.page import Mark

    check_report_path(report, [])
    # The seed also keys the noise, which makes the demo repeatable. Its readings are nobody's.
    epsilon = 1.0 if options.epsilon is None else options.epsilon
    options = replace(options, epsilon=epsilon, secret=f"the demo's secret {seed}", secret_file=None)
    watching = Watching(options, report)
    fleet = SimulatedFleet(sensors, 6 * (options.window or 500), shift, seed, options.watch or "level")
    events: list[Event] = []
    watching.run(fleet.readings(_START, 1.0), events.append)
    for text in [event.to_json() for event in events] if as_json else [_table(fleet, events)]:
        print(text)
    (say if as_json else print)(f"{watching.totals()}; {privacy_of(options)}")
    for number in range(sensors):
        if change := fleet.change(number):
            watching.marks[fleet.key(number)].append(Mark("truth", *change))
    watching.write_report(watching.warnings())


def _table(fleet: "SimulatedFleet", events: "list[Event]") -> str:
    found: dict[str, list[tuple[int, str, int]]] = {}
    for event in events:
        if event.type == "change_point":
            found.setdefault(event.key, []).append((event.index, event.direction, event.detected_index))
    rows = [("sensor", "true change", "found", "error", "delay")]
    for number in range(fleet.sensors):
        key, truth = fleet.key(number), fleet.change(number)
        true = "none" if truth is None else f"{truth[1]} at {truth[0]}"
        for index, direction, detected in found.get(key, []):
            gaps = ("false", "") if truth is None else (f"{index - truth[0]:+}", str(detected - truth[0]))
            rows.append((key, true, f"{direction} at {index}", *gaps))
        if key not in found:
            rows.append((key, true, "none" if truth is None else "missed", "", ""))
    return "\n".join("{:<13} {:<14} {:<14} {:>5} {:>6}".format(*row).rstrip() for row in rows) + "\n"
