"""What all the commands share: how they get their options, how they fail, and how they print.

The decorator `command` makes flags from the fields of option classes, so that an option is declared only
once. It also turns an error into one line and an exit code: 2 for wrong input, and 1 for anything else.
"""

import functools
import inspect
import json
import math
import sys
from collections.abc import Callable
from dataclasses import Field, field, fields, make_dataclass
from typing import Annotated, Any, Literal, get_args, get_origin

import typer
from typer.models import OptionInfo

from cpd_flow.config import connection_for, largest_epsilon, load
from cpd_flow.config.options import Options
from cpd_flow.core import durations
from cpd_flow.core.settings import DetectorOptions
from cpd_flow.kafka.connection import Connection
from cpd_flow.worker.monitoring.logs import describe_bug, printable, set_up

FILE_HELP = "CSV, JSON, line protocol, a workbook or Parquet; - is standard input."

Json = Annotated[bool, typer.Option("--json", help="Print JSON lines, and nothing else.")]
Report = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="Write a page of charts. It shows raw readings, but none of pools."),
]
Seed = Annotated[int, typer.Option(min=0, help="Seeds the simulated readings.")]
Shift = Annotated[
    float, typer.Option(min=0, max=1e6, help="The size of the changes, in deviations of the noise.")
]

WANTS_ALL_HELP = "cpd_flow.help_all"  # set in the context of a command whose usual help is short


def _show_all_help(context: typer.Context, wanted: bool) -> None:
    if wanted:
        context.meta[WANTS_ALL_HELP] = True
        print(context.get_help())
        raise typer.Exit


HelpAll = Annotated[
    bool,
    typer.Option("--help-all", callback=_show_all_help, is_eager=True, help="Show every option and exit."),
]

Command = Callable[..., None]


def command(
    *groups: type, without: tuple[str, ...] = (), before_loading: Callable[[], None] = lambda: None
) -> Callable[[Command], Command]:
    """Give a command `--config`, and a flag for each field of `groups` that is not in `without`.

    The command gets them all as one `Options`, in its first parameter. `before_loading` is called just before
    those are loaded.
    """
    flags = [
        item
        for group in groups
        for item in fields(group)
        if item.metadata["flag"] and item.name not in without
    ]

    def decorate(function: Command) -> Command:
        declared = list(inspect.signature(function).parameters.values())[1:]
        for parameter in declared:
            _name_its_value(parameter.annotation)
        config = Annotated[str | None, typer.Option(metavar="FILE", help="A TOML file of options.")]
        parameters = [*declared, _parameter("config", config), *map(_flag, flags)]

        @functools.wraps(function)
        def wrapper(**arguments: Any) -> None:
            try:
                before_loading()
                given = {item.name: arguments.pop(item.name) for item in flags}
                chosen = {name: value for name, value in given.items() if value not in (None, [])}
                function(load(arguments.pop("config"), chosen), **arguments)
            except (BrokenPipeError, typer.Exit):
                raise
            except Exception as error:
                _fail(error)

        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return wrapper

    return decorate


def settings_but(*names: str) -> tuple[str, ...]:
    """For `without`: every setting of the detector except these."""
    return tuple(item.name for item in fields(DetectorOptions) if item.name not in names)


def worker_flags(**helps: str) -> type:
    """A group for `command` that has only the named options, each with help that suits this command."""
    chosen = [
        (item.name, item.type, field(default=item.default, metadata={**item.metadata, "help": text}))
        for item in fields(Options)
        if (text := helps.get(item.name))
    ]
    return make_dataclass("WorkerFlags", chosen, frozen=True, kw_only=True)


def _name_its_value(annotation: Any) -> None:
    """Have the help show a command's own flag as `--seed N`, like the rest, and not `--seed <int range>`."""
    if get_origin(annotation) is Annotated:
        kind, info = get_args(annotation)
        kinds = {kind, *get_args(kind)}
        if isinstance(info, OptionInfo) and info.metavar is None and kinds & {int, float, str}:
            info.metavar = "TEXT" if str in kinds else "N"


def _parameter(name: str, annotation: Any) -> inspect.Parameter:
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _flag(item: Field[Any]) -> inspect.Parameter:
    """Make the flag of one option. Its value stays text, for `load` to convert as it does a variable's."""
    text, name = item.metadata["help"], "--" + item.name.replace("_", "-")
    if item.type in (bool, bool | None):
        return _parameter(
            item.name, Annotated[bool | None, typer.Option(f"{name}/--no-{name[2:]}", help=text)]
        )
    if item.default not in (None, ()):
        default = item.default[0] if isinstance(item.default, tuple) else item.default
        if isinstance(default, float):
            default = durations.as_text(default) if math.isfinite(default) else "never"
        text += f" [default: {default}]"
    parts = (item.type, *get_args(item.type))
    choices = [choice for part in parts if get_origin(part) is Literal for choice in get_args(part)]
    metavar = "|".join(choices) or (
        "TIME" if "duration" in parts else "N" if {int, float} & {*parts} else "TEXT"
    )
    kind: Any = list[str] if get_origin(item.type) is tuple else str
    return _parameter(item.name, Annotated[kind | None, typer.Option(name, help=text, metavar=metavar)])


def _fail(error: Exception) -> None:
    """Print an error and exit.

    cpd-flow's own errors are worded for the user. Any other may quote a reading, so only its type and place
    in the code are shown.
    """
    trace = error.__traceback__
    while trace and trace.tb_next:
        trace = trace.tb_next
    ours = trace is not None and trace.tb_frame.f_globals["__name__"].startswith("cpd_flow.")
    expected = ours and isinstance(error, ValueError | RuntimeError)
    say("error: " + (str(error) if expected else describe_bug(error)))
    raise typer.Exit(2 if expected and isinstance(error, ValueError) else 1)


def connect(options: Options) -> Connection:
    """The Kafka connection. This also sets up logging, so that the log hides the connection's password."""
    connection = connection_for(options)
    set_up(options, [connection.sasl_password])
    return connection


def say(text: str) -> None:
    """Print a line for people. It goes to standard error, to leave standard output for results."""
    print(printable(text), file=sys.stderr)


def print_json(record: dict[str, Any]) -> None:
    print(json.dumps(record, separators=(",", ":"), allow_nan=False), flush=True)


def privacy_of(options: Options) -> str:
    """The budget in words, such as "epsilon = 1", or "epsilon up to 4" if keys differ."""
    epsilon = largest_epsilon(options)
    text = f"epsilon {'=' if epsilon == options.epsilon else 'up to'} {epsilon:g}"
    return text + (" (NOT PRIVATE)" if epsilon == float("inf") else "")
