"""Checking other workers' claims before a start, and keeping this worker's own claim up to date.

Two workers that read the same readings would each spend epsilon on them. Workers do not join their consumer
group, so Kafka does not keep them apart. Instead, process 0 checks the claims in the group (see `claims`)
before it reads, and then leaves its own on every partition. From then on, each process renews the claim on
the partitions that it reads.
"""

import logging
import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import NamedTuple

from msgspec.structs import replace

from cpd_flow.core import identity
from cpd_flow.kafka.clients.base import Commits, NotAllowed
from cpd_flow.kafka.messages import Partition
from cpd_flow.kafka.source.intake import part_name
from cpd_flow.kafka.source.watcher import Watcher, patiently
from cpd_flow.migrations.directory import is_note_of_format_3
from cpd_flow.worker.group import claims
from cpd_flow.worker.group.claims import Claim
from cpd_flow.worker.lifecycle.control import Control
from cpd_flow.worker.monitoring.logs import die
from cpd_flow.worker.setup import Setup
from cpd_flow.worker.state.access import StateError
from cpd_flow.worker.state.directory import StateDirectory
from cpd_flow.worker.state.replays import SecondAnswer

log = logging.getLogger("cpd_flow")

_SIGN_OF_LIFE_SECONDS = 7.0  # a running worker renews its claim at least twice in this time
_SETTLE_SECONDS = 0.3  # time for the claim of a worker that started at the same moment to arrive
_COORDINATOR_SECONDS = 60.0
_REMEMBER_SECONDS = 60.0
_FOR_GOOD = 2**62  # in `judged`, for a running rival that --spend-again has accepted


class _Rival(NamedTuple):
    """Another run's claim on fields that this worker reads."""

    partition: Partition
    claim: Claim

    @property
    def name(self) -> str:
        return f"{self.claim.run} {self.partition[0]}"


