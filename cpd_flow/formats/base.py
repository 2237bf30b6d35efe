"""What every format is."""

from typing import Any, ClassVar

from cpd_flow.formats.found import Outcome, Refusal, Refused
from cpd_flow.formats.message_format import MessageFormat
from cpd_flow.formats.picking import Picker


class Format:
    """Turns a payload into readings.

    Most formats need only `parse` and `recognises`. One that names its own sensors overrides `read`, and
    hands each record to `Picker.pick_fields`.
    """

    title: ClassVar[str]  # what the log calls it
    names_sensors: ClassVar[bool] = False  # whether it does without a Kafka key

    def __init__(self, form: MessageFormat) -> None:
        self.form = form
        self.picker = Picker(form)

    @staticmethod
    def recognises(payload: bytes) -> bool:
        """Whether the payload looks like this format, so that the log can suggest it."""
        return False

    def parse(self, payload: bytes) -> Any:
        """Dicts, lists, numbers and text, as JSON would give. Raises `Refused` for a bad payload."""
        raise NotImplementedError

    def read(self, payload: bytes, sensor: str | None = None) -> list[Outcome]:
        try:
            document = self.parse(payload)
        except Refused as refusal:
            return [Refusal(str(refusal), sensor or "")]
        return self.picker.pick(document, sensor)
