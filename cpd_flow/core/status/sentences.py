"""The sentences that tell a user why a key cannot raise an alarm, and what to do about it.

A key is *blind* while it cannot raise an alarm, as when it is still learning or rests after a change.
"""

from functools import partial

from cpd_flow.core import durations
from cpd_flow.core.plurals import plural
from cpd_flow.core.settings import Settings, traits_of
from cpd_flow.core.status.stages import LEARNING, LOCATING, RESTING, Progress

SILENT, STALLED, DEAF = "silent", "making no points", "deaf"
LEARNING_TOO_LONG, CYCLING = "learning for too long", "cycling with no season"

_BLIND = {
    LEARNING: "It is still learning, and can raise no alarm",
    LOCATING: "It has raised an alarm, and will be measuring that change",
    RESTING: "It is resting after a change-point, and can raise no alarm",
}


def blind_in_words(progress: Progress, settings: Settings) -> str | None:
    """Why a key can raise no alarm, and for how long. It is None for a key that is watching."""
    if progress.stage not in _BLIND:
        return None
    return f"{_BLIND[progress.stage]} for {length_of(progress.watching_in, progress.interval, settings)}."


def advice(concerns: list[str], progress: Progress, settings: Settings) -> tuple[str, ...]:
    found = [_on_concern(concern, progress, settings) for concern in concerns]
    if progress.ready_in > progress.watching_in:
        wait = length_of(progress.ready_in, progress.interval, settings)
        found.append(
            f"It needs {wait} more to learn its season. Until "
            f"then it can catch only steps that are larger than the cycle."
        )
    return tuple(found)


def worked_out(progress: Progress) -> tuple[str, ...]:
    found = {
        "daily cycle": progress.has_daily_cycle,
        "weekly cycle": progress.has_weekly_cycle,
        "running total": progress.is_total,
    }
    return tuple(name for name, is_found in found.items() if is_found)


def on_what_was_worked_out(progress: Progress) -> str:
    """Words such as "has a daily cycle, which its alarms allow for", or none."""
    cycles = " and ".join(f"a {name}" for name in worked_out(progress) if name.endswith("cycle"))
    parts = ["is a running total, so its slope is watched"] if progress.is_total else []
    return "; it ".join(parts + ([f"has {cycles}, which its alarms allow for"] if cycles else []))


def on_warm_up(settings: Settings) -> str:
    """What would make a key ready sooner."""
    return f"It would be ready sooner with {traits_of(settings).ready_sooner_with(settings)}."


def _on_concern(concern: str, progress: Progress, settings: Settings) -> str:
    length = partial(length_of, interval=progress.interval, settings=settings)
    if concern == SILENT:
        return "It has gone silent. Check the sensor and its gateway, or forget the key if it is retired."
    if concern == STALLED:
        return "Its readings make no points, so it is not being watched. Check its clock."
    if concern == CYCLING:
        return (
            "It seems to cycle, which slows its alarms and hides small steps. A daily or weekly cycle is "
            "learned unaided, given timestamps and a few cycles. For any other, set season to its length."
        )
    if concern == DEAF and (weakness := traits_of(settings).weakness(settings)):
        return f"Its settings are too weak, since {weakness}."
    if concern == DEAF:
        return (
            f"It is nearly deaf: it wanders so much that a step must be {progress.spreads:.0f} times its "
            f'noise. If it rises or falls steadily, try counter or watch = "trend"; if it cycles, season.'
        )
    if progress.unready_for > progress.warm_up > 0:
        return (
            f"It has not been ready for {length(progress.unready_for)}, because it keeps starting "
            f"to learn again. Changes, or changes of settings, come too often for it."
        )
    return f"It is slow to learn. {on_warm_up(settings)}"


def length_of(points: int, interval: float, settings: Settings) -> str:
    seconds = points * interval
    time = f" ({durations.roughly(seconds)})" if seconds > 0 else ""
    return f"about {plural(points, 'bin' if settings.every else 'reading')}{time}"
