"""The list of methods by name, and the rule that picks one when the settings name none."""

from collections.abc import Mapping
from typing import Any, cast

from cpd_flow.methods.adaptive.traits import AdaptiveTraits
from cpd_flow.methods.pooled.traits import PooledTraits
from cpd_flow.methods.traits import POOL_FIELDS as POOL_FIELDS
from cpd_flow.methods.traits import WINDOW_FIELDS as WINDOW_FIELDS
from cpd_flow.methods.traits import Traits
from cpd_flow.methods.window.traits import WindowTraits

DEFAULT_METHOD = "adaptive"
TRAITS: dict[str, Traits] = {
    "tuned": WindowTraits(),
    "adaptive": AdaptiveTraits(),
    "paper": WindowTraits(),
    "pooled": PooledTraits(),
}


def method_chosen_by(given: Mapping[str, Any]) -> str:
    """The method that some settings name. If they name none, a setting of the window implies `tuned`."""
    if "method" in given:
        return cast(str, given["method"])
    return "tuned" if any(given.get(name) is not None for name in WINDOW_FIELDS) else DEFAULT_METHOD
