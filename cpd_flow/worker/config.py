"""Gathering options from flags, the environment and a TOML file, in that order of precedence."""

import codecs
import logging
import math
import os
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import fields
from datetime import timedelta
from fnmatch import translate
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, get_args, get_origin

from cpd_flow.core.durations import seconds
from cpd_flow.core.options import Seconds
from cpd_flow.core.settings import WINDOW_FIELDS, DetectorOptions, Settings, TooWeak
from cpd_flow.formats.names import suggestion
from cpd_flow.worker import handover
from cpd_flow.worker.options import Options

log = logging.getLogger("cpd_flow")

_PREFIX = "CPD_FLOW_"
_TYPES = {item.name: item.type for item in fields(Options)}
_CHECKS = {item.name: item.metadata["check"] for item in fields(Options)}
_SETTINGS = [item.name for item in fields(DetectorOptions)]
_BESIDE_SETTINGS = ("labels", "silent_after")  # what else a `[[sensors]]` table may give its keys
SHORTEST_SECRET = 16
_MAY_HOLD_COMMAS = ("value", "key", "time", "missing")
T = TypeVar("T")


def load(path: str | None, flags: Mapping[str, Any]) -> Options:
    """Raises `ValueError`, naming the option and where it was given."""
    if (handed_over := handover.receive()) is not None:
        return Options(**handed_over)
    path = path or os.environ.get(_PREFIX + "CONFIG")
    in_file = {name: _Given(value, f"{path}") for name, value in _read(path).items()} if path else {}
    in_flags = {name: _Given(value, "--" + name.replace("_", "-")) for name, value in flags.items()}
    chosen: dict[str, _Given] = {}
    for level in (in_file, _environment(), in_flags):
        for name, given in level.items():
            _drop_rival(name, level, chosen)
            chosen[name] = _Given(_convert(name, given.value, given.where), given.where)
    return Options(**{name: given.value for name, given in chosen.items()})


class _Given(NamedTuple):
    value: Any
    where: str


def _environment() -> dict[str, _Given]:
    found = {}
    for variable, text in os.environ.items():
        name = variable.removeprefix(_PREFIX).lower()
        if variable.startswith(_PREFIX) and text and name != "config" and not name.startswith("test_"):
            if name in _TYPES:
                found[name] = _Given(text, variable)
            elif hint := suggestion(name, _TYPES):  # only a warning: Kubernetes sets such names for services
                log.warning("ignoring %s, which is not an option%s", variable, hint)
    return found


def _drop_rival(name: str, level: dict[str, _Given], chosen: dict[str, _Given]) -> None:
    """A secret and its file are one choice, so either replaces the other, and never in silence."""
    rival, where = name.removesuffix("_file") if name.endswith("_file") else name + "_file", level[name].where
    if rival in level and rival in _TYPES and name in _TYPES:
        places = " and ".join(dict.fromkeys([where, level[rival].where]))
        raise ValueError(f"{places}: give {name} or {rival}, not both")
    if rival in chosen:
        log.warning("using %s from %s, and ignoring %s from %s", name, where, rival, chosen.pop(rival).where)


def _read(path: str) -> dict[str, Any]:
    import tomllib  # here, like msgspec below, so that --help does not wait for it

    try:
        raw = Path(path).read_bytes()
        utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads(raw.decode("utf-16" if utf16 else "utf-8-sig"))
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeError:
        raise ValueError(f"{path} must be saved as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None


def _convert(name: str, value: Any, where: str | None) -> Any:
    """No error quotes the value, which may be a credential."""
    import msgspec

    if name not in _TYPES:
        hint = "; options go at the top of the file, outside any table" if isinstance(value, dict) else ""
        raise ValueError(f"{where}: there is no option {name!r}{hint or suggestion(name, _TYPES)}")
    kind = _TYPES[name]
    if kind == tuple[str, ...]:
        value = value if isinstance(value, list | tuple) else [value]
        if name == "missing":
            value = [str(code) if type(code) in (int, float) else code for code in value]
        if name not in _MAY_HOLD_COMMAS and all(isinstance(item, str) for item in value):
            value = [part.strip() for item in value for part in item.split(",")]
    try:
        if kind is Seconds:
            return seconds(value)
        if timedelta in get_args(kind):
            return _CHECKS[name](value)
        return msgspec.convert(value, kind, strict=False)
    except ValueError as error:
        choices = [c for part in (kind, *get_args(kind)) if get_origin(part) for c in get_args(part)]
        choices = [repr(choice) for choice in choices if isinstance(choice, str) and kind is not Seconds]
        wanted = f"must be one of {', '.join(choices)}" if choices else f"is not valid: {error}"
        raise ValueError(f"{where}: {name} {wanted}") from None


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
    general, check = vars(options), _CHECKS["transform"]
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
        return _convert(name, value, where)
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
            hint = "; other options go above the first table" if name in _TYPES else ""
            hint = hint or suggestion(name, ["match", *_SETTINGS, *_BESIDE_SETTINGS])
            raise ValueError(f"{where}: there is no setting {name!r}{hint}")
        if not isinstance(pattern, str):
            raise ValueError(f'{where} needs a key pattern, such as match = "pump-*"')
        for name in table.keys() & _BESIDE_SETTINGS:
            _beside_settings(name, table[name], where)
        own = {name: _convert(name, value, where) for name, value in table.items() if name in _SETTINGS}
        tables.append((pattern, own))
    return tables


def largest_epsilon(options: Options) -> float:
    return max(float(table.get("epsilon") or 0) for table in (vars(options), *options.sensors))


def read_secret(text: str | None, path: str | None) -> bytes | None:
    """A secret given directly or in a file. A file's final line break is not part of it."""
    if text is not None and path is not None:
        raise ValueError("give a secret or a file that holds it, not both")
    try:
        return (
            Path(path).read_bytes().rstrip(b"\r\n") if path else None if text is None else os.fsencode(text)
        )
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None


def noise_secret(options: Options) -> bytes | None:
    secret = read_secret(options.secret, options.secret_file)
    if secret is not None and len(secret) < SHORTEST_SECRET:
        raise ValueError(f"the secret must be at least {SHORTEST_SECRET} bytes: try `openssl rand -hex 32`")
    return secret
