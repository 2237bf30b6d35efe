"""Telling a user what new options would do to the stored keys, before the worker is started with them.

Some changes of settings make a key start afresh, and it is then blind for a while. This reads the last
snapshot and says how many keys would restart, why, and for how long. It changes nothing.

A *shard* is one of 64 shares of the keys. A *cohort* is a group of keys with the same settings. A key's
*slot* is the number of its row in the tables that hold it. A *pool* is a group of sensors that are judged
together.
"""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from cpd_flow.core import durations
from cpd_flow.core.keys import stored
from cpd_flow.core.keys.cohort import SecretMatch, StoredCohort, can_carry_on
from cpd_flow.core.keys.stored import refuse_a_switch_by_default
from cpd_flow.core.plurals import plural
from cpd_flow.core.settings import Settings
from cpd_flow.core.status.sentences import length_of
from cpd_flow.core.status.stages import LOCATING
from cpd_flow.methods.interface import needs_of
from cpd_flow.operators.context import Context
from cpd_flow.worker.setup import Setup
from cpd_flow.worker.state.access import META, checked_secret, explaining_errors
from cpd_flow.worker.state.directory import read_runs
from cpd_flow.worker.state.last_snapshot import LastSnapshot


@dataclass
class _Restarts:
    """A tally of the keys that would restart for the same reasons and under the same settings."""

    keys: int = 0
    alarms: int = 0  # alarms that are still waiting for their change-points
    # how many keys send at each interval, in seconds to two figures
    intervals: Counter[float] = field(default_factory=Counter)


def preview(setup: Setup) -> Iterator[str]:
    """Yield the lines of the report.

    Raise `StateError` for a directory or secret that a start would refuse.
    """
    root = Path(setup.options.state_dir)
    with explaining_errors(root):
        if not (root / META).exists():
            return
        context, runs = setup.context(checked_secret(root, setup.secret)), read_runs(root)
    changed = [name for name, value in runs.reading.items() if setup.reading.get(name) != value]
    reading, total = tuple(changed or ["an option for reading messages"]), 0
    restarts: dict[tuple[tuple[str, ...], Settings], _Restarts] = defaultdict(_Restarts)
    for shard in LastSnapshot(str(root)).shards():
        secret_match = context.match_of(shard.secret_fingerprint)
        for cohort in shard.cohorts:
            refuse_a_switch_by_default(cohort.fingerprint, cohort.keys, context.settings_for)
            total += len(cohort.keys)
            for settings, slots in _starting_afresh(cohort, secret_match, context):
                causes = _changes(cohort, settings) + (
                    reading if secret_match is not SecretMatch.SAME else ()
                )
                _count(restarts[causes, settings], cohort, slots)
    afresh = sum(one.keys for one in restarts.values())
    yield f"of the {plural(total, 'key')} in {root}, {f'{afresh:,}' if afresh else 'none'} would start afresh"
    for (causes, settings), one in sorted(restarts.items(), key=lambda item: -item[1].keys):
        lost = f"; {plural(one.alarms, 'alarm')} would get no change-point" if one.alarms else ""
        cause = " and ".join(causes or ["this release"])
        yield f"  {one.keys:,} because of {cause}: {_blindness(one, settings)}{lost}"
    pools = context.pooling and LastSnapshot(str(root)).pools()
    if pools and context.pooling and pools.board.fingerprint != (rules := context.pooling.rules).fingerprint:
        bins = rules.span + rules.period
        blind = durations.roughly(rules.start_of(bins))
        yield f"every pool would start again, and be blind for about {plural(bins, 'bin')} ({blind})"


def _starting_afresh(
    cohort: StoredCohort, secret_match: SecretMatch, context: Context
) -> Iterator[tuple[Settings, list[int]]]:
    for settings, slots in context.by_settings(cohort.keys).items():
        if not can_carry_on(stored.idle_method(settings), cohort.fingerprint, secret_match):
            yield settings, slots


def _changes(cohort: StoredCohort, settings: Settings) -> tuple[str, ...]:
    """Describe the changed settings that force a restart, leaving out those that the method can adapt to."""
    method, old = stored.idle_method(settings), stored.settings_in(cohort.fingerprint)
    if old.method != settings.method:
        return (f"method ({old.method} to {settings.method})",)
    new = json.loads(method.fingerprint)
    return tuple(
        f"{name} ({_plain(was)} to {_plain(getattr(settings, name))})"
        for name, was in vars(old).items()
        if was != getattr(settings, name) and not method.can_take_over(json.dumps(new | {name: was}))
    )


def _plain(value: object) -> str:
    return "unset" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def _count(restarts: _Restarts, cohort: StoredCohort, slots: list[int]) -> None:
    survey = stored.survey_of(cohort)
    rows = survey.progress[slots]
    restarts.keys += len(slots)
    restarts.alarms += int(np.count_nonzero(rows["stage"] == LOCATING))
    if survey.settings.every is None:
        restarts.intervals.update(float(f"{one:.2g}") for one in rows["interval"].tolist() if one > 0)


def _blindness(restarts: _Restarts, settings: Settings) -> str:
    """Say how long a restarted key would detect nothing, if it sends at the commonest interval."""
    interval = max(restarts.intervals, key=restarts.intervals.__getitem__, default=None)
    interval = durations.seconds(settings.every) if settings.every else interval
    needs = needs_of(settings, interval)
    blind, warm_up = (length_of(points, interval or math.nan, settings) for points in needs[:2])
    if isinstance(settings.protect, str):
        blind += f", after passing over up to {settings.protect}"
    return f"blind for {blind}" + (
        f", and deaf to small steps for {warm_up}" if needs.warm_up > needs.blind else ""
    )
