"""The methods there are, and what each takes. It imports nothing heavy, so that `--help` is quick."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, cast

DEFAULT_METHOD = "adaptive"
WINDOW_FIELDS = ("window", "gamma", "threshold")
POOL_FIELDS = ("pool_by", "member_by", "pool_every", "pool_tolerance", "pool_least", "lateness")


@dataclass(frozen=True)
class Traits:
    folder: str  # under core/
    unused: tuple[str, ...]  # the settings that it does without
    watches: tuple[str, ...]
    tells_levels: bool  # whether it publishes private levels, in its events and in summaries

    @property
    def has_window(self) -> bool:
        return "window" not in self.unused


_WINDOWED = Traits("window", ("season", *POOL_FIELDS), ("level", "trend", "spread"), tells_levels=False)
TRAITS = {
    "tuned": _WINDOWED,
    "adaptive": Traits("adaptive", WINDOW_FIELDS, ("level", "trend", "spread", "any"), tells_levels=True),
    "paper": _WINDOWED,
    "pooled": Traits(
        "pooled",
        (*WINDOW_FIELDS, "watch", "min_change", "transform", "pool_every"),
        ("level",),
        tells_levels=False,
    ),
}


def method_chosen_by(given: Mapping[str, Any]) -> str:
    """The method that some settings name, or else imply."""
    if "method" in given:
        return cast(str, given["method"])
    return "tuned" if any(given.get(name) is not None for name in WINDOW_FIELDS) else DEFAULT_METHOD
