"""Working out each key's settings from the options.

A key gets the general settings, with the changes made by the first `[[sensors]]` table that fits it:

    epsilon = 1

    [[sensors]]
    match = "pump-*"
    epsilon = 4
"""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from fnmatch import translate
from functools import lru_cache
from typing import Any, TypeVar

from cpd_flow.config.loading import CHECKS, TYPES, convert
from cpd_flow.config.options import Options
from cpd_flow.core.settings import DetectorOptions, Settings
from cpd_flow.formats.spelling.misspellings import suggestion
from cpd_flow.methods.catalogue import POOL_FIELDS, TRAITS, method_chosen_by

_SETTINGS = [item.name for item in fields(DetectorOptions)]
_BESIDE_SETTINGS = ("labels", "silent_after")  # what else a `[[sensors]]` table may give its keys
# Under `pooled` these describe the pools' bins, or have other units, so other keys do not inherit them.
_OF_THE_POOLS = ("every", "protect", "season", "min_change", "false_alarm_every")
T = TypeVar("T")


def chosen_settings(options: DetectorOptions) -> dict[str, Any]:
    """The fields of `Settings` that were given."""
    given = {name: value for name in _SETTINGS if (value := getattr(options, name)) is not None}
    if "epsilon" not in given:
        raise ValueError("give --epsilon, the privacy budget: 1 is strong, and inf turns privacy off")
    return given


@dataclass(frozen=True)
class Choice:
    """What the keys that fit a pattern get."""

    pattern: str
    settings: Settings
    silent_after: float
    labels: dict[str, str] | None = None
    timezone: str | None = None  # only if the table names one itself


class Sensors:
    """Looks up a key's settings, labels, time zone and `silent_after`.

    `choices` has the general choice, and then each table's. One that cannot work raises `ValueError`.
    """

    def __init__(self, options: Options) -> None:
        general = chosen_settings(options)
        self.general = Choice("*", _checked(general, ""), options.silent_after)
        self.choices = [self.general]
        for where, pattern, overrides, beside in _tables(options):
            settings = _checked(overridden(general, overrides), f"{where}: ")
            if settings.pool_by and any(one.pool_by and one != settings for one in self.all_settings):
                raise ValueError(
                    f"{where}: all keys in pools have the same settings, since their noise is shared. Put "
                    f"them above the tables, or choose another method to take these keys out of the pools"
                )
            zone = settings.timezone if "timezone" in overrides else None
            silent_after = beside.get("silent_after", options.silent_after)
            self.choices.append(Choice(pattern, settings, silent_after, beside.get("labels"), zone))
        self._choice_for = _by_key(self.general, [(choice.pattern, choice) for choice in self.choices[1:]])

    def settings_of(self, key: str) -> Settings:
        return self._choice_for(key).settings

    @property
    def pools(self) -> Settings | None:
        """The settings of the keys that are in pools, if any are."""
        return next((settings for settings in self.all_settings if settings.pool_by), None)

    @property
    def has_pools(self) -> bool:
        return self.pools is not None

    @property
    def labels_of(self) -> Callable[[str], dict[str, str] | None] | None:
        """A function from a key to its labels, or None if no table gives labels."""
        return (
            (lambda key: self._choice_for(key).labels)
            if any(choice.labels for choice in self.choices)
            else None
        )

    @property
    def all_settings(self) -> list[Settings]:
        return [choice.settings for choice in self.choices]

    @property
    def watch_silence(self) -> bool:
        return any(choice.silent_after < math.inf for choice in self.choices)

    @property
    def silent_after(self) -> float | Callable[[str], float]:
        """A function from a key to its `silent_after`, or just the number if all keys share it."""
        if all(choice.silent_after == self.general.silent_after for choice in self.choices):
            return self.general.silent_after
        return lambda key: self._choice_for(key).silent_after

    @property
    def zone_of(self) -> Callable[[str], str | None] | None:
        """A function from a key to its table's time zone, or None if no table names one."""
        if not any(choice.timezone for choice in self.choices):
            return None
        return lru_cache(maxsize=100_000)(lambda key: self._choice_for(key).timezone)


