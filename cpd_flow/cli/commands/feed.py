"""`cpd-flow feed` writes simulated readings, or those of files, to Kafka, to try a worker on."""

import time
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import chain, islice
from typing import TYPE_CHECKING, Annotated

import typer

from cpd_flow.cli.common import Json, Seed, Shift, command, connect, print_json, say, settings_but
from cpd_flow.config.options import KafkaOptions, Options
from cpd_flow.core.plurals import plural
from cpd_flow.core.settings import DetectorOptions
from cpd_flow.files.options import FileOptions
from cpd_flow.formats.options import FieldOptions
from cpd_flow.kafka.connection import check_topic
from cpd_flow.kafka.messages import Message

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
    """Print the simulated town's true changes, and return its readings, which end at the last full hour."""
    from cpd_flow.tuning import town

    key = f"feeder={town.FALLING}"
    if as_json:
        print_json({"key": key, "index": town.FALLS_AT, "direction": "down"})
        print_json({"key": key, "index": town.BACK_AT, "direction": "up"})
    else:
        print(f"{key} goes down at bin {town.FALLS_AT}, and is back at bin {town.BACK_AT}")
    return town.Town(seed, (time.time() // 3600 - town.HOURS) * 3600).readings()


def _paced(
    stream: "Iterable[tuple[str, Reading]]", rate: float | None
) -> "Iterator[list[tuple[str, Reading]]]":
    """Cut readings into batches. With a `rate`, yield them at that pace, about ten batches a second."""
    stream, began, sent = iter(stream), time.monotonic(), 0
    while batch := list(islice(stream, max(1, min(10_000, int(rate / 10))) if rate else 10_000)):
        if rate:
            time.sleep(max(0.0, began + sent / rate - time.monotonic()))
        sent += len(batch)
        yield batch


def send(options: Options, batches: "Iterable[list[tuple[str, Reading]]]", partitions: int) -> int:
    """Create the topic if need be, write every reading, and return how many there were."""
    from cpd_flow.kafka.clients import client_for

    topic, client = check_topic(options.topic[0]), client_for(connect(options))
    batches, sent = iter(batches), 0
    first = next(batches, [])  # an unreadable file fails here, before a topic is made for it
    with closing(client.admin()) as admin:
        if admin.partitions(topic) is None:
            admin.create(topic, partitions)
    with closing(client.producer()) as producer:
        for batch in chain([first], batches):
            producer.deliver([Message(key.encode(), _payload(reading), topic) for key, reading in batch])
            sent += len(batch)
    return sent


def _payload(reading: "Reading") -> bytes:
    """A reading as JSON, in the form that the worker reads by default."""
    import msgspec

    from cpd_flow.core.times import to_datetime, to_text

    stamp = {} if reading.timestamp is None else {"timestamp": to_text(to_datetime(reading.timestamp))}
    return msgspec.json.encode({**(reading.labels or {}), "value": reading.value, **stamp})
