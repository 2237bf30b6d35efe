"""Opening a format that `catalogue.py` lists. Each is imported when it is first used."""

from importlib import import_module

from cpd_flow.formats.catalogue import FORMATS
from cpd_flow.formats.codecs.base import Format
from cpd_flow.formats.message_format import MessageFormat


def format_named(name: str) -> type[Format]:
    module, _, attribute = FORMATS[name].partition(".")
    found: type[Format] = getattr(import_module(f"cpd_flow.formats.codecs.{module}"), attribute)
    return found


def open_format(form: MessageFormat) -> Format:
    return format_named(form.format)(form)


def guess_format(payload: bytes) -> str | None:
    return next((name for name in FORMATS if format_named(name).recognises(payload)), None)
