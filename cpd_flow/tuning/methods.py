"""Carrying a user's choices from one method to another."""

from typing import Any

from cpd_flow.core.settings import Settings
from cpd_flow.methods.catalogue import TRAITS

METHODS = tuple(name for name in TRAITS if name != "pooled")  # those that watch single keys


def for_method(chosen: dict[str, Any], method: str) -> dict[str, Any]:
    """The same choices under another method, less those that it has no use for."""
    traits = TRAITS[method]
    kept = {name: value for name, value in chosen.items() if name not in traits.unused}
    if kept.get("watch") == "any" and "any" not in traits.watches:
        kept["watch"] = "level"
    return kept | {"method": method}


def needs_adaptive(chosen: dict[str, Any]) -> bool:
    return "season" in chosen or chosen.get("watch") == "any"


def is_valid(chosen: dict[str, Any]) -> bool:
    try:
        Settings(**chosen)
    except ValueError:
        return False
    return True


def unlimited(chosen: dict[str, Any]) -> Settings:
    """The choices that no method concerns, checked, as settings that any epsilon is enough for."""
    return Settings(**dict[str, Any](for_method(chosen, "tuned"), window=4, threshold=0.5))