def setting_by_key(options: Options, name: str) -> Callable[[str], Any]:
    """A function from a key to its value of one setting, which gives None where that is not set.

    Unlike `Sensors`, this needs no epsilon, so it suits the commands that only read events.
    """

    def checked(given: dict[str, Any]) -> Any:
        return None if given[name] is None else CHECKS[name](given[name])

    general = vars(options)
    return _by_key(
        checked(general),
        [(pattern, checked(general | overrides)) for pattern, overrides in sensor_tables(options)],
    )


def _by_key(default: T, tables: list[tuple[str, T]]) -> Callable[[str], T]:
    special = [(re.compile(translate(pattern)).match, result) for pattern, result in tables]
    return lambda key: next((result for fits, result in special if fits(key)), default)


def _beside_settings(table: dict[str, Any], where: str) -> dict[str, Any]:
    """A table's `silent_after` and `labels`, which are not settings of the detector."""
    found = {}
    if "silent_after" in table:
        found["silent_after"] = convert("silent_after", table["silent_after"], where)
    if (labels := table.get("labels")) is not None:
        if not isinstance(labels, dict) or not all(
            label and type(text) in (str, int) for label, text in labels.items()
        ):
            raise ValueError(
                f'{where}: labels must give names and their text, such as labels = {{site = "north"}}'
            )
        found["labels"] = {label: str(text) for label, text in labels.items()}
    return found


def _checked(chosen: dict[str, Any], where: str) -> Settings:
    try:
        return Settings(**chosen)
    except ValueError as error:
        raise ValueError(f"{where}{error}") from None


def overridden(general: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
    """Lay a table's own settings over the general ones.

    A general setting is dropped if it makes no sense for the table, such as `season` for a table that chooses
    the method `tuned`. A table that chooses another method than that of the pools takes its keys out of them.
    """
    method = method_chosen_by(general | overrides)
    has_its_own_method = method in TRAITS and ("method" in overrides or method != method_chosen_by(general))
    unused = [*TRAITS[method].unused] if has_its_own_method else []
    if general.get("pool_by") and method != method_chosen_by(general):
        unused += POOL_FIELDS + _OF_THE_POOLS * (general.get("method") == "pooled")
    unused += ["counter_kind"] if overrides.get("counter") is False else []
    return {name: value for name, value in general.items() if name not in unused} | overrides


def sensor_tables(options: Options) -> list[tuple[str, dict[str, Any]]]:
    """The pattern of each `[[sensors]]` table, and the settings that it gives itself."""
    return [(pattern, overrides) for _, pattern, overrides, _ in _tables(options)]


def _tables(options: Options) -> Iterator[tuple[str, str, dict[str, Any], dict[str, Any]]]:
    """Check each table, and yield its name for errors, its pattern, its settings and its other values."""
    for number, table in enumerate(options.sensors, 1):
        where, pattern = f"[[sensors]] table {number}", table.get("match")
        for name in table.keys() - {"match", *_SETTINGS, *_BESIDE_SETTINGS}:
            hint = "; other options go above the first table" if name in TYPES else ""
            hint = hint or suggestion(name, ["match", *_SETTINGS, *_BESIDE_SETTINGS])
            raise ValueError(f"{where}: there is no setting {name!r}{hint}")
        if not isinstance(pattern, str):
            raise ValueError(f'{where} needs a key pattern, such as match = "pump-*"')
        overrides = {name: convert(name, value, where) for name, value in table.items() if name in _SETTINGS}
        yield where, pattern, overrides, _beside_settings(table, where)


def largest_epsilon(options: Options) -> float:
    return max(float(table.get("epsilon") or 0) for table in (vars(options), *options.sensors))


def labels_for_pools(options: Options) -> tuple[str, ...]:
    """The labels named by `pool_by` and `member_by` that no table gives, so the data must hold them."""
    given = {name for *_, beside in _tables(options) for name in beside.get("labels", ())}
    tables = vars(options), *options.sensors
    named = dict.fromkeys(table.get(setting) for table in tables for setting in ("pool_by", "member_by"))
    return tuple(name for name in named if name and name not in given)
