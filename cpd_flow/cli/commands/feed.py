import time
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TYPE_CHECKING, Annotated

import typer

from cpd_flow.cli.common import Json, Seed, Shift, command, print_json, say, settings_but
from cpd_flow.config.kafka_options import KafkaOptions
from cpd_flow.config.options import Options
from cpd_flow.core.plurals import plural
from cpd_flow.core.settings import DetectorOptions
from cpd_flow.files.options import FileOptions
from cpd_flow.formats.options import FieldOptions

if TYPE_CHECKING:
    from cpd_flow.core.readings import Reading


@command(
    KafkaOptions,
    FieldOptions,
    FileOptions,
    DetectorOptions,
    without=settings_but("timezone", "pool_by", "member_by"),
)
def feed(
    options: Options,
    files: Annotated[
        list[str] | None, typer.Argument(metavar="[FILE]...", help="Send these instead.")
    ] = None,
    sensors: Annotated[
        int, typer.Option(min=1, help="How many sensors to simulate. Half of them change.")
    ] = 8,
    readings: Annotated[int, typer.Option(min=1, help="Readings of each simulated sensor.")] = 3000,
    shift: Shift = 5.0,
    change_every: Annotated[
        int | None, typer.Option(min=1, help="Change again after this many readings.")
    ] = None,
    seed: Seed = 0,
    rate: Annotated[
        float | None, typer.Option(min=1e-6, help="Messages a second; by default, flat out.")
    ] = None,
    partitions: Annotated[int, typer.Option(min=1, help="Partitions, if the topic has to be created.")] = 8,
    as_json: Json = False,
    town: Annotated[bool, typer.Option("--town", help="Write the town of `demo --method pooled`.")] = False,
) -> None:
    """Write simulated sensors, or files, to a topic.

    For simulated sensors, it prints the true changes.
    """
    from cpd_flow.cli.inputs import reading
    from cpd_flow.files.request import Findings
    from cpd_flow.tuning.simulation import SimulatedFleet
    from cpd_flow.worker.feeding import send

    if len(options.topic) != 1:
        raise ValueError("give one --topic to write to")
    if town and files:
        raise ValueError("give either --town or files")
    findings = Findings(announce=say)
    if files:
        with reading(files, options, findings) as stream:
            sent = send(options, _paced(stream, rate), partitions)
    elif town:
        sent = send(options, _paced(_town(seed, as_json), rate), partitions)
    else:
        fleet = SimulatedFleet(sensors, readings, shift, seed, change_every=change_every)
        for number in range(sensors):
            if (change := fleet.change(number)) and as_json:
                print_json({"key": fleet.key(number), "index": change[0], "direction": change[1]})
            elif change:
                print(f"{fleet.key(number)} goes {change[1]} at reading {change[0]}")
        # Paced readings are stamped from now on. Others are a second apart, and end now.
        start, interval = (time.time(), sensors / rate) if rate else (time.time() - readings, 1.0)
        sent = send(options, _paced(fleet.readings(float(int(start)), interval), rate), partitions)
    for line in (
        f"wrote {plural(sent, 'reading')} to {options.topic[0]}",
        *findings.notes,
        *findings.describe_skips(),
    ):
        say(line)


def _town(seed: int, as_json: bool) -> "Iterator[tuple[str, Reading]]":
    """Its last hour is the one before this."""
    from cpd_flow.tuning import town

    key = f"feeder={town.FALLING}"
    if as_json:
        print_json({"key": key, "index": town.FALLS_AT, "direction": "down"})
    else:
        print(f"{key} goes down at bin {town.FALLS_AT}")
    return town.Town(seed, (time.time() // 3600 - town.HOURS) * 3600).readings()


def _paced(
    stream: "Iterable[tuple[str, Reading]]", rate: float | None
) -> "Iterator[list[tuple[str, Reading]]]":
    """Batches of about a tenth of a second."""
    stream, began, sent = iter(stream), time.monotonic(), 0
    while batch := list(islice(stream, max(1, min(10_000, int(rate / 10))) if rate else 10_000)):
        if rate:
            time.sleep(max(0.0, began + sent / rate - time.monotonic()))
        sent += len(batch)
        yield batch
