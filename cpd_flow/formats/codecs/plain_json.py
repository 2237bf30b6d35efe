"""JSON, and the bare numbers and switch states that MQTT bridges pass on."""

from typing import Any

from cpd_flow.formats.codecs.base import Format
from cpd_flow.formats.codecs.json_documents import BadDocument, load
from cpd_flow.formats.fields.values import WORDS


class Json(Format):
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
            return load(payload, self.form.decimal)
        except BadDocument:
            word = payload[:64].decode(errors="replace").strip()
            if len(payload) <= 64 and (word.lower() in WORDS or self.picker.values.is_missing(word)):
                return word
            raise
