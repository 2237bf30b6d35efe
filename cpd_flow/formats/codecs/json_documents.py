"""The JSON format, and the JSON parsers that other formats and files share.

`load` is the general parser, which limits nesting and never quotes a payload in an error. The quicker and
stricter ones are for `bulk.py`.
"""

import json
import re
from collections.abc import Callable, Sequence
from typing import Any

import msgspec
import numpy as np

from cpd_flow.formats.codecs.base import Format
from cpd_flow.formats.fields.found import Refused
from cpd_flow.formats.fields.values import WORDS
from cpd_flow.formats.spelling.numbers import parse_alone

MAX_DEPTH = 32
NEVER_TOO_DEEP = 2 * MAX_DEPTH + 1  # valid JSON of up to this many bytes cannot be nested too deep

_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_DEPTH_STEP = np.zeros(256, np.int8)
_DEPTH_STEP[list(b"[{")], _DEPTH_STEP[list(b"]}")] = 1, -1
strict_json = msgspec.json.Decoder().decode
bare_number = msgspec.json.Decoder(float).decode


class BadDocument(Refused):
    """Its text is the reason: `bad_utf8`, `bad_json` or `too_deep`."""


def load(raw: bytes, decimal: str | None = None) -> Any:
    """Parse JSON, allowing a byte-order mark, NaN, or a bare number such as `20,5`. Raises `BadDocument`."""
    if len(raw) > MAX_DEPTH and raw.count(b"{") + raw.count(b"[") > MAX_DEPTH:
        outside_strings = np.frombuffer(_STRING.sub(b"", raw), np.uint8)
        if np.cumsum(_DEPTH_STEP[outside_strings]).max(initial=0) > MAX_DEPTH:
            raise BadDocument("too_deep")
    # Each parser's error can quote the message, so none is left as the context of ours.
    try:
        return strict_json(raw)
    except ValueError:
        reason = "bad_utf8"
    try:
        text = raw.decode("utf-8-sig")
        reason = "bad_json"
        number = parse_alone(text, decimal) if len(text) < 400 else None
        return json.loads(text) if number is None else number
    except ValueError:
        pass
    raise BadDocument(reason)


def pair_parser(
    value_field: str, time_field: str | None, labels: Sequence[str] = ()
) -> Callable[[bytes], Any] | None:
    """Build a fast parser for flat objects that hold one number, perhaps a time and labels, and nothing else.

    Its results have the attributes `value`, `time`, `label0` and so on, and it raises `ValueError` for any
    other payload. Returns None unless the fields are distinct, plain names with no dots.
    """
    names = {"value": value_field, "time": time_field or ""} | {
        f"label{n}": one for n, one in enumerate(labels)
    }
    if not all(map(str.isidentifier, names.values())) or len({*map(str.casefold, names.values())}) < len(
        names
    ):
        return None
    fields: Any = [("value", float), ("time", float | None, None)]
    fields += [(name, str | int | None, None) for name in list(names)[2:]]
    pair = msgspec.defstruct("Pair", fields, rename=names, forbid_unknown_fields=True, gc=False)
    return msgspec.json.Decoder(pair).decode


class Json(Format):
    """JSON, and also the bare numbers and words such as `ON` that MQTT bridges pass on."""

    title = "JSON"

    @staticmethod
    def recognises(payload: bytes) -> bool:
        try:
            load(payload)
        except BadDocument:
            return False
        return True

    def parse(self, payload: bytes) -> Any:
        try:
            return load(payload, self.options.decimal)
        except BadDocument:
            word = payload[:64].decode(errors="replace").strip()
            if len(payload) <= 64 and (word.lower() in WORDS or self.picker.values.is_missing(word)):
                return word
            raise
