"""What each key gets: the general settings, or those of the first `[[sensors]]` table that fits it."""

import logging
import math
import re
import warnings
from collections.abc import Callable
from dataclasses import fields
from fnmatch import translate
from functools import cache
from typing import Any, TypeVar

from cpd_flow.config.loading import CHECKS, TYPES, convert
from cpd_flow.config.options import Options
from cpd_flow.core.settings import WINDOW_FIELDS, DetectorOptions, Settings, TooWeak
from cpd_flow.text.misspellings import suggestion

log = logging.getLogger("cpd_flow")

_SETTINGS = [item.name for item in fields(DetectorOptions)]
_BESIDE_SETTINGS = ("labels", "silent_after")  # what else a `[[sensors]]` table may give its keys
T = TypeVar("T")


def chosen_settings(options: DetectorOptions) -> dict[str, Any]:
    """The fields of `Settings` that were given."""
    given = {name: value for name in _SETTINGS if (value := getattr(options, name)) is not None}
    if "epsilon" not in given:
        raise ValueError("give --epsilon, the privacy budget: 1 is strong, and inf turns privacy off")
    return given


def settings_by_key(options: Options) -> Callable[[str], Settings]:
    """The first `[[sensors]]` table whose pattern fits a key overrides the general settings for it."""
    default, tables = all_settings(options)
    return _by_key(default, tables)


def silent_after_by_key(options: Options) -> float | Callable[[str], float]:
    if not any("silent_after" in table for table in options.sensors):
        return options.silent_after
    return _by_key(options.silent_after, _of_tables(options, "silent_after", options.silent_after))


def watches_silence(options: Options) -> bool:
    own = _of_tables(options, "silent_after", math.inf)
    return min([options.silent_after, *(limit for _, limit in own)]) < math.inf


def labels_by_key(options: Options) -> Callable[[str], dict[str, str] | None]:
    return _by_key(None, _of_tables(options, "labels", None))


def transform_by_key(options: Options) -> Callable[[str], str | None]:
    """For the commands that read events, and so need no epsilon."""
    general, check = vars(options), CHECKS["transform"]
    tables = [(pattern, check((general | own)["transform"])) for pattern, own in sensor_tables(options)]
    return _by_key(check(general["transform"]), tables)


def _by_key(default: T, tables: list[tuple[str, T]]) -> Callable[[str], T]:
    special = [(re.compile(translate(pattern)).match, own) for pattern, own in tables]
    return lambda key: next((own for fits, own in special if fits(key)), default)


def _of_tables(options: Options, name: str, default: Any) -> list[tuple[str, Any]]:
    """The pattern of each `[[sensors]]` table, and what it has under a name that is not a setting."""
    return [
        (table["match"], _beside_settings(name, table[name], "[[sensors]]") if name in table else default)
        for table in options.sensors
    ]


def _beside_settings(name: str, value: Any, where: str) -> Any:
    if name != "labels":
        return convert(name, value, where)
    if not isinstance(value, dict) or not all(
        label and type(text) in (str, int) for label, text in value.items()
    ):
        raise ValueError(
            f'{where}: labels must give names and their text, such as labels = {{site = "north"}}'
        )
    return {label: str(text) for label, text in value.items()}


def all_settings(options: Options) -> tuple[Settings, list[tuple[str, Settings]]]:
    """The general settings, and the pattern and settings of each `[[sensors]]` table."""
    general = chosen_settings(options)
    default = _checked(general, "")
    return default, [
        (pattern, _checked(overridden(general, own), f"[[sensors]] table {number}: "))
        for number, (pattern, own) in enumerate(sensor_tables(options), 1)
    ]


def _checked(chosen: dict[str, Any], where: str) -> Settings:
    try:
        with warnings.catch_warnings(record=True, action="always", category=TooWeak) as caught:
            settings = Settings(**chosen)
    except ValueError as error:
        raise ValueError(f"{where}{error}") from None
    for warning in caught:
        _warn_once(f"{where}{warning.message}")
    return settings


@cache
def _warn_once(text: str) -> None:
    log.warning("%s", text)


def overridden(general: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """A table's own settings, with those of the general ones that it has a use for."""
    unused = [*WINDOW_FIELDS] if own.get("method") == "adaptive" else []
    unused += ["counter_kind"] if own.get("counter") is False else []
    return {name: value for name, value in general.items() if name not in unused} | own


def sensor_tables(options: Options) -> list[tuple[str, dict[str, Any]]]:
    """The pattern of each `[[sensors]]` table, and the settings that it gives itself."""
    tables = []
    for number, table in enumerate(options.sensors, 1):
        where, pattern = f"[[sensors]] table {number}", table.get("match")
        for name in table.keys() - {"match", *_SETTINGS, *_BESIDE_SETTINGS}:
            hint = "; other options go above the first table" if name in TYPES else ""
            hint = hint or suggestion(name, ["match", *_SETTINGS, *_BESIDE_SETTINGS])
            raise ValueError(f"{where}: there is no setting {name!r}{hint}")
        if not isinstance(pattern, str):
            raise ValueError(f'{where} needs a key pattern, such as match = "pump-*"')
        for name in table.keys() & _BESIDE_SETTINGS:
            _beside_settings(name, table[name], where)
        own = {name: convert(name, value, where) for name, value in table.items() if name in _SETTINGS}
        tables.append((pattern, own))
    return tables


def largest_epsilon(options: Options) -> float:
    return max(float(table.get("epsilon") or 0) for table in (vars(options), *options.sensors))
