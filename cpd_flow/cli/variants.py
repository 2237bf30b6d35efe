"""Flags that take several values, for the commands that set choices side by side."""

from dataclasses import replace
from typing import Annotated, Any

import typer

from cpd_flow.config.options import Options

Methods = Annotated[
    list[str] | None,
    typer.Option(
        "--method",
        metavar="NAME",
        help="adaptive (default), tuned, pooled or paper. Give several to compare them.",
    ),
]
Epsilons = Annotated[
    list[str] | None,
    typer.Option(
        "--epsilon", metavar="N", help="The privacy budget. Give several to compare them, as 1,2,inf."
    ),
]


def each_method(options: Options, flags: list[str] | None) -> list[Options]:
    """When several are compared, each goes without the settings that only another one has."""
    from cpd_flow.core import checks
    from cpd_flow.methods.catalogue import TRAITS

    methods = list(dict.fromkeys(_parts(flags)))
    for method in methods:
        checks.choice("method", method, tuple(TRAITS))
    if len(methods) > 1 and (options.pool_by or "pooled" in methods) and {*methods} != {"pooled", "adaptive"}:
        raise ValueError("pools cannot be set beside single keys: compare pooled only with adaptive")
    if len(methods) < 2:
        return [replace(options, method=methods[0]) if methods else options]
    return [_under(options, method) for method in methods]


def each_epsilon(options: Options, flags: list[str] | None) -> list[Options]:
    """When several are compared, they also replace those of the `[[sensors]]` tables."""
    from cpd_flow.core import checks

    try:
        numbers = [float(part) for part in _parts(flags)]
    except ValueError:
        raise ValueError("--epsilon takes positive numbers, such as 1 or 0.5,1,2,inf") from None
    epsilons = list(dict.fromkeys(map(checks.epsilon, numbers)))
    if len(epsilons) > 1:
        tables = ({name: v for name, v in table.items() if name != "epsilon"} for table in options.sensors)
        options = replace(options, sensors=tuple(tables))
    return [replace(options, epsilon=epsilon) for epsilon in epsilons] or [options]


def _parts(flags: list[str] | None) -> list[str]:
    return [part.strip() for flag in flags or [] for part in flag.split(",")]


def _under(options: Options, method: str) -> Options:
    from cpd_flow.tuning.methods import for_method

    given = {name: value for name, value in vars(options).items() if value is not None}
    changed: dict[str, Any] = for_method(given, method)
    changed["sensors"] = tuple(for_method(table, method) for table in options.sensors)
    return Options(**changed)
