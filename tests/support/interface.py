"""The public surface as it is now. `python -m tests.support.interface` adds what is new to the record."""

import dataclasses
import importlib
import inspect
import json
import re
from pathlib import Path

import typer

from cpd_flow.cli.main import app
from cpd_flow.config.options import Options

RECORD = Path(__file__).parents[1] / "fixtures" / "interface.json"
MODULES = ["cpd_flow", "cpd_flow.operators", "cpd_flow.kafka", "cpd_flow.theory"]


def parameters(function):
    """One line each. Those that can be given by position say which."""
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        how = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else f"position {place}"
        default = (
            re.sub(r"\(.*\)$", "(...)", repr(parameter.default))
            if parameter.default != ("value",)
            else "value"
        )
        yield f"{parameter.name}, {how}, " + (
            "required" if parameter.default is parameter.empty else f"default {default}"
        )


def surface():
    found = {"options": [f"{item.name} = {item.default!r}" for item in dataclasses.fields(Options)]}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = [] if name == "KafkaError" else list(parameters(thing))
            if dataclasses.is_dataclass(thing):
                found[path] += [f"field {item.name}" for item in dataclasses.fields(thing)]
            for owner in getattr(thing, "__mro__", []):
                for member, value in vars(owner).items() if owner.__module__.startswith("cpd_flow") else []:
                    if not member.startswith("_") and (
                        inspect.isfunction(value) or isinstance(value, property)
                    ):
                        found[f"{path}.{member}"] = list(parameters(value)) if callable(value) else []
    for name, command in typer.main.get_command(app).commands.items():
        found[f"cpd-flow {name}"] = [flag for p in command.params for flag in (*p.opts, *p.secondary_opts)]
    return found


def breaks(recorded, now):
    """What has gone or changed, and required arguments that are new."""
    for path, lines in recorded.items():
        if path not in now:
            yield f"{path} is gone"
            continue
        yield from (f"{path} has lost: {line}" for line in lines if line not in now[path])
        yield from (
            f"{path} now needs: {line}"
            for line in now[path]
            if line.endswith("required") and line not in lines
        )


if __name__ == "__main__":
    problems = list(breaks(json.loads(RECORD.read_text()), surface())) if RECORD.exists() else []
    if problems:
        raise SystemExit("\n".join(problems))
    RECORD.write_text(json.dumps(surface(), indent=1) + "\n")
