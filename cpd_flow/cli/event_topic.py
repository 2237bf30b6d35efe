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
    return Wording(
        zone, always_dated, transform_of=transform_of, is_counter=is_counter, pool_quantity=_quantity(options)
    )


def _quantity(options: Options) -> str:
    """What the readings measure, as far as the options say: the name of their one field, or a meter's use."""
    field = options.value[0].rpartition(".")[2] if len(options.value) == 1 else ""
    return "use" if options.counter else field if field[:1].isalpha() and field != "value" else ""
