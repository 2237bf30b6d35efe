"""The entry point of `cpd-flow`: it registers the commands, and lays out `--help`.

Commands have dozens of flags, so the help groups them by topic. It is plain text, because loading rich would
double the wait.
"""

import inspect
import os
import signal
import sys
from dataclasses import fields
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from cpd_flow.cli.commands import (
    backtest,
    compile,
    demo,
    detect,
    events,
    feed,
    forget,
    locate,
    notify,
    plan,
    run,
    status,
)
from cpd_flow.cli.common import WANTS_ALL_HELP
from cpd_flow.config.options import Options

COMMANDS = {
    "Try it": ("demo", "feed"),
    "Choose settings": ("plan", "backtest"),
    "Watch files": ("detect", "locate"),
    "Watch Kafka": ("run", "notify", "events"),
    "Look after a worker": ("status", "forget"),
    "Install": ("compile",),
}

# Each heading lists options by name, by the start of their names (`tls` takes `tls_ca_file`), or by the class
# that declares them. The longest name that fits decides, and the class counts only if no name does.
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
    "Kafka": (
        "KafkaOptions ConnectionOptions output_topic summary_topic rejected_topic group start on_expired "
        "until_end"
    ),
    "Kafka security": "tls sasl oauth",
    "State and limits": "WorkerOptions",
    "Monitoring": "metrics log",
    "Several workers": "workers addresses process_id max_per_snapshot",
}
_BY_WORD = {word: topic for topic, words in _TOPICS.items() for word in words.split()}

_FIRST = "A first run needs only these"
_NEEDED_FIRST = {"run": ("brokers", "topic", "output_topic", "epsilon", "method", "value", "key", "config")}


def _topic_of(name: str) -> str:
    """The heading under which `--help` lists an option."""
    owner = next(group for group in reversed(Options.__mro__[:-1]) if name in {f.name for f in fields(group)})
    starts = ["_".join(name.split("_")[:count]) for count in range(name.count("_") + 1, 0, -1)]
    return next((_BY_WORD[word] for word in (*starts, owner.__name__) if word in _BY_WORD), "Options")


class CommandByTopic(TyperCommand):
    """A command's own flags come first, and then those that it shares with the config file."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        function = inspect.unwrap(self.callback)  # type: ignore[arg-type]
        declared = inspect.signature(function).parameters
        shared = {item.name for item in fields(Options)} - declared.keys()
        first = _NEEDED_FIRST.get(function.__name__, ())
        topics = (_FIRST, "Arguments", "Options", *_TOPICS)
        sections: dict[str, list[tuple[str, str]]] = {name: [] for name in topics}
        leading = (*first, "brokers", "topic")  # other flags keep the order in which they were declared
        for parameter in sorted(self.get_params(ctx), key=lambda one: (*leading, one.name).index(one.name)):
            if (record := parameter.get_help_record(ctx)) is not None:
                name = str(parameter.name)
                topic = _FIRST if name in first else _topic_of(name) if name in shared else "Options"
                sections["Arguments" if parameter.param_type_name == "argument" else topic].append(record)
        if first and not ctx.meta.get(WANTS_ALL_HELP):
            others = sum(len(sections.pop(topic)) for topic in _TOPICS)
            _write(formatter, sections)
            formatter.write_paragraph()
            formatter.write_text(f"--help-all shows the other {others} options, by topic.")
        else:
            _write(formatter, sections)


class GroupByTopic(TyperGroup):
    """Lists the commands under the headings of `COMMANDS`."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        def record(name: str) -> tuple[str, str]:
            return name, self.commands[name].get_short_help_str(formatter.width)

        _write(formatter, {topic: list(map(record, names)) for topic, names in COMMANDS.items()})


def _write(formatter: Any, sections: dict[str, list[tuple[str, str]]]) -> None:
    """Write the sections. All flags are padded to one width, so that the help lines up throughout."""
    width = min(30, max(len(flag) for records in sections.values() for flag, _ in records))
    for topic, records in sections.items():
        if records:
            with formatter.section(topic):
                formatter.write_dl([(flag.ljust(width), text) for flag, text in records])


app = typer.Typer(
    cls=GroupByTopic,
    help="Find when sensor streams change, under differential privacy. Start with: cpd-flow demo",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,  # they would print local variables, and so readings
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for command in (
    demo.demo,
    detect.detect,
    locate.locate,
    plan.plan,
    backtest.backtest,
    feed.feed,
    run.run,
    notify.notify,
    events.events,
    status.status,
    forget.forget,
):
    app.command(cls=CommandByTopic)(command)
app.command("compile", cls=CommandByTopic)(compile.compile_)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("cpd-flow", version("cpd-flow"))
        raise typer.Exit


def _interrupted(*_: object) -> None:
    """Exit at once on Ctrl-C, because inside Bytewax a KeyboardInterrupt would become a Rust panic."""
    if sys.stderr.isatty():
        os.write(2, b"\x1b[?25h\n")  # the progress bar hides the cursor
    os._exit(130)


@app.callback()
def _before(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    signal.signal(signal.SIGINT, _interrupted)
    # Nothing here uses BLAS threads, which would spin at start-up.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def main() -> None:
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    app(prog_name="cpd-flow")
