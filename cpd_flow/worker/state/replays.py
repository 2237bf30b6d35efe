"""Refusing to replay a crashed run under other settings or another release.

After a crash, the readings since the last snapshot are read again. The same code and settings give the same
events, which reveals nothing new. Anything else gives a *second answer* about those readings, and spends
epsilon again. So the state directory records each run, and how far a crashed one may have read.
"""

import hashlib
import secrets
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from cpd_flow.worker.state.access import StateError

Offsets = dict[str, int]  # by the name of the partition


class SecondAnswer(StateError):
    """Starting would spend epsilon again on readings for which events may already have been published."""

    def __init__(self, cause_and_remedy: str) -> None:
        super().__init__(
            f"{cause_and_remedy}. Going on would give a second answer about the same readings, which spends "
            f"epsilon again, so nothing was published. To accept that cost, start once with --spend-again"
        )


@cache
def release() -> str:
    """Return a hash of this package's source. The code can change while its version number does not."""
    paths = sorted(Path(__file__).parents[2].rglob("*.py"))
    return hashlib.blake2b(b"".join(map(Path.read_bytes, paths)), digest_size=7).hexdigest()


def name_of_run(settings: str) -> str:
    """Name a run by its release and its digest of settings. Runs with the same name give the same events."""
    return f"{release()}:{settings}"


def is_of_this_release(name: str) -> bool:
    return name.startswith(f"{release()}:")


@dataclass
class RunRecord:
    """What the state directory remembers of its runs, by their names."""

    running: str | None = None  # a run that has begun, and has not stopped cleanly
    # For each crashed run, the furthest that it can have read. An entry stays until a snapshot passes it,
    # because a replay can itself be stopped half way.
    reach: dict[str, Offsets] = field(default_factory=dict)
    reading: dict[str, Any] = field(default_factory=dict)  # the last run's options for reading messages
    directory: str = field(default_factory=lambda: secrets.token_hex(6))  # its name in a group's claims
    serial: int = 0  # how many runs have begun
    # Other workers' claims that have been checked, each with its `renewed` then. See `worker/group`.
    judged: dict[str, int] = field(default_factory=dict)

    def is_caught_up(self, offsets: Offsets) -> bool:
        """Whether these offsets are past all that any run has read."""
        ends = (item for reach in self.reach.values() for item in reach.items())
        return self.running is None and all(offsets.get(part, 0) >= end for part, end in ends)

    def furthest(self, part: str) -> int:
        """How far a crashed run may have read a partition, if no snapshot has passed that. Otherwise 0."""
        return max((reach.get(part, 0) for reach in self.reach.values()), default=0)

    def replayed_by(self, name: str, offsets: Offsets) -> list[str]:
        """Return the crashed runs, other than `name`, that a start from these offsets would replay."""
        return [
            crashed
            for crashed, reach in self.reach.items()
            if crashed != name and any(offsets.get(part, end) < end for part, end in reach.items())
        ]

    def begin(self, name: str, offsets: Offsets, ends: Offsets) -> list[str]:
        """Note a run that starts at `offsets`, and return the runs of other names that it replays."""
        if self.running is not None:
            self.reach[self.running] = self.reach.get(self.running, {}) | ends
        self.running, self.serial = name, self.serial + 1
        for crashed, reach in list(self.reach.items()):
            self.reach[crashed] = {part: end for part, end in reach.items() if offsets.get(part, 0) < end}
            if not self.reach[crashed]:
                del self.reach[crashed]
        return self.replayed_by(name, {part: offsets.get(part, 0) for part in ends})

    def accept(self, crashed: str) -> None:
        """Allow the present run to replay `crashed`, for --spend-again.

        Later starts will not object either.
        """
        assert self.running is not None
        ours, theirs = self.reach.get(self.running, {}), self.reach.pop(crashed)
        self.reach[self.running] = {
            part: max(ours.get(part, 0), theirs.get(part, 0)) for part in ours | theirs
        }


def second_answer_to(crashed: str, root: Path) -> SecondAnswer:
    if is_of_this_release(crashed):
        return SecondAnswer(
            f"a worker crashed on {root} under other settings, and no snapshot has yet passed all that it "
            f"may have read. Run it as it was with --until-end, and then change them"
        )
    return SecondAnswer(
        f"another release of cpd-flow crashed on {root}. Run that release once more with --until-end, and "
        f"then upgrade"
    )
