"""Compiling kernels."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, and cache the result on disk if any cache directory is writable."""
    return _compiled(function)


def lean_kernel(function: F) -> F:
    """A kernel that makes no arrays, and so is spared the atomic counting of references to them."""
    return _compiled(function, _nrt=False)


def part(function: F) -> F:
    """A piece of a larger kernel, which makes no arrays. It is cached only as a part of the whole."""
    return cast(F, register_jitable(_nrt=False, error_model="numpy", no_cfunc_wrapper=True)(function))


def roomy_part(function: F) -> F:
    """A piece of a larger kernel that does make arrays."""
    return cast(F, register_jitable(_nrt=True, error_model="numpy", no_cfunc_wrapper=True)(function))


def source_digest(folder: Path) -> str:
    """Numba's cache notices a change to a kernel's own file, or to its closure, and not to its parts."""
    return hashlib.blake2b(b"".join(path.read_bytes() for path in sorted(folder.rglob("*.py")))).hexdigest()


def entry_point(function: F, *example: Any) -> F:
    """A kernel for just these types of argument. It skips numba's dispatch, which costs more than a check."""
    return cast(F, cast(Any, function).compile(tuple(map(numba.typeof, example))))


def _compiled(function: F, **options: Any) -> F:
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(F, numba.njit(**options)(function))
