"""Claims, by which a worker tells other workers what it has read, so that none reads it a second time.

Kafka keeps a short text, which we call the note, beside each offset that a consumer group commits. The claims
on a partition are written there as JSON. `guard` acts on them.
"""

import json
import re
from collections.abc import Iterable

import msgspec

from cpd_flow.formats.decoding import TopicDecoder
from cpd_flow.formats.message_format import NAME_THEIR_SENSORS, Unnamed

_PREFIX = "cpd-flow "
_LONGEST_NOTE = 4000  # a broker takes 4,096 characters by default
_LONGEST_FIELDS = 1000


class Claim(msgspec.Struct, frozen=True, array_like=True):
    """What one run of a worker has read of one partition."""

    directory: str  # a random name, which a copy of the directory shares
    serial: int  # the run's number: 1 for the directory's first run, and so on
    started: int  # in milliseconds since 1970
    location: str  # a digest of where the directory lies, which a copy does not share
    cluster: str  # a digest of what the run's processes have in common, by which they find their claim
    fields: tuple[str, ...] = ()
    first: int = 0  # the offset at which its directory began
    offset: int = 0  # the offset that its last snapshot reached
    reach: int = 0  # how far a crashed run of its directory may have read
    renewed: int = 0  # when it was last written, which is every few seconds during the run
    stopped: bool = False  # whether it stopped cleanly, and so read nothing past `offset`

    @property
    def run(self) -> str:
        return f"{self.directory}.{self.started}"

    def covers_any_from(self, start: int, end: int) -> bool:
        """Whether this run may have read any record from offset `start` on.

        The partition now ends at `end`.
        """
        return max(start, self.first) < max(self.offset, self.reach, 0 if self.stopped else end)


def read_note(note: str) -> list[Claim]:
    """Return the claims in a note. A note that another program left has none."""
    try:
        return msgspec.convert(json.JSONDecoder().raw_decode(note.removeprefix(_PREFIX))[0], list[Claim])
    except ValueError:
        return []


def note_with(our_claim: Claim, note: str) -> str:
    """Return the note with `our_claim` in place of its directory's last claim on the same fields.

    If the note would be too long, the claims that were renewed longest ago are dropped.
    """
    others = [
        one
        for one in read_note(note)
        if one.run != our_claim.run and (one.directory, one.fields) != (our_claim.directory, our_claim.fields)
    ]
    others.sort(key=lambda one: one.renewed)
    while len(text := _PREFIX + json.dumps(msgspec.to_builtins([*others, our_claim]))) > _LONGEST_NOTE:
        del others[0]
    return text


def fields_read(topic: TopicDecoder) -> tuple[str, ...]:
    """Return the paths of the fields that the worker reads from a topic's messages.

    A `*` stands for any text. A message that is a bare number is read whatever field is named, so it counts
    as every field.
    """
    message_format = topic.options
    reads_all = message_format.format in NAME_THEIR_SENSORS and isinstance(
        message_format.value_fields, Unnamed
    )
    reads_all |= topic.codec.picker.has_met_a_bare_value
    within = f"{message_format.records}." if message_format.records else ""
    fields = sorted(
        (within + field).casefold() for field in (["*"] if reads_all else message_format.value_fields)
    )
    return tuple(fields) if len(json.dumps(fields)) <= _LONGEST_FIELDS else ("*",)


def overlap(ours: Iterable[str], theirs: tuple[str, ...]) -> bool:
    """Whether some field could be in both.

    >>> overlap(["temp_*"], ("hum_*", "volts")), overlap(["temp_*"], ("*_1",))
    (False, True)
    """
    return any(_could_be_one(one, other) for one in ours for other in theirs)


def _could_be_one(one: str, other: str) -> bool:
    if "*" not in one:
        one, other = other, one
    if "*" not in other:
        return bool(re.fullmatch(".*".join(map(re.escape, one.split("*"))), other))
    heads = sorted((pattern.split("*")[0] for pattern in (one, other)), key=len)
    tails = sorted((pattern.split("*")[-1] for pattern in (one, other)), key=len)
    return heads[1].startswith(heads[0]) and tails[1].endswith(tails[0])
