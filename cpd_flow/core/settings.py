"""`Settings`, which says how to watch a key, and the fields of it that key noise and stored state.

One flat class serves every method, because that is simplest for users. Each field is checked alone by a
function in `checks.py`. The chosen method's `Traits` then checks the fields together.
"""

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields
from datetime import timedelta
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, cast, get_args, get_origin

from cpd_flow.core import checks
from cpd_flow.core.options import (
    DefaultFloat,
    DefaultInt,
    DefaultText,
    is_default,
    option,
    unmarked,
    unset_by_default,
)
from cpd_flow.methods.catalogue import DEFAULT_METHOD, TRAITS, method_chosen_by
from cpd_flow.methods.traits import Traits


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to watch a key. Raises `ValueError`, with what to change, if invalid or unable to detect anything.

    Attributes:
        epsilon: The privacy budget of one key's whole output; `inf` turns privacy off.
        window: Readings in the window: even, and a multiple of 4 for `trend` and `spread`.
        gamma: After an alarm, wait for gamma * window more readings before locating the change. No change is
            placed nearer than that to either end of the window.
        method: `adaptive`, which learns each sensor and says how much changed; `tuned`, which compares the
            halves of a window; `paper`, for OnlinePNCPD as published; or `pooled`, which watches pools of
            keys. It is `adaptive` unless `window`, `gamma` or `threshold` is given, and then `tuned`.
        direction: Which way of changing raises an alarm.
        watch: The readings' `level`, their `trend` (slope) or their `spread` (noise). With `adaptive`, `any`
            is level and spread together. Unless it is given, `adaptive` watches a running total's trend.
        threshold: The alarm's threshold T; `None` derives it from `false_alarm_every`.
        false_alarm_every: Independent readings of one key per false alarm, at least. Under `pooled` it
            counts bins, and is a year of them unless given.
        min_change: Differences no larger than this, after any `transform`, are no change. Under `pooled`
            it is a share of the level, such as 0.1.
        protect: How many readings `epsilon` covers together or, with `every`, how long a span of them.
        transform: Applied to each reading first: `log`, `exp`, `sqrt`, `cbrt`, or a root such as `root4`.
        timezone: An IANA name, for `season` and for timestamps that carry no zone.
        season: The readings' cycle, as a count of readings or a duration. For `adaptive` and `pooled`.
            Without it, `adaptive` seeks a daily or weekly cycle, unless it is "none".
        every: Average readings into bins of this duration. Windows and indices then count bins.
        counter: The readings are a running total, so watch its rate.
        counter_kind: In a `rising` counter a fall is a reset. A `net` one also runs backwards.
        pool_by: The label that names a key's pool. With `adaptive`, pools are watched as well as keys.
        member_by: The label that names the person or household, where one has several keys.
        pool_every: With `adaptive`, the width of the pools' bins.
        pool_tolerance: The least step in a pool's curve, which runs from -1 to 1, that can be a change.
        pool_least: The fewest members of a pool that is watched: 20 unless given, or 3 with `adaptive`.
        lateness: How long a bin waits for its members: one bin unless given.

    A duration is text such as "5m", or a `timedelta`. It is kept as text, in one spelling.

    >>> Settings(epsilon=1.0).method, Settings(epsilon=1.0, window=500).method
    ('adaptive', 'tuned')
    """

    epsilon: float = option(
        MISSING, "Privacy budget of a key's whole output; inf turns privacy off.", check=checks.epsilon
    )
    window: int = option(DefaultInt(500), "Readings in tuned's window (default 500).", check=checks.window)
    gamma: float = option(
        DefaultFloat(0.1),
        "Tuned's wait after an alarm, as a share of its window (default 0.1).",
        check=checks.gamma,
    )
    method: Literal["tuned", "paper", "adaptive", "pooled"] = option(
        DefaultText(DEFAULT_METHOD), "adaptive (default), tuned (default with --window), pooled or paper."
    )
    direction: Literal["both", "up", "down"] = option("both", "both (default), up or down.")
    watch: Literal["level", "trend", "spread", "any"] = option(
        DefaultText("level"),
        "level, trend, spread, or any: level and spread. By default the level, or a total's trend.",
    )
    threshold: float | None = option(
        None, "The alarm's threshold; by default from --false-alarm-every.", check=checks.threshold
    )
    false_alarm_every: float = option(
        DefaultFloat(1_000_000),
        "Readings of a key per false alarm (default 1000000); with pooled, bins (default a year).",
        check=checks.false_alarm_every,
    )
    min_change: float = option(
        0.0,
        "Smaller changes are ignored (default 0); with pooled, a share such as 0.1.",
        check=checks.min_change,
    )
    protect: int | str | timedelta = option(
        1,
        "How many readings epsilon covers together (default 1); with --every, also a duration.",
        check=checks.protect_count_or_span,
    )
    transform: str | None = option(
        None, "Applied first: log, exp, sqrt, cbrt, or a root such as root4.", check=checks.transform
    )
    timezone: str | None = option(
        None,
        "For --season, and for timestamps with no zone: an IANA name (default UTC).",
        check=checks.timezone,
    )
    season: int | str | timedelta | None = option(
        None,
        "The cycle: readings, a duration such as 1d, or none. By default a day or a week is sought.",
        check=checks.season,
    )
    every: str | timedelta | None = option(
        None, "Average readings into bins of this duration, such as 5m.", check=checks.every
    )
    counter: bool = option(False, "Readings are a running total: watch its rate.", check=checks.counter)
    counter_kind: Literal["rising", "net"] = option(
        "rising", "rising (default), where a fall is a reset, or net, for a meter that also runs backwards."
    )
    pool_by: str | None = option(None, "The label that names a key's pool.", check=checks.label)
    member_by: str | None = option(
        None, "The label that names the person, where one has several keys.", check=checks.label
    )
    pool_every: str | timedelta | None = option(
        None, "With adaptive, the width of the pools' bins.", check=partial(checks.duration, "pool_every")
    )
    pool_tolerance: float = option(
        0.02, "The least step in a pool's curve that counts (default 0.02).", check=checks.pool_tolerance
    )
    pool_least: int | None = option(
        None,
        "The fewest members of a pool that is watched (default 20, or 3 with adaptive).",
        check=checks.pool_least,
    )
    lateness: str | timedelta | None = option(
        None,
        "How long a bin waits for its members (default one bin).",
        check=partial(checks.duration, "lateness"),
    )

    def __post_init__(self) -> None:
        _settle(self)
        if weakness := traits_of(self).weakness(self):
            raise ValueError(weakness)

    @property
    def cycle(self) -> int | str | None:
        """The season that was given, if it is a length."""
        return None if self.season == checks.NO_SEASON else cast("int | str | None", self.season)

    @property
    def chooses_what_to_watch(self) -> bool:
        """Whether `watch` was left to a method that can tell a running total from a level."""
        return is_default(self.watch) and traits_of(self).works_out_sensors

    def __eq__(self, other: object) -> bool:
        return self._identity() == other._identity() if isinstance(other, Settings) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> tuple[Any, ...]:
        """A `watch` of "level" that was given differs from the default, though the two are equal as text."""
        return *vars(self).values(), self.chooses_what_to_watch


def traits_of(settings: Settings) -> Traits:
    return TRAITS[settings.method]


def stored_settings(stored: Mapping[str, Any]) -> Settings:
    """Rebuild the settings of stored keys. They must load even if they would now be refused as too weak."""
    settings = object.__new__(Settings)
    vars(settings).update({item.name: stored.get(item.name, item.default) for item in fields(Settings)})
    if settings.watch == "level" and WATCH_IS_GIVEN not in stored:
        vars(settings)["watch"] = Settings.watch
    _settle(settings)
    return settings


def _settle(settings: Settings) -> None:
    """Choose the method, check the fields, and rewrite each in its standard form.

    Noise is keyed by the settings, so equal ones, such as 1 and 1.0 or sqrt and root2, must look the same.
    """
    values = vars(settings)  # writing here is how a frozen dataclass changes itself
    has_its_own_rate = not is_default(settings.false_alarm_every)
    method = method_chosen_by({name: value for name, value in values.items() if not is_default(value)})
    if method != settings.method:
        values["method"] = method
    for item in fields(settings):
        value = values[item.name]
        if is_default(value) and is_default(settings.method):
            continue  # it stays marked, so that `replace` can still choose another method
        if get_origin(item.type) is Literal:
            checks.choice(item.name, value, get_args(item.type))
        elif value is not None or item.default is not None:
            values[item.name] = item.metadata["check"](value)

    traits = traits_of(settings)
    if settings.season == checks.NO_SEASON and not traits.works_out_sensors:
        values["season"] = None  # it seeks none anyway
    traits.check(settings, {f.name: values[f.name] for f in fields(settings) if values[f.name] != f.default})
    if not has_its_own_rate:
        method_default = traits.false_alarm_every(settings)
        values["false_alarm_every"] = (
            DefaultFloat(method_default) if method_default else float(Settings.false_alarm_every)
        )
    if isinstance(settings.protect, str) and settings.every is None:
        raise ValueError(
            f"protect can be a duration ({settings.protect}) only with every, which bounds the points in it: "
            f"set every, or give protect as a count of readings"
        )
    if settings.counter_kind != "rising" and not settings.counter:
        raise ValueError(f"counter_kind {settings.counter_kind} needs counter: set that too")


# The same fields as options of the commands, where None means that one was not given. The class is made at
# run time, so mypy is told of those fields that the code reads.
if TYPE_CHECKING:

    @dataclass(frozen=True, kw_only=True)
    class DetectorOptions:
        epsilon: float | None = None
        window: int | None = None
        method: str | None = None
        watch: str | None = None
        timezone: str | None = None
        pool_by: str | None = None
        member_by: str | None = None
        every: str | None = None
        protect: int | str | None = None
        counter: bool | None = None

else:
    DetectorOptions = unset_by_default(Settings)

WATCH_IS_GIVEN = "watch_is_given"  # in a fingerprint, it tells a given "level" from the default
# Any other field enters a fingerprint only where it is set.
_ALWAYS_IN_A_FINGERPRINT = (
    "epsilon", "window", "gamma", "method", "direction", "watch", "threshold", "false_alarm_every",
    "min_change", "protect", "transform",
)  # fmt: skip


def identifying_fields(settings: Settings) -> dict[str, Any]:
    """Return the fields that make up a *fingerprint*, which keys noise and names the settings of stored keys.

    Newer fields are left out while they have their defaults, so adding one keeps old fingerprints valid.
    """
    is_given = (
        settings.watch == "level" and traits_of(settings).works_out_sensors and not is_default(settings.watch)
    )
    return ({WATCH_IS_GIVEN: True} if is_given else {}) | {
        item.name: unmarked(getattr(settings, item.name))
        for item in fields(settings)
        if item.name in _ALWAYS_IN_A_FINGERPRINT or getattr(settings, item.name) != item.default
        if item.name not in traits_of(settings).free_to_change
    }
