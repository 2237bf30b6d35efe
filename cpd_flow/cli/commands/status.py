"""`cpd-flow status` reads a worker's last snapshot, and says which keys and pools are being watched.

This module picks the keys that were asked for. cli/status_text.py puts them into words.

A `Survey` holds the status of many keys at once, such as whether each is learning or being watched.

A key's *slot* is the number of its row in the tables that hold it. A *pool* is a group of sensors that are
judged together.
"""

from typing import TYPE_CHECKING, Annotated

import typer

from cpd_flow.cli.common import Json, command, say, worker_flags
from cpd_flow.cli.event_topic import TIMEZONE, wording_for
from cpd_flow.config.options import Options

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from cpd_flow.core.status.survey import Survey
    from cpd_flow.methods.pooled.status import PoolStatus
    from cpd_flow.worker.state.last_snapshot import LastSnapshot

_MAX_TOLD = 50  # the most keys that are described one by one


@command(worker_flags(state_dir="The worker's state directory.", timezone=TIMEZONE))
def status(
    options: Options,
    key: Annotated[
        list[str] | None,
        typer.Option(metavar="TEXT", help="Tell of this sensor, or a pattern such as 'pump-*'. Repeatable."),
    ] = None,
    stage: Annotated[
        str | None,
        typer.Option(
            "--stage", metavar="STAGE", help="Only keys that are learning, watching, locating or resting."
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Say which sensors are being watched, and what they would catch.

    It reads the last snapshot, and never disturbs a running worker.
    """
    from cpd_flow.cli import status_text
    from cpd_flow.core import checks
    from cpd_flow.core.status.stages import STAGES
    from cpd_flow.worker.monitoring.fleet import Fleet, surveys
    from cpd_flow.worker.state.last_snapshot import LastSnapshot

    if stage is not None:
        checks.choice("stage", stage, STAGES)
    snapshot, wording, tell = LastSnapshot(options.state_dir), wording_for(options), say if as_json else print
    if (taken_at := snapshot.taken_at()) is None:
        tell("The worker has taken no snapshot yet.")
        return
    tell(status_text.age_of(taken_at, wording))
    fleet = Fleet()
    told: list[list[str]] = []
    for survey in surveys(snapshot.shards(), taken_at):
        chosen = _chosen(survey, key, stage)
        fleet.add(survey, chosen)
        slots = chosen.nonzero()[0].tolist()
        if as_json:
            for slot in slots:
                print(survey.status(slot).to_json())
        elif key or stage:
            first = sorted(slots, key=survey.keys.__getitem__)[:_MAX_TOLD]
            told = sorted(told + [list(status_text.of_key(survey, slot, wording)) for slot in first])[
                :_MAX_TOLD
            ]

    pools = _chosen_pools(snapshot, key, stage)
    if as_json:
        for pool, _ in pools:
            print(pool.to_json())
    elif key or stage:
        told = [*(list(status_text.of_pool(*pool, wording)) for pool in pools[:_MAX_TOLD]), *told][:_MAX_TOLD]

    found = fleet.methods.total() + len(pools)
    if key and not found and not stage:
        raise RuntimeError(
            f"the snapshot has no key that fits {' or '.join(map(repr, key))}. No reading of it had been "
            f"accepted by then, or it has been evicted or forgotten. The worker's log tells of rejections"
        )
    if stage and not found:
        tell(f"No {'such ' if key else ''}key is {stage}.")
    elif not (as_json or key or stage):
        lines = status_text.of_fleet(
            fleet, taken_at, wording, pools_are_well=not any(one.advice for one, _ in pools)
        )
        print(*lines, *status_text.of_pools(pools), sep="\n")
    for paragraph in told:
        print("", *paragraph, sep="\n")
    if 0 < len(told) < found:
        say(f"these are the first {len(told)} of {found:,} keys; --json lists them all")


def _chosen_pools(
    snapshot: "LastSnapshot", wanted: list[str] | None, stage: str | None
) -> "list[PoolStatus]":
    from cpd_flow.alerts.listing import fits
    from cpd_flow.methods.pooled.status import statuses

    stored = snapshot.pools()
    found = statuses(stored.open()) if stored else ()
    return [
        pool
        for pool in sorted(found, key=lambda pool: pool.status.key)
        if stage in (None, pool.status.stage) and any(fits(pool.status.key, one) for one in wanted or ["*"])
    ]


def _chosen(survey: "Survey", wanted: list[str] | None, stage: str | None) -> "NDArray[np.bool_]":
    """For each key of a survey, whether it fits --key and --stage."""
    import numpy as np

    from cpd_flow.alerts.listing import fits
    from cpd_flow.core.status.stages import STAGES

    chosen = np.ones(len(survey.keys), np.bool_)
    if stage:
        chosen &= survey.progress["stage"] == STAGES.index(stage)
    if wanted:
        chosen &= [any(fits(key, one) for one in wanted) for key in survey.keys]
    return chosen
