"""`cpd-flow demo`: runs the detector on made-up sensors, and prints what it found beside the truth."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from cpd_flow.cli.common import Json, Report, Seed, Shift, command, privacy_of, say
from cpd_flow.cli.variants import Methods, each_method
from cpd_flow.config import Sensors
from cpd_flow.config.options import Options
from cpd_flow.core.settings import DetectorOptions

if TYPE_CHECKING:
    from cpd_flow.core.events import ChangePoint, Event
    from cpd_flow.tuning.simulation import SimulatedFleet

_START = 1_772_323_200.0  # 1 March 2026
_SENSORS, _SHIFT = 8, 5.0


@command(DetectorOptions, without=("method",))
def demo(
    options: Options,
    sensors: Annotated[int, typer.Option(min=1, help="How many sensors. Half of them change.")] = _SENSORS,
    shift: Shift = _SHIFT,
    method: Methods = None,
    seed: Seed = 0,
    report: Report = None,
    as_json: Json = False,
) -> None:
    """Try it on simulated sensors, with no broker.

    Found changes are printed beside the true ones. Epsilon is 1 unless given. To see two methods on the same
    readings, give --method tuned,adaptive. With --method pooled it shows a town, at epsilon 2.
    """
    from cpd_flow.cli.inputs import check_report_path
    from cpd_flow.methods.interface import needs_of
    from cpd_flow.tuning.simulation import SimulatedFleet

    check_report_path(report, [])
    # The seed also keys the noise, which makes the demo repeatable. Its readings are nobody's.
    options = replace(options, secret=f"the demo's secret {seed}", secret_file=None)
    variants = each_method(options, method)
    if any(variant.method == "pooled" or variant.pool_by for variant in variants):
        if (sensors, shift) != (_SENSORS, _SHIFT):
            raise ValueError(
                "the town takes no --sensors or --shift; `plan --method pooled` tries other sizes"
            )
        _show_town(variants, seed, report, as_json)
        return
    variants = [replace(one, epsilon=1.0 if one.epsilon is None else one.epsilon) for one in variants]
    if report and len(variants) > 1:
        raise ValueError("a report shows one method, so give only one with --report")
    needed = max(needs_of(Sensors(variant).general.settings).warm_up for variant in variants)
    length = 6 * max(needed, options.window or 500)
    fleet = SimulatedFleet(sensors, length, shift, seed, options.watch or "level")
    for index, variant in enumerate(variants):
        if len(variants) > 1:
            gap = "\n" if index and not as_json else ""
            (say if as_json else print)(f"{gap}Method {variant.method}")
        _show(fleet, variant, report, as_json)


def _show(fleet: "SimulatedFleet", options: Options, report: str | None, as_json: bool) -> None:
    from cpd_flow.cli.local_detection import LocalDetection

    detection = LocalDetection(options, report, "Simulated sensors")
    events: list[Event] = []
    detection.run(fleet.readings(_START, 1.0), events.append)
    for text in [event.to_json() for event in events] if as_json else [_table(fleet, events)]:
        print(text)
    (say if as_json else print)(f"{detection.totals()}; {privacy_of(options)}")
    for number in range(fleet.sensors):
        if change := fleet.change(number):
            detection.page.charts[fleet.key(number)].true_changes.append(change[0])
    detection.write_report(detection.warnings())


def _show_town(variants: list[Options], seed: int, report: str | None, as_json: bool) -> None:
    from cpd_flow.cli.local_detection import LocalDetection
    from cpd_flow.tuning import town

    if [(one.method, one.pool_by or "feeder") for one in variants] != [("pooled", "feeder")]:
        raise ValueError("the demo's town is for --method pooled alone, and its pools go by feeder")
    unset = {name: value for name, value in town.SETTINGS.items() if getattr(variants[0], name) is None}
    options, tell = replace(variants[0], **unset, value=("use",)), say if as_json else print
    detection = LocalDetection(options, report, "A simulated town")
    tell(
        f"A town has {len(town.FEEDERS)} feeders of {town.HOMES} homes, which report each hour. From hour "
        f"{town.FALLS_AT} to hour {town.BACK_AT}, those on the {town.FALLING} feeder use "
        f"{1 - town.FALLS_TO:.0%} less."
    )
    detection.run(
        town.Town(seed, _START).readings(),
        lambda event: print(event.to_json() if as_json else detection.in_words(event)),
    )
    tell(f"{detection.totals()}; {privacy_of(options)} for any {options.protect} of a home")
    truths = [_START + 3600 * hour for hour in (town.FALLS_AT, town.BACK_AT)]
    detection.page.charts[f"feeder={town.FALLING}"].true_changes = truths
    detection.write_report([])


def _table(fleet: "SimulatedFleet", events: "list[Event]") -> str:
    """Set each change that was found beside the sensor's true change."""
    changes = [event for event in events if event.type == "change_point"]
    found: dict[str, list[ChangePoint]] = {}
    for change in changes:
        found.setdefault(change.key, []).append(change)
    sized = any(change.earliest_index is not None for change in changes)
    rows = [("sensor", "true change", "found", "error", "delay", "before and after" if sized else "")]
    for number in range(fleet.sensors):
        key, truth = fleet.key(number), fleet.change(number)
        true = "none" if truth is None else f"{truth[1]} at {truth[0]}"
        for change in found.get(key, []):
            gaps = ("false", "")
            if truth is not None:
                gaps = (f"{change.index - truth[0]:+}", str(change.detected_index - truth[0]))
            size = " to ".join(
                "?" if value is None else f"{value:.3g}" for value in (change.before, change.after)
            )
            rows.append((key, true, f"{change.direction} at {change.index}", *gaps, size if sized else ""))
        if key not in found:
            rows.append((key, true, "none" if truth is None else "missed", "", "", ""))
    return "\n".join("{:<13} {:<14} {:<14} {:>5} {:>6}  {}".format(*row).rstrip() for row in rows) + "\n"
