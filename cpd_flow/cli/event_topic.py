"""Options for the commands that tell of a worker's results: `events`, `notify` and `status`.

They can be given the worker's own config file. From it, these functions find the topic of events, and what is
needed to word them, such as the time zone.
"""

from typing import TYPE_CHECKING, Annotated

import typer

from cpd_flow.config.options import Options

if TYPE_CHECKING:
    from cpd_flow.alerts.wording import Wording

EventTopic = Annotated[
    str | None,
    typer.Option(
        "--topic", metavar="TEXT", help="The topic of events; by default, the worker's output_topic."
    ),
]
TIMEZONE = "The zone of clock times: an IANA name (default UTC)."
COUNTER = "The sensors are counters, so tell their rates by the hour or the day."


def event_topic(flag: str | None, options: Options) -> str:
    """The topic of events: the one in --topic, or else the worker's `output_topic`.

    The option `topic` of a config file is never used, because it names the topic of raw readings.
    """
    topic = flag or options.output_topic
    if not topic:
        raise ValueError("give --topic, the topic of events, or a config with the worker's output_topic")
    return topic


def wording_for(options: Options, *, always_dated: bool = False) -> "Wording":
    from cpd_flow.alerts.wording import Wording
    from cpd_flow.config import setting_by_key
    from cpd_flow.core import checks

    zone = checks.timezone(options.timezone or "UTC") or "UTC"
    transform_of, is_counter = (setting_by_key(options, name) for name in ("transform", "counter"))
    return Wording(zone, always_dated=always_dated, transform_of=transform_of, is_counter=is_counter)


def pool_rest(options: Options) -> float:
    """The seconds for which a pool is blind after a change-point, if the worker's config is at hand."""
    from cpd_flow.config import Sensors
    from cpd_flow.methods.pooled.rules import rules_for

    if options.pool_by is None or options.epsilon is None:
        return 0.0
    rules = rules_for(Sensors(options).general.settings)
    return rules.start_of(rules.blind + 1)
