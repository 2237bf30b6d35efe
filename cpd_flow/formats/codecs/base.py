"""`Format`, the base class of every message format, and the functions that find one by name.

A format's module is imported only when it is first needed.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any, ClassVar

from cpd_flow.formats.fields.found import Outcome, Refusal, Refused
from cpd_flow.formats.fields.picking import Picker
from cpd_flow.formats.message_format import FORMATS, NAME_THEIR_SENSORS, MessageFormat


class Format:
    """Turns a payload into readings.

    Most formats need only `parse` and `recognises`, and the `Picker` does the rest. A format that names its
    own sensors also overrides `read_document` or `read`, hands each record to `Picker.pick_fields`, and is
    listed in `message_format.NAME_THEIR_SENSORS`.
    """

    title: ClassVar[str]  # what the log calls it
    flags: ClassVar[str] = ""  # further flags to suggest after --format
    kafka_only: ClassVar[bool] = False  # whether it is refused for files
    unused_options: ClassVar[tuple[str, ...]] = ()  # which of key, time and records it refuses

    def __init__(self, options: MessageFormat) -> None:
        self.options = options
        self.names_sensors = options.format in NAME_THEIR_SENSORS
        self.picker = Picker(options)
        self.topic: str | None = None
        self.should_stop: Callable[[], bool] = lambda: False  # asked while waiting for a service
        for option, field in self.picker.named:
            if option in self.unused_options:
                raise ValueError(f"{self.title} has no use for --{option} {field}")

    @staticmethod
    def recognises(payload: bytes) -> bool:
        """Whether the payload looks like this format, so that the log can suggest it."""
        return False

    def parse(self, payload: bytes) -> Any:
        """Parse a payload into dicts, lists, numbers and text, as JSON would give.

        Raises `Refused` for a bad payload, and `CannotRead` for trouble that is not the payload's fault.
        """
        raise NotImplementedError

    def sensor_of(self, key: Any) -> str:
        """The sensor that a Kafka key names. Raises `Refused`."""
        return self.picker.name(key)

    def read(self, payload: bytes, sensor: str | None = None, received: float | None = None) -> list[Outcome]:
        """The readings and refusals of one payload.

        `sensor` is the name that came with it, such as its Kafka key. `received` is when it arrived, for
        formats whose times may be relative to that.
        """
        try:
            document = self.parse(payload)
        except Refused as refusal:
            return [Refusal(str(refusal), sensor or "")]
        return self.read_document(document, sensor, received)

    def read_document(self, document: Any, sensor: str | None, received: float | None) -> list[Outcome]:
        """Like `read`, for a payload that is already parsed."""
        return self.picker.pick(document, sensor)


def format_named(name: str) -> type[Format]:
    module, _, attribute = FORMATS[name].partition(".")
    found: type[Format] = getattr(import_module(f"cpd_flow.formats.codecs.{module}"), attribute)
    return found


def open_format(options: MessageFormat) -> Format:
    return format_named(options.format)(options)


def guess_format(payload: bytes) -> str | None:
    """The name of the first format that recognises the payload, or None."""
    return next((name for name in FORMATS if format_named(name).recognises(payload)), None)
