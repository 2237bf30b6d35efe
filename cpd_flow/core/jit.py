"""Compiling kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, and cache the result on disk if any cache directory is writable."""
    return _compiled(function)


def lean_kernel(function: F) -> F:
    """A kernel that makes no arrays, and so is spared the atomic counting of references to them."""
    return _compiled(function, _nrt=False)


def entry_point(function: F, *example: Any) -> F:
    """A kernel for just these types of argument. It skips numba's dispatch, which costs more than a check."""
    return cast(F, cast(Any, function).compile(tuple(map(numba.typeof, example))))


def _compiled(function: F, **options: Any) -> F:
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(F, numba.njit(**options)(function))
