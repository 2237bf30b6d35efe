"""`cpd-flow forget` erases keys from a stopped worker's state, as when a person asks to be forgotten.

This module checks the names and reports the result. worker/state/forgetting.py does the erasing.

A *shard* is one of 64 shares of the keys. A *cohort* is a group of keys with the same settings.
"""

from collections import defaultdict
from pathlib import Path
from typing import Annotated

import typer

from cpd_flow.cli.common import command, say, worker_flags
from cpd_flow.config.options import Options
from cpd_flow.worker.monitoring.logs import printable

_MAX_OFFERED = 10


@command(worker_flags(state_dir="The worker's state directory."))
def forget(
    options: Options,
    more: Annotated[list[str] | None, typer.Argument(metavar="[KEY...]", help="Further keys.")] = None,
    key: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY", help="A key's whole name; it is no pattern. Repeatable."),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="List what would go, and change nothing.")
    ] = False,
) -> None:
    """Erase sensors from the state of a stopped worker.

    A key that reports again is a new key. Topics and backups are out of its reach.
    """
    from cpd_flow.worker.state import forgetting

    keys, root = list(dict.fromkeys([*(key or ()), *(more or ())])), Path(options.state_dir)
    if not keys:
        raise ValueError("give --key, the name of a key to erase; `cpd-flow status --json` lists them")
    if dry_run:
        held = _look_for(keys, root)
    else:
        with forgetting.ready_to_forget(root):
            held = _look_for(keys, root)
            forgetting.forget(root, set(keys))
    if not forgetting.holds_snapshots(root):
        say(f"{root} holds keys' names, and no readings; forget them in the directory of process 0 as well")
        return
    for name in keys:
        if name in held:
            print(printable(f"{'would forget' if dry_run else 'forgot'} {name}"))
        else:
            cleared = "" if dry_run else ". If it was evicted, what was left of it is now gone"
            say(f"the snapshots in {root} hold no key {name!r}, so check its spelling{cleared}")


def _look_for(keys: list[str], root: Path) -> set[str]:
    """Find which of the keys the last snapshot holds.

    A name such as `pump-*`, or `pump-7` where the key is `pump-7/flow`, is refused. `status` accepts those,
    so a user could believe that they had erased the keys that they stand for.
    """
    from cpd_flow.alerts.listing import fits
    from cpd_flow.worker.state.forgetting import holds_snapshots
    from cpd_flow.worker.state.last_snapshot import LastSnapshot

    held, named = set(), set(keys)
    patterns = [name for name in keys if "*" in name or "?" in name]
    fitting: dict[str, list[str]] = defaultdict(list)
    for shard in LastSnapshot(str(root)).shards() if holds_snapshots(root) else ():
        for name in (name for cohort in shard.cohorts for name in cohort.keys):
            if name in named:
                held.add(name)
                continue
            parents = (name[:index] for index, letter in enumerate(name) if letter == "/")
            for one in {*named.intersection(parents), *(one for one in patterns if fits(name, one))}:
                fitting[one].append(name)
    for one in sorted(fitting.keys() - held):
        offered = ", ".join(map(repr, sorted(fitting[one])[:_MAX_OFFERED]))
        raise ValueError(f"nothing was erased, since {one!r} is no key. Name each in full: {offered}")
    return held
