"""`cpd-flow events` shows the events that a worker has written to Kafka, as a table, JSON or a page."""

import heapq
import os
import signal
from collections.abc import Iterable
from contextlib import closing
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Annotated

import typer

from cpd_flow.cli.common import Json, command, connect, print_json, say, worker_flags
from cpd_flow.cli.event_topic import COUNTER, TIMEZONE, EventTopic, event_topic, wording_for
from cpd_flow.config.options import KafkaOptions, Options
from cpd_flow.core.durations import seconds

if TYPE_CHECKING:
    from cpd_flow.alerts.parsing import Received
    from cpd_flow.alerts.wording import Wording

_LATEST_ROWS = 50
_FROM_WORKER = worker_flags(
    timezone=TIMEZONE, counter=COUNTER, summary_topic="The topic of summaries, if it is another."
)


@command(_FROM_WORKER, KafkaOptions, without=("topic",))
def events(
    options: Options,
    topic: EventTopic = None,
    key: Annotated[
        list[str] | None,
        typer.Option(metavar="TEXT", help="Only this sensor, or a pattern such as 'pump-*'. Repeatable."),
    ] = None,
    since: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="Only events this recent (2h), or from a time on (2026-03-01T08:00)."
        ),
    ] = None,
    follow: Annotated[bool, typer.Option("--follow", help="Go on showing events as they come.")] = False,
    summaries: Annotated[bool, typer.Option("--summaries", help="List summaries too.")] = False,
    report: Annotated[
        str | None, typer.Option(metavar="FILE", help="Write a page drawn from events and summaries alone.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Show the events in a topic, as a table or a page.

    Without --since, the table shows the latest 50. It commits no offset.
    """
    from cpd_flow.alerts.listing import EventTable, Selection
    from cpd_flow.alerts.stream import EventStream
    from cpd_flow.report.page import Page

    if report and follow:
        raise ValueError("--report writes one page and ends, so it cannot be used with --follow")
    topics = [event_topic(topic, options)]
    if (report or summaries) and options.summary_topic not in (None, "", *topics):
        topics.append(str(options.summary_topic))
    wording = wording_for(options)
    selection = Selection(key or [], _start(since, wording), summaries=summaries or bool(report))
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0 if follow else 143))
    with closing(EventStream(connect(options), topics, f"{options.group}.events")) as stream:
        past = selection.until_caught_up(stream)
        if report:
            page = Page(f"Topic {topics[0]}", wording_for(options, always_dated=True))
            for entry in past:
                page.add(entry)
            page.write(report)
            if as_json:
                print_json({"report": report, **page.totals()})
            else:
                say(f"wrote {report}: {page.headline()}")
            return
        show = _print_json_lines if as_json else EventTable(wording).show
        entries = _in_order(past, None if since or as_json else _LATEST_ROWS)
        show(entries)
        if not as_json and len(entries) < selection.found:
            say(f"these are the latest {len(entries)} of {selection.found:,} events; --since shows more")
        elif not as_json and not entries:
            say(f"{topics[0]} holds no {'such ' if key or since else ''}events{' yet' if follow else ''}")
        while follow:
            show(selection.pick(stream.poll()))


def _start(since: str | None, wording: "Wording") -> datetime | None:
    """The moment that --since names, or None for no limit."""
    if since is None:
        return None
    try:
        moment = datetime.fromisoformat(since)
        return moment if moment.tzinfo else moment.replace(tzinfo=wording.zone)
    except ValueError:
        pass
    try:
        return datetime.now(UTC) - timedelta(seconds=seconds(since))
    except OverflowError:  # longer ago than there are dates
        return None
    except ValueError:
        raise ValueError("--since takes a duration such as 2h, or a time such as 2026-03-01T08:00") from None


def _in_order(entries: "Iterable[Received]", latest: int | None) -> "list[Received]":
    """Sort events by when they were noticed. If `latest` is given, keep only that many of the newest."""

    def order(entry: "Received") -> tuple[datetime, tuple[str, int], int]:
        return entry.noticed_at, entry.partition, entry.offset

    return sorted(entries if latest is None else heapq.nlargest(latest, entries, order), key=order)


def _print_json_lines(entries: "list[Received]") -> None:
    for entry in entries:
        print_json(entry.event.to_dict())
