"""The settings of one detector."""

import math
import warnings
from dataclasses import MISSING, dataclass, fields
from datetime import timedelta
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, get_args, get_origin

from cpd_flow.core import budget, checks, durations, pool_checks
from cpd_flow.core.defaults import DefaultFloat, DefaultInt, DefaultText, is_default, unmarked
from cpd_flow.core.method_catalogue import DEFAULT_METHOD, POOL_FIELDS, WINDOW_FIELDS, method_chosen_by
from cpd_flow.core.options import option, unset_by_default
from cpd_flow.methods.window.calibration import Calibration, Recipe, recipe_for

_LEAST_ADAPTIVE_EPSILON = 1e-4  # for each point
_YEAR = 365 * 86_400


class TooWeak(UserWarning):
    """Settings that an earlier release accepted, and that can detect nothing under today's charge."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to watch a key. Raises `ValueError`, with what to change, if invalid or unable to detect anything.

    Attributes:
        epsilon: The privacy budget of one key's whole output; `inf` turns privacy off.
        window: Readings in the window: even, and a multiple of 4 for `trend` and `spread`.
        gamma: The wait after an alarm and the locator's margin, as a share of the window.
        method: `adaptive`, which learns each sensor and says how much changed; `tuned`, which compares the
            halves of a window; `paper`, for OnlinePNCPD as published; or `pooled`, which watches pools of
            keys. It is `adaptive` unless `window`, `gamma` or `threshold` is given, and then `tuned`.
        direction: Which way of changing raises an alarm.
        watch: The readings' `level`, their `trend` (slope) or their `spread` (noise). With `adaptive`, `any`
            is level and spread together.
        threshold: The alarm's threshold T; `None` derives it from `false_alarm_every`.
        false_alarm_every: Independent readings of one key per false alarm, at least. Under `pooled` it
            counts bins, and is a year of them unless given.
        min_change: Differences no larger than this, after any `transform`, are no change.
        protect: How many readings `epsilon` covers together or, with `every`, how long a span of them.
        transform: Applied to each reading first: `log`, `exp`, `sqrt`, `cbrt`, or a root such as `root4`.
        timezone: An IANA name, for `season` and for timestamps that carry no zone.
        season: The readings' cycle, as a count of readings or a duration. For `adaptive` and `pooled`.
        every: Average readings into bins of this duration. Windows and indices then count bins.
        counter: The readings are a running total, so watch its rate.
        counter_kind: In a `rising` counter a fall is a reset. A `net` one also runs backwards.
        pool_by: The label that names a key's pool. With `adaptive`, pools are watched as well as keys.
        member_by: The label that names the person or household, where one has several keys.
        pool_every: With `adaptive`, the width of the pools' bins.
        pool_tolerance: How far a healthy pool's lead may stray by habit.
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
        "level", "level (default), trend, spread or, with adaptive, any: level and spread together."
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
        0.0, "Differences no larger than this count as ties (default 0).", check=checks.min_change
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
        "The cycle, for adaptive and pooled: a count of readings, or a duration such as 1d.",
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
        0.08, "How far a healthy pool's lead may stray by habit (default 0.08).", check=checks.pool_tolerance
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
        given = {name: value for name, value in vars(self).items() if not is_default(value)}
        if (method := method_chosen_by(given)) != self.method:
            object.__setattr__(self, "method", method)
        # Equal settings get one form (1 and 1.0, sqrt and root2), because noise is keyed by them.
        for item in fields(self):
            value, check = getattr(self, item.name), item.metadata["check"]
            if is_default(value) and is_default(self.method):
                continue
            if get_origin(item.type) is Literal:
                checks.choice(item.name, value, get_args(item.type))
            elif value is not None or item.default is not None:
                object.__setattr__(self, item.name, check(value))

        pool_checks.check(self)
        if "false_alarm_every" not in given and self.method == "pooled":
            bins_in_a_year = max(1, _YEAR / durations.seconds(self.every))
            object.__setattr__(self, "false_alarm_every", DefaultFloat(bins_in_a_year))
        elif "false_alarm_every" not in given:
            object.__setattr__(self, "false_alarm_every", float(Settings.false_alarm_every))
        if isinstance(self.protect, str) and self.every is None:
            raise ValueError(
                f"protect can be a duration ({self.protect}) only with every, which bounds the points in it: "
                f"set every, or give protect as a count of readings"
            )
        if self.counter_kind != "rising" and not self.counter:
            raise ValueError(f"counter_kind {self.counter_kind} needs counter: set that too")
        if self.method == "adaptive":
            self._check_adaptive()
        elif self.method != "pooled":
            self._check_window()
        if weakness := weakness_of(self):
            if _is_too_weak(self, budget.per_point_in_format_2(self)):
                raise ValueError(weakness)
            warnings.warn(f"{weakness}. It is accepted only because it once was", TooWeak, stacklevel=3)

    def _check_adaptive(self) -> None:
        for item in fields(self):
            if item.name in WINDOW_FIELDS and getattr(self, item.name) != item.default:
                raise ValueError(
                    f"method adaptive takes no {item.name}, because it watches many time scales at once and "
                    f"sets its own waits and thresholds: leave {item.name} out, or use method tuned"
                )

    def _check_window(self) -> None:
        if self.season is not None:
            raise ValueError(f"season needs method adaptive, not {self.method}")
        if self.watch == "any":
            raise ValueError(
                f"watch any needs method adaptive, not {self.method}: choose level, trend or spread"
            )
        multiple = 2 * readings_per_point(self.watch)
        if self.window % multiple:
            raise ValueError(
                f"window must be a multiple of {multiple} to watch the {self.watch}: "
                f"use {self.window + -self.window % multiple}, not {self.window}"
            )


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

else:
    DetectorOptions = unset_by_default(Settings)

# Format 1 put these fields in every fingerprint. Later ones enter it only where they are set.
_ALWAYS_IN_A_FINGERPRINT = (
    "epsilon", "window", "gamma", "method", "direction", "watch", "threshold", "false_alarm_every",
    "min_change", "protect", "transform",
)  # fmt: skip


def identifying_fields(settings: Settings) -> dict[str, Any]:
    """The fields that key noise and stored state. Adding a field to `Settings` changes neither.

    Pools only read what `adaptive` has released, so their options are none of its business.
    """
    others = ("lateness",) if settings.method == "pooled" else POOL_FIELDS
    return {
        item.name: unmarked(getattr(settings, item.name))
        for item in fields(settings)
        if item.name in _ALWAYS_IN_A_FINGERPRINT or getattr(settings, item.name) != item.default
        if item.name not in others
    }


def readings_per_point(watch: str) -> int:
    return 1 if watch == "level" else 2


def calibrate(
    settings: Settings, window: int, recipe: Recipe | None = None, epsilon: float | None = None
) -> tuple[Calibration, float]:
    """The alarm's calibration and threshold, for these settings with the given window."""
    step = readings_per_point(settings.watch)
    # A stored run goes on only under its own recipe. The choice of one bears on accuracy, and not on privacy.
    recipe = recipe or recipe_for(settings.method, budget.per_point_in_format_2(settings))
    calibration = Calibration(recipe, window // step, epsilon or budget.per_point(settings))
    if settings.threshold is not None:
        return calibration, settings.threshold
    directions = 2 if settings.direction == "both" else 1
    return calibration, calibration.threshold(settings.false_alarm_every / step, directions)


def weakness_of(settings: Settings) -> str | None:
    """Why the settings can detect nothing, and what would work. It is None if they can detect something."""
    if not _is_too_weak(settings, budget.per_point(settings)):
        return None
    protect = f"protect {settings.protect}{_charge_in_words(settings)}"
    if settings.method == "adaptive":
        return (
            f"method adaptive would need millions of readings to learn a sensor "
            f"at epsilon {settings.epsilon:g} and {protect}: raise epsilon, or lower protect"
        )
    window = _window_that_works(settings)
    advice = f"use a window of {window} or more, or " if window else ""
    return (
        f"window {settings.window} can detect nothing at epsilon {settings.epsilon:g}, {protect} "
        f"and one false alarm in {settings.false_alarm_every:,.0f} readings: "
        f"{advice}raise epsilon, or lower false_alarm_every"
    )


def _is_too_weak(settings: Settings, epsilon: float) -> bool:
    """At this epsilon for each point. What pools can detect depends on their size."""
    if settings.method == "pooled":
        return False
    if settings.method == "adaptive":
        return epsilon < _LEAST_ADAPTIVE_EPSILON
    return calibrate(settings, settings.window, epsilon=epsilon)[1] >= 1


def _charge_in_words(settings: Settings) -> str:
    points = budget.points_reached(settings)
    return "" if points == settings.protect else f" (which reaches {points:,} points)"


def _window_that_works(settings: Settings) -> int | None:
    """A window that catches a large change with room to spare, rather than just in principle."""
    window = settings.window
    while window <= checks.LONGEST_WINDOW:
        if calibrate(settings, window)[1] <= 0.9:
            return window
        window = 20 * math.ceil(window * 1.05 / 20)
    return None
