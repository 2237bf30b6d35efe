"""`--method` and `--epsilon` with several values, such as `--epsilon 1,2`, for `backtest` and `demo`.

Each value gives a *variant*: a copy of the options that the command runs beside the others.
"""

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
    """Make a variant for each method. If there are several, each drops the settings that it cannot use."""
    from cpd_flow.core import checks
    from cpd_flow.methods.catalogue import TRAITS
    from cpd_flow.tuning.methods import check_comparable

    methods = list(dict.fromkeys(_split(flags)))
    for method in methods:
        checks.choice("method", method, tuple(TRAITS))
    check_comparable(methods, options.pool_by)
    if len(methods) < 2:
        return [replace(options, method=methods[0]) if methods else options]
    return [_under(options, method) for method in methods]


def each_epsilon(options: Options, flags: list[str] | None) -> list[Options]:
    """Make a variant for each epsilon. If there are several, they override `[[sensors]]` tables too."""
    from cpd_flow.core import checks

    try:
        numbers = [float(value) for value in _split(flags)]
    except ValueError:
        raise ValueError("--epsilon takes positive numbers, such as 1 or 0.5,1,2,inf") from None
    epsilons = list(dict.fromkeys(map(checks.epsilon, numbers)))
    if len(epsilons) > 1:
        tables = ({name: v for name, v in table.items() if name != "epsilon"} for table in options.sensors)
        options = replace(options, sensors=tuple(tables))
    return [replace(options, epsilon=epsilon) for epsilon in epsilons] or [options]


def _split(flags: list[str] | None) -> list[str]:
    return [value.strip() for flag in flags or [] for value in flag.split(",")]


def _under(options: Options, method: str) -> Options:
    from cpd_flow.tuning.methods import for_method

    given = {name: value for name, value in vars(options).items() if value is not None}
    changed: dict[str, Any] = for_method(given, method)
    changed["sensors"] = tuple(for_method(table, method) for table in options.sensors)
    return Options(**changed)
