"""A user's own decoder: a function from a payload to what JSON would give."""

import os
import sys
from collections.abc import Callable, Iterator
from pkgutil import resolve_name
from typing import Any

from cpd_flow.formats.fields.found import Refused

Function = Callable[[bytes], Any]


def import_decoder(name: str) -> Function:
    """The function that `module:function` names. The module may also be in the working directory."""
    module, _, function = name.partition(":")
    if not all(part.isidentifier() for part in (*module.split("."), *function.split("."))):
        raise ValueError(f"decoder must be module:function, such as gateway:decode, not {name!r}")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        found: Function = resolve_name(name)
    except Exception as error:  # the module has seen no payload yet, so its words are safe to show
        raise ValueError(f"cannot load the decoder {name}: {type(error).__name__}: {error}") from None
    if not callable(found):
        raise ValueError(f"the decoder {name} is not a function")
    return found


def call_decoder(function: Function, payload: bytes) -> Any:
    try:
        document = function(payload)
        return list(document) if isinstance(document, Iterator | tuple) else document
    except Exception:  # whatever it says may quote the payload
        pass
    raise Refused("undecodable")


def name_of(function: Function) -> str:
    """The same in every process, as a `repr` would not be."""
    function = getattr(function, "func", function)  # what a `partial` wraps
    named = function if hasattr(function, "__qualname__") else type(function)
    return f"{getattr(named, '__module__', '')}:{named.__qualname__}"
