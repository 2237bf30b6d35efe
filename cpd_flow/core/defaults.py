"""Defaults that can be told from the same value given.

`Settings(epsilon=1).window` is 500, and yet `Settings(epsilon=1, window=500)` chooses another method. A
marked default also stays one through `dataclasses.replace`, which passes every field on as if it were given.
"""

from typing import Any


class _Marked:
    """Mixed into a built-in type, whose values it equals."""


class DefaultInt(_Marked, int): ...


class DefaultFloat(_Marked, float): ...


class DefaultText(_Marked, str): ...


def is_default(value: Any) -> bool:
    return isinstance(value, _Marked)


def unmarked(value: Any) -> Any:
    return type(value).__bases__[-1](value) if is_default(value) else value
