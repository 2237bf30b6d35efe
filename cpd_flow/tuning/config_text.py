"""Writing the settings that `plan` advises as TOML, for the user to paste into a config."""

import json
import re
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from cpd_flow.core.settings import WATCH_IS_GIVEN, Settings, identifying_fields
from cpd_flow.tuning.methods import PROFILES, is_valid


def toml_of(settings: Settings) -> list[str]:
    """Write the method, its window if it has one, and every setting that is not at its default."""
    return toml_lines(_stated(settings))


def fleet_toml(general: dict[str, Any], sensors: Mapping[str, tuple[Settings, str]]) -> list[str]:
    """Write the `general` settings, and then a `[[sensors]]` table for each key's settings and comment."""
    if not is_valid(general):  # a key with no table needs settings that work, too
        example = min((settings for settings, _ in sensors.values()), key=lambda s: (s.method, -s.window))
        general = general | _always_stated(example)
    shared = Settings(**general)
    lines = toml_lines({name: value for name, value in _stated(shared).items() if name in general})
    for key, (settings, comment) in sensors.items():
        overrides = {name: value for name, value in vars(settings).items() if value != getattr(shared, name)}
        overrides.pop("window", None)
        overrides = {"match": _pattern_for(key)} | _always_stated(settings) | overrides
        lines += ["", f"[[sensors]]  # {comment}", *toml_lines(overrides)]
    return lines


def _stated(settings: Settings) -> dict[str, Any]:
    defaults = {item.name: item.default for item in fields(settings)}
    always = _always_stated(settings).keys() | (
        {"watch"} if WATCH_IS_GIVEN in identifying_fields(settings) else set()
    )
    return {
        name: value for name, value in vars(settings).items() if value != defaults[name] or name in always
    }


def _always_stated(settings: Settings) -> dict[str, Any]:
    return {name: getattr(settings, name) for name in PROFILES[settings.method].always_stated}


def _pattern_for(key: str) -> str:
    """Escape a key, so that as a `match` pattern it matches only itself.

    >>> _pattern_for("flow [m3/h]*")
    'flow [[]m3/h][*]'
    """
    return re.sub(r"([*?[])", r"[\1]", key)


def toml_lines(values: Mapping[str, Any]) -> list[str]:
    return [f"{name} = {_value(value)}" for name, value in values.items()]


def _value(value: Any) -> str:
    if isinstance(value, str):
        quoted = json.dumps(value, ensure_ascii=False)
        return "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in quoted)
    return json.dumps(value) if isinstance(value, bool) else format(value, ".15g")
