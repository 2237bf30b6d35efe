"""`--help`, grouped by topic. It is plain text, because loading rich would double the wait."""

import inspect
from dataclasses import fields
from typing import Any

from typer.core import TyperCommand, TyperGroup

from cpd_flow.config.options import Options

COMMANDS = {
    "Try it": ("demo", "feed"),
    "Choose settings": ("plan", "backtest"),
    "Watch files": ("detect", "locate"),
    "Watch Kafka": ("run", "notify", "events"),
    "Look after a worker": ("status", "forget"),
    "Install": ("compile",),
}

# An option's topic is the first of these that names it, or starts its name, or else that names its class.
_TOPICS = {
    "Privacy": "epsilon protect SecretOptions",
    "What to detect": "SettingsOptions",
    "The window, for tuned and paper": "window gamma threshold",
    "Pools": "pool member_by lateness",
    "Preparing readings": "transform every counter season OrderOptions",
    "Finding the readings": "NamingOptions RecordOptions PayloadOptions MessageOptions",
    "Files": "FileOptions",
    "Facts about your sensors": "timezone RateOptions PersonOptions",
    "Schema Registry": "schema_registry",
    "Alerts": "NotifyOptions group_wait group_by",
    "Kafka": "KafkaOptions output_topic summary_topic rejected_topic group start on_expired until_end",
    "Kafka security": "tls sasl oauth",
    "State and limits": "WorkerOptions",
    "Monitoring": "metrics log",
    "Several workers": "workers addresses process_id max_per_snapshot",
}
_BY_WORD = {word: topic for topic, words in _TOPICS.items() for word in words.split()}

_FIRST = "A first run needs only these"
_NEEDED_FIRST = {"run": ("brokers", "topic", "output_topic", "epsilon", "method", "value", "key", "config")}


def _topic_of(name: str) -> str:
    owner = next(group for group in reversed(Options.__mro__[:-1]) if name in {f.name for f in fields(group)})
    starts = ["_".join(name.split("_")[:count]) for count in range(name.count("_") + 1, 0, -1)]
    return next((_BY_WORD[word] for word in (*starts, owner.__name__) if word in _BY_WORD), "Options")


class CommandByTopic(TyperCommand):
    """A command's own flags come first, and then those that it shares with the config file."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        function = inspect.unwrap(self.callback)  # type: ignore[arg-type]
        own = inspect.signature(function).parameters
        shared = {item.name for item in fields(Options)} - own.keys()
        first = _NEEDED_FIRST.get(function.__name__, ())
        topics = (_FIRST, "Arguments", "Options", *_TOPICS)
        sections: dict[str, list[tuple[str, str]]] = {name: [] for name in topics}
        for parameter in sorted(self.get_params(ctx), key=lambda one: (*first, one.name).index(one.name)):
            if (record := parameter.get_help_record(ctx)) is not None:
                name = str(parameter.name)
                topic = _FIRST if name in first else _topic_of(name) if name in shared else "Options"
                sections["Arguments" if parameter.param_type_name == "argument" else topic].append(record)
        _write(formatter, sections)


class GroupByTopic(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        def record(name: str) -> tuple[str, str]:
            return name, self.commands[name].get_short_help_str(formatter.width)

        _write(formatter, {topic: list(map(record, names)) for topic, names in COMMANDS.items()})


def _write(formatter: Any, sections: dict[str, list[tuple[str, str]]]) -> None:
    """Flags are padded alike, so that the help lines up from one section to the next."""
    width = min(30, max(len(flag) for records in sections.values() for flag, _ in records))
    for topic, records in sections.items():
        if records:
            with formatter.section(topic):
                formatter.write_dl([(flag.ljust(width), text) for flag, text in records])
