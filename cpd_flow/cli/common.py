"""What the commands share: their flags, their exit codes, and how they print."""

import functools
import inspect
import json
import sys
from collections.abc import Callable
from dataclasses import Field, fields
from typing import Annotated, Any, Literal, get_args, get_origin

import typer

from cpd_flow.worker.config import largest_epsilon, load
from cpd_flow.worker.logs import describe_bug, printable
from cpd_flow.worker.options import Options

Json = Annotated[bool, typer.Option("--json", help="Print JSON lines, and nothing else.")]
Report = Annotated[
    str | None, typer.Option(metavar="FILE", help="Write a page of charts, with raw readings.")
]
Seed = Annotated[int, typer.Option(min=0, help="Seeds the simulated readings.")]
Shift = Annotated[
    float, typer.Option(min=0, max=1e6, help="The size of the changes, in deviations of the noise.")
]

Command = Callable[..., None]


def command(*groups: type, without: tuple[str, ...] = ()) -> Callable[[Command], Command]:
    """Give a command `--config` and the flags of some groups of options. It gets them as one `Options`."""
    flags = [
        item
        for group in groups
        for item in fields(group)
        if item.metadata["flag"] and item.name not in without
    ]

    def decorate(function: Command) -> Command:
        @functools.wraps(function)
        def wrapper(config: str | None, **arguments: Any) -> None:
            given = {item.name: arguments.pop(item.name) for item in flags}
            try:
                function(
                    load(config, {name: v for name, v in given.items() if v not in (None, [])}), **arguments
                )
            except (BrokenPipeError, typer.Exit):
                raise
            except Exception as error:
                _fail(error)

        own = list(inspect.signature(function).parameters.values())[1:]
        config = Annotated[str | None, typer.Option(metavar="FILE", help="A TOML file of options.")]
        parameters = [*own, _parameter("config", config), *map(_flag, flags)]
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return wrapper

    return decorate


def _parameter(name: str, annotation: Any) -> inspect.Parameter:
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _flag(item: Field[Any]) -> inspect.Parameter:
    """Flags arrive as text, and are converted where the environment and the file are."""
    text, name = item.metadata["help"], "--" + item.name.replace("_", "-")
    if item.type is bool:
        return _parameter(
            item.name, Annotated[bool | None, typer.Option(f"{name}/--no-{name[2:]}", help=text)]
        )
    if item.default not in (None, ()):
        default = item.default[0] if isinstance(item.default, tuple) else item.default
        text += f" [default: {default:g}s]" if isinstance(default, float) else f" [default: {default}]"
    parts = (item.type, *get_args(item.type))
    choices = [choice for part in parts if get_origin(part) is Literal for choice in get_args(part)]
    metavar = "|".join(choices) or (
        "TIME" if "duration" in parts else "N" if {int, float} & {*parts} else "TEXT"
    )
    kind: Any = list[str] if get_origin(item.type) is tuple else str
    return _parameter(item.name, Annotated[kind | None, typer.Option(name, help=text, metavar=metavar)])


def _fail(error: Exception) -> None:
    """Our errors are worded for the user. Another's may quote a reading, so only its place is shown."""
    trace = error.__traceback__
    while trace and trace.tb_next:
        trace = trace.tb_next
    ours = trace is not None and trace.tb_frame.f_globals["__name__"].startswith("cpd_flow.")
    expected = ours and isinstance(error, ValueError | RuntimeError)
    say("error: " + (str(error) if expected else describe_bug(error)))
    raise typer.Exit(2 if expected and isinstance(error, ValueError) else 1)


def say(text: str) -> None:
    """To standard error, which is for people."""
    print(printable(text), file=sys.stderr)


def print_json(record: dict[str, Any]) -> None:
    print(json.dumps(record, separators=(",", ":"), allow_nan=False), flush=True)


def privacy_of(options: Options) -> str:
    epsilon = largest_epsilon(options)
    text = f"epsilon {'=' if epsilon == options.epsilon else 'up to'} {epsilon:g}"
    return text + (" (NOT PRIVATE)" if epsilon == float("inf") else "")
