"""A claim, and how several are written in the note that Kafka keeps beside a group's offset."""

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
    serial: int  # of the run, among that directory's
    started: int  # in milliseconds since 1970
    place: str  # a digest of where the directory lies, which a copy does not share
    cluster: str  # a digest of what the run's processes have in common, by which they find their claim
    fields: tuple[str, ...] = ()
    first: int = 0  # the offset at which its directory began
    offset: int = 0  # that its last snapshot reached
    reach: int = 0  # how far a crashed run of its directory may have read
    renewed: int = 0  # it changes every few seconds while the run goes on
    stopped: bool = False  # cleanly, so that it read nothing past `offset`

    @property
    def run(self) -> str:
        return f"{self.directory}.{self.started}"

    def covers_any_from(self, start: int, end: int) -> bool:
        """Whether it may have answered for a record from `start` on. The partition now ends at `end`."""
        return max(start, self.first) < max(self.offset, self.reach, 0 if self.stopped else end)


def read_note(note: str) -> list[Claim]:
    """There are none in a note that another program left."""
    try:
        return msgspec.convert(json.JSONDecoder().raw_decode(note.removeprefix(_PREFIX))[0], list[Claim])
    except ValueError:
        return []


def note_with(own: Claim, note: str) -> str:
    """It replaces its directory's last claim on those fields. The others stay while there is room."""
    others = [
        one
        for one in read_note(note)
        if one.run != own.run and (one.directory, one.fields) != (own.directory, own.fields)
    ]
    others.sort(key=lambda one: one.renewed)
    while len(text := _PREFIX + json.dumps(msgspec.to_builtins([*others, own]))) > _LONGEST_NOTE:
        del others[0]
    return text


def fields_read(topic: TopicDecoder) -> tuple[str, ...]:
    """Their paths within a message. A `*` stands for any text. A bare number is read under any name."""
    form = topic.form
    reads_all = form.format in NAME_THEIR_SENSORS and isinstance(form.value_fields, Unnamed)
    reads_all |= topic.format.picker.has_met_a_bare_value
    within = f"{form.records}." if form.records else ""
    fields = sorted((within + field).casefold() for field in (["*"] if reads_all else form.value_fields))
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
