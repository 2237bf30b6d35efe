"""All that differs between the methods when settings are tuned, so that no other module asks which it has.

Throughout this package, `chosen` is a dict of the fields of `Settings` that have been decided so far.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, Literal

from cpd_flow.core.checks import NO_SEASON
from cpd_flow.core.settings import Settings, traits_of
from cpd_flow.methods.catalogue import TRAITS, WINDOW_FIELDS, method_chosen_by


@dataclass(frozen=True, kw_only=True)
class Profile:
    """How `plan` treats one method."""

    advised: bool = True  # whether `plan` may recommend it
    finds: Literal["window", "season"]  # the setting that `plan` searches for
    always_stated: tuple[str, ...]  # the settings that a printed config has even at their defaults
    # How it is tried on simulated noise:
    runs: int
    warm_ups_before_step: int
    early_alarm_is_a_miss: bool  # true if a false alarm blinds the method to a step that follows it
    least_epsilon_run: float  # a smaller one is run at this, and the lengths are scaled up
    # How it is described:
    start: tuple[str, str]  # a label, and a text about the readings that come before any alarm
    needs: str
    long_sample: str
    drift_remedy: str
    miss_remedy: str


_TUNED = Profile(
    finds="window",
    always_stated=("method", "window"),
    runs=200,
    warm_ups_before_step=1,
    early_alarm_is_a_miss=True,
    least_epsilon_run=0.0,
    start=("Window", "{}"),
    needs="a window of",
    long_sample="four windows long",
    drift_remedy="min_change absorbs drift of the size seen in the sample, and averaging readings also helps",
    miss_remedy="use a longer window",
)
PROFILES = {
    "tuned": _TUNED,
    "adaptive": Profile(
        finds="season",
        always_stated=("method",),
        runs=100,
        warm_ups_before_step=4,
        early_alarm_is_a_miss=False,
        least_epsilon_run=0.125,
        start=("Learning", "the first {}, with no alarm"),
        needs="to learn from",
        long_sample="four times what the method learns from",
        drift_remedy="the method learns the drift, and then needs a larger shift than it does on plain noise",
        miss_remedy="declare its season, or average its readings with every",
    ),
    "paper": replace(_TUNED, advised=False),  # it only reproduces the paper; `tuned` does all that it does
}
METHODS = tuple(PROFILES)  # those that watch single keys
ADVISED = tuple(name for name in METHODS if PROFILES[name].advised)


def for_method(chosen: dict[str, Any], method: str) -> dict[str, Any]:
    """Carry choices over to another method, leaving out those that it has no use for."""
    traits = TRAITS[method]
    kept = {name: value for name, value in chosen.items() if name not in traits.unused}
    if kept.get("watch") == "any" and "any" not in traits.watches:
        kept["watch"] = "level"
    return kept | {"method": method}


def only_method_for(chosen: dict[str, Any]) -> tuple[str, str] | None:
    """If just one method offers what was chosen, return its name and the reason."""
    if chosen.get("season", NO_SEASON) != NO_SEASON or chosen.get("watch") == "any":
        return "adaptive", "only it has season and watch any"
    return None


def decides_method(chosen: dict[str, Any]) -> bool:
    """Whether the choices name or imply a method, so that `plan` is not free to pick one."""
    return bool(chosen.keys() & {"method", *WINDOW_FIELDS} or only_method_for(chosen))


def check_choices(chosen: dict[str, Any]) -> None:
    """Raise `ValueError` for choices that no search for a method or a window could make valid."""
    shared_settings(chosen)
    if decides_method(chosen):
        window_is_open = TRAITS[method_chosen_by(chosen)].has_window and "window" not in chosen
        if only_method_for(chosen) or not window_is_open:
            Settings(**chosen)


def is_valid(chosen: dict[str, Any]) -> bool:
    try:
        Settings(**chosen)
    except ValueError:
        return False
    return True


def shared_settings(chosen: dict[str, Any]) -> Settings:
    """Check the choices that all methods share, such as `epsilon` and `every`, before a method is picked.

    The result has a token window and threshold, so that no epsilon is too small for it. Do not run it.
    """
    return Settings(**dict[str, Any](for_method(chosen, "tuned"), window=4, threshold=0.5))


def protects_members(settings: Settings) -> bool:
    """Whether epsilon covers a member of a pool, rather than the readings of one sensor."""
    return not traits_of(settings).watches_keys


def check_comparable(methods: Collection[str], pool_by: str | None) -> None:
    """Raise `ValueError` if some of the methods would report on pools, and others on single keys."""
    if len(methods) > 1 and (pool_by or "pooled" in methods) and {*methods} != {"pooled", "adaptive"}:
        raise ValueError("pools cannot be set beside single keys: compare pooled only with adaptive")