class Guard:
    def __init__(self, setup: Setup, directory: StateDirectory, watcher: Watcher, control: Control) -> None:
        self._options, self._has_pools = setup.options, setup.sensors.has_pools
        self._directory, self._watcher, self._control = directory, watcher, control
        self._topics = setup.decoder.topics
        self._cluster = identity.digest(setup.agreement(directory.secret))[:4].hex()
        self._starts = self._find_starts()
        self._our_claims: dict[Partition, Claim] = {}
        self._may_use_group = True
        self._last: Commits = {}  # the group's offsets and notes, when they were last fetched
        self._rival_seen_at = -math.inf

    @property
    def has_a_rival(self) -> bool:
        return time.monotonic() - self._rival_seen_at < _REMEMBER_SECONDS

    def progress(self) -> dict[Partition, int]:
        """How far this run's snapshots have come. What other processes read is known a few seconds late."""
        claimed = {p: claim.offset for p, claim in self._claims(self._last) if self._is_own(p, claim)}
        return self._starts | claimed | dict(self._watcher.durable)

    def judge(self, *, spend_again: bool) -> bool:
        """Raise `SecondAnswer` if starting would spend epsilon again, unless `spend_again` allows that.

        Return whether `spend_again` was needed.
        """
        running = self._still_running(self._unjudged(self._fetch_commits()))
        self._watcher.update_ends()  # a rival may have read on, and then ended, while this worker started
        self._starts = self._find_starts()
        causes = list(self._causes(self._unjudged(self._last), running, self._starts))
        if causes and not spend_again:
            raise SecondAnswer(causes[0])
        # Remember these claims as checked. A crashed run's claim never says where it stopped, so every later
        # start would otherwise be refused because of it.
        runs, rivals = self._directory.runs, self._rivals(self._last)
        runs.judged = {one.name: runs.judged.get(one.name, 0) for one in rivals}
        self._remember(rivals)
        runs.judged |= {one.name: _FOR_GOOD for one in running}
        return bool(causes)

    def judge_a_reload(self, progress: Mapping[Partition, int]) -> None:
        """Make the check of `judge` for a new config, while the worker runs and has read up to `progress`."""
        our_directory = self._directory.runs.directory
        rivals = [
            one for one in self._unjudged(self._fetch_commits()) if one.claim.directory != our_directory
        ]
        for cause in self._causes(rivals, self._still_running(rivals), self._starts | dict(progress)):
            raise SecondAnswer(cause)

    def claim(self) -> None:
        """Leave this run's claim on every partition, or raise `KafkaError`. Call it before reading."""
        if self._options.process_id != 0:
            self._watcher.committer = self._renew
            return
        if not self._may_use_group:
            return
        directory, runs = self._directory, self._directory.runs
        run = Claim(runs.directory, runs.serial, _now(), directory.location, self._cluster)
        self._our_claims = {
            one: replace(run, first=directory.first_offset(one), reach=runs.furthest(part_name(one)))
            for one in self._starts
        }
        self._watcher.committer = self._renew
        # Two new workers may start at once and overwrite each other's claims, so a first run repeats its.
        with self._warning_if_not_allowed():
            for pause in (0, _SETTLE_SECONDS, _SETTLE_SECONDS) if runs.serial == 1 else (0,):
                time.sleep(pause)
                patiently(self._watcher.commit_now, _COORDINATOR_SECONDS)

    def first_offset(self, partition: Partition) -> int:
        """Return where to begin a partition that has no snapshot.

        It is never before what process 0 checked.
        """
        if self._options.process_id != 0 and self._may_use_group and partition not in self._our_claims:
            self._adopt(self._fetch_commits())
        judged = self._our_claims[partition].first if partition in self._our_claims else 0
        return max(self._directory.first_offset(partition), judged)

    def _adopt(self, found: Commits) -> None:
        """Take on the claims that process 0 has left for this cluster."""
        ours = [(p, claim) for p, claim in self._claims(found) if claim.cluster == self._cluster]
        self._our_claims = dict(sorted(ours, key=lambda item: item[1].started)) | self._our_claims

    def _fetch_commits(self) -> Commits:
        with self._warning_if_not_allowed():
            self._last = patiently(self._watcher.committed, _COORDINATOR_SECONDS)
        return self._last

    @contextmanager
    def _warning_if_not_allowed(self) -> Iterator[None]:
        try:
            yield
        except NotAllowed:
            self._may_use_group = False
            log.warning(
                "without the right to read group %r, nothing can stop a second worker, a new state directory "
                "or an old backup from spending epsilon again. Grant Read on it", self._options.group,
            )  # fmt: skip

    def _causes(
        self, rivals: list[_Rival], running: list[_Rival], starts: Mapping[Partition, int]
    ) -> Iterator[str]:
        """Yield each reason why reading from `starts` would spend epsilon again, with its remedy."""
        runs, root = self._directory.runs, self._options.state_dir
        for rival in running:
            yield self._another_worker(rival)
        for partition, claim in rivals:
            if claim.directory != runs.directory:
                if claim.covers_any_from(starts[partition], self._watcher.ends[partition]):
                    yield self._another_directory(partition)
            elif starts[partition] < claim.offset or (
                # A later run may have published before its first snapshot. With pools, it may have published
                # without reading anything.
                claim.serial > runs.serial and (self._has_pools or not claim.stopped)
            ):
                yield (
                    f"{root} is behind what its worker has already published, as a restored backup is. Use "
                    f"its latest copy, or a new directory with --start latest"
                )
        for partition, (offset, note) in self._last.items():
            is_new = not self._directory.has_begun(partition)
            if is_new and is_note_of_format_3(note) and starts[partition] < offset:
                yield self._another_directory(partition)

    def _another_worker(self, rival: _Rival) -> str:
        return (
            f"another worker of group {self._options.group!r} is reading these fields of topic "
            f"{rival.partition[0]!r}. Workers with their own state directories do not share the work, so "
            f"stop one, or make them a cluster with --addresses"
        )

    def _another_directory(self, partition: Partition) -> str:
        return (
            f"group {self._options.group!r} has already read these fields of topic {partition[0]!r}, and not "
            f"with the state in {self._directory.path}. Give the --state-dir that it used, or start a new "
            f"one with --start latest"
        )

    def _still_running(self, rivals: list[_Rival]) -> list[_Rival]:
        """Return the rivals that renew their claims within a few seconds.

        A run in our own directory is not waited for. It must have ended, since we hold the directory's lock.
        """
        unsure = [
            one for one in rivals if not one.claim.stopped and one.claim.location != self._directory.location
        ]
        deadline = time.monotonic() + _SIGN_OF_LIFE_SECONDS
        while unsure and time.monotonic() < deadline:
            time.sleep(0.25)
            renewed = {one.claim.run for one in self._renewed(self._last, self._fetch_commits())}
            if running := [one for one in unsure if one.claim.run in renewed]:
                return running
        return []

    def _renew(self, durable: Mapping[Partition, int], found: Commits, is_last: bool) -> Commits:
        """Return the offsets and notes for this process to commit. The watcher calls it every few seconds."""
        before, self._last = self._last, found
        if self._options.process_id == 0:
            self._watch_for_rivals(before, found)
            if not self._control.has_read:  # the other processes of a cluster have yet to commit
                durable = self._starts
        elif durable.keys() - self._our_claims.keys():
            self._adopt(found)
        commits, fields = {}, self._fields()
        for partition, offset in durable.items():
            note = found.get(partition, (0, ""))[1]
            if our_claim := self._our_claims.get(partition):
                our_claim = replace(
                    our_claim, fields=fields[partition[0]], offset=offset, renewed=_now(), stopped=is_last
                )
                note = claims.note_with(our_claim, note)
            commits[partition] = offset, note
        return commits

    def _watch_for_rivals(self, before: Commits, found: Commits) -> None:
        """Look for another running worker, and exit if it started before this one.

        Two can both pass `judge` if they start at once, or if the first was frozen or cut off at the time.
        """
        rivals, judged = self._renewed(before, found), self._directory.runs.judged
        for rival in rivals:
            our_claim = self._our_claims[rival.partition]
            came_first = (rival.claim.started, rival.claim.run) < (our_claim.started, our_claim.run)
            if came_first and judged.get(rival.name) != _FOR_GOOD:
                die(f"{self._another_worker(rival)}. This one came later, so it stops")
            if not self.has_a_rival:
                log.error("ANOTHER WORKER IS READING the same fields of %r", rival.partition[0])
            self._rival_seen_at = time.monotonic()
        # They started later and should stop. Record their claims, so that those do not block our next start.
        if rivals:
            self._remember(rivals)
            with suppress(StateError):
                self._directory.store_runs()

    def _remember(self, rivals: list[_Rival]) -> None:
        judged = dict(self._directory.runs.judged)
        for rival in rivals:
            judged[rival.name] = max(judged.get(rival.name, 0), rival.claim.renewed)
        self._directory.runs.judged = judged

    def _unjudged(self, found: Commits) -> list[_Rival]:
        """Return the rivals whose claims are new, or have been renewed, since this directory last checked
        them.
        """
        judged = self._directory.runs.judged
        return [one for one in self._rivals(found) if one.claim.renewed > judged.get(one.name, 0)]

    def _renewed(self, before: Commits, found: Commits) -> list[_Rival]:
        """Return the rivals whose claims are newer in `found` than in `before`.

        A mere difference is no sign of life, because another worker's commit can put an older copy back.
        """
        known: dict[str, int] = {}
        for _, claim in self._claims(before):
            known[claim.run] = max(known.get(claim.run, 0), claim.renewed)
        return [
            one
            for one in self._rivals(found)
            if not one.claim.stopped and one.claim.renewed > known.get(one.claim.run, 0)
        ]

    def _rivals(self, found: Commits) -> list[_Rival]:
        fields = self._fields()
        return [
            _Rival(partition, claim)
            for partition, claim in self._claims(found)
            if not self._is_own(partition, claim) and claims.overlap(fields[partition[0]], claim.fields)
        ]

    def _is_own(self, partition: Partition, claim: Claim) -> bool:
        return partition in self._our_claims and claim.run == self._our_claims[partition].run

    def _fields(self) -> dict[str, tuple[str, ...]]:
        return {name: claims.fields_read(topic) for name, topic in self._topics.items()}

    def _find_starts(self) -> dict[Partition, int]:
        return self._directory.starts(self._watcher.firsts, self._watcher.ends, self._options.start)

    @staticmethod
    def _claims(found: Commits) -> list[tuple[Partition, Claim]]:
        return [(p, claim) for p, (_, note) in found.items() for claim in claims.read_note(note)]


def _now() -> int:
    return time.time_ns() // 1_000_000
