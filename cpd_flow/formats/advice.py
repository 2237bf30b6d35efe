"""Telling the user, once, that the options do not fit the messages. It quotes nothing of a message."""

import logging

from cpd_flow.formats.codecs.base import Format
from cpd_flow.formats.codecs.by_name import format_named, guess_format
from cpd_flow.formats.codecs.json_documents import load
from cpd_flow.formats.gateways import overlooked_gateway
from cpd_flow.formats.survey import Survey

log = logging.getLogger("cpd_flow")

_ENOUGH_RECORDS = 100
_ALWAYS_EXAMINED = 100  # after that many unreadable messages, only one in that many is examined


class Adviser:
    def __init__(self, topic: str | None, reader: Format) -> None:
        self._topic = f"topic {topic}" if topic else "the input"
        self._reader = reader
        self._unread = 0
        self._suggested: set[str] = set()
        self._reviewed = False
        self.survey = Survey(self._topic, reader)

    def note_unread(self, payload: bytes) -> None:
        """A message gave no reading. Say so if it is in another format, or from a known gateway."""
        self._unread += 1
        form = self._reader.form
        if form.decoder or form.deserializer or len(payload) > form.max_message_bytes:
            return
        if self._unread > _ALWAYS_EXAMINED and self._unread % _ALWAYS_EXAMINED:
            return
        name = guess_format(payload)
        if name == form.format == "json":
            if gateway := overlooked_gateway(load(payload), form):
                self._suggest(gateway.title, gateway.flags)
        elif name is not None and name != form.format:
            other = format_named(name)
            self._suggest(
                f"{other.title}, but it is read as {self._reader.title}", f"--format {name}{other.flags}"
            )

    def _suggest(self, likeness: str, flags: str) -> None:
        if flags not in self._suggested:
            self._suggested.add(flags)
            log.warning("%s has messages that look like %s: give %s", self._topic, likeness, flags)

    def review_fields(self, least: int = _ENOUGH_RECORDS) -> None:
        """Once there have been `least` records, report the named fields that none of them had."""
        picker = self._reader.picker
        if self._reviewed or picker.records_seen < least:
            return
        self._reviewed = True
        for option, field in picker.absent():
            instead = "; each message's Kafka timestamp is used instead" if option == "time" else ""
            log.warning(
                "no record in %s has the field %r that --%s names (%d seen so far)%s",
                self._topic, field, option, picker.records_seen, instead,
            )  # fmt: skip
