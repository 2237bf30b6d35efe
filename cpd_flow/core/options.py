"""Declaring an option once: a field made by `option` is a flag, a CPD_FLOW_ variable and a TOML key.

This module, and those that declare options, import nothing heavy, so that `--help` is quick.
"""

from collections.abc import Callable
from dataclasses import field, fields, make_dataclass
from typing import Annotated, Any, Literal, get_origin

Seconds = Annotated[float, "duration"]  # a number of seconds, or text such as 30s, 5m, 2h or 7d


def option(default: Any, text: str, *, flag: bool = True, check: Callable[[Any], Any] | None = None) -> Any:
    """Declare an option, with `text` as its help.

    A secret takes `flag=False`, because any user of the machine can read a command line. `check` raises
    `ValueError` for a wrong value, and returns a right one in its standard form.
    """
    return field(default=default, repr=flag, metadata={"help": text, "flag": flag, "check": check})


def unset_by_default(declared: type) -> type:
    """Make a dataclass with the same options, all None by default, to record which of them the user gave."""

    def kind(annotation: Any) -> Any:
        return (str if get_origin(annotation) is Literal else annotation) | None

    twins = [(f.name, kind(f.type), field(default=None, metadata=f.metadata)) for f in fields(declared)]
    return make_dataclass(f"{declared.__name__}Options", twins, frozen=True, kw_only=True)


class _Marked:
    """Marks a default, so that it can be told from the same value given.

    `Settings(epsilon=1).window` is 500, and yet `Settings(epsilon=1, window=500)` chooses another method.
    The mark also survives `dataclasses.replace`, which passes every field on as if it were given.
    """


class DefaultInt(_Marked, int): ...


class DefaultFloat(_Marked, float): ...


class DefaultText(_Marked, str): ...


def is_default(value: Any) -> bool:
    return isinstance(value, _Marked)


def unmarked(value: Any) -> Any:
    return type(value).__bases__[-1](value) if is_default(value) else value
