"""The InfluxDB line protocol format, which Telegraf and many gateways write.

Each line is a record, such as `pump,site=a flow=1.5,starts=2i 1741932000000000000`. Each numeric field is a
series, whose key is by default the measurement, the sorted tags and the field: `pump,site=a/flow`.
"""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from cpd_flow.core.times import BadTimestamp, to_seconds
from cpd_flow.formats.codecs.base import Format
from cpd_flow.formats.fields.found import Outcome, Refusal, Refused

# A backslash escapes a comma, a space or an equals sign in a name. Before anything else it is itself.
_MEASUREMENT = r"(?:[^\\, \n]++|\\[, ]?+)++"
_NAME = r"(?:[^\\,= \n]++|\\[,= ]?+)++"
_STRING = r'"(?:[^"\\]++|\\.)*+"'
_NUMBER = r"[+-]?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?"
_VALUE = rf"{_STRING}|[+-]?\d++i|\d++u|{_NUMBER}|true|True|TRUE|false|False|FALSE|[tTfF]"
_FLAGS = re.ASCII | re.DOTALL
_PAIR = re.compile(rf"({_NAME})=({_STRING}|[^,]++)", _FLAGS)
_TAG = re.compile(rf",({_NAME})=({_NAME})", _FLAGS)
_LINE = re.compile(
    rf"({_MEASUREMENT})((?:,{_NAME}={_NAME})*+) ++"
    rf"({_NAME}=(?:{_VALUE})(?:,{_NAME}=(?:{_VALUE}))*+)"
    r"(?: ++(-?\d{1,19}))?[ \t\r]*+(?:\n|\Z)",
    _FLAGS,
)
_BLANKS_AND_COMMENTS = re.compile(r"(?:\s++|#[^\n]*+)*+", re.ASCII)
_LONGEST_REMEMBERED = 512
_ESCAPE = re.compile(r"\\([,= ])")
_STRING_ESCAPE = re.compile(r'\\(["\\])')


class LineProtocol(Format):
    title = "InfluxDB line protocol"
    unused_options = ("time", "records")

    @staticmethod
    def recognises(payload: bytes) -> bool:
        return next(_lines(payload.decode("utf-8-sig", "replace")), None) is not None

    def read(self, payload: bytes, sensor: str | None = None, received: float | None = None) -> list[Outcome]:
        """A bad line is refused without affecting the others. Its refusal has no key, which might hold a
        value.
        """
        try:
            text = payload.decode("utf-8-sig")
        except UnicodeError:
            return [Refusal("bad_utf8")]
        out: list[Outcome] = []
        for line in _lines(text):
            out += [Refusal("bad_line")] if line is None else self._read_line(sensor, *line.groups())
        return out

    def _read_line(
        self, kafka_key: str | None, measurement: str, tag_text: str, field_text: str, stamp: str | None
    ) -> list[Outcome]:
        short = len(measurement) + len(tag_text) <= _LONGEST_REMEMBERED
        series = (_series if short else _series.__wrapped__)(measurement, tag_text)
        if series is None:
            return [Refusal("bad_line")]
        sensor, tags = series
        fields = {_unescaped(name): _value(text) for name, text in _PAIR.findall(field_text)}
        try:
            sensor = self.picker.sensor(tags, None, kafka_key) if self.picker.key_fields else sensor
            time = None if stamp is None else to_seconds(int(stamp))
        except (Refused, BadTimestamp) as error:
            self.picker.records_seen += 1
            return [Refusal(str(error) if isinstance(error, Refused) else "bad_timestamp")]
        found = self.picker.pick_fields(sensor + "/", fields, tags, time)
        return found or [Refusal("no_value", sensor[: self.options.max_key_bytes])]


@lru_cache(maxsize=20_000)
def _series(measurement: str, tag_text: str) -> tuple[str, dict[str, str]] | None:
    """A line's sensor name and its tags, or None if a tag repeats.

    The name keeps its backslash escapes, so that different sets of tags never give the same name.
    """
    pairs = sorted(_TAG.findall(tag_text))
    tags = {_unescaped(name): _unescaped(text) for name, text in pairs}
    if len(tags) < len(pairs):
        return None
    name = measurement + "".join(f",{name}={text}" for name, text in pairs)
    return name, {"measurement": _unescaped(measurement)} | tags


def _lines(text: str) -> Iterator[re.Match[str] | None]:
    """Each line's parts, or None for a bad line. A quoted string may run over a line break."""
    cursor = 0
    while True:
        skipped = _BLANKS_AND_COMMENTS.match(text, cursor)
        cursor = skipped.end() if skipped else cursor
        if cursor == len(text):
            return
        line = _LINE.match(text, cursor)
        yield line
        cursor = line.end() if line else text.find("\n", cursor) + 1 or len(text)


def _unescaped(name: str) -> str:
    return _ESCAPE.sub(r"\1", name) if "\\" in name else name


def _value(text: str) -> Any:
    if text[0] == '"':
        return _STRING_ESCAPE.sub(r"\1", text[1:-1])
    if text[0] in "tTfF":
        return float(text[0] in "tT")
    return float(text.rstrip("iu"))
