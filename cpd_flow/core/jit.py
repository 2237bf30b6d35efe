"""Compiling kernels."""

import hashlib
import logging
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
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


def hot_part(function: F) -> F:
    """A piece that runs so often that it is copied into its callers."""
    options = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True, "forceinline": True}
    return cast(F, register_jitable(**options)(function))


def roomy_part(function: F) -> F:
    """A piece of a larger kernel that does make arrays."""
    return cast(F, register_jitable(_nrt=True, error_model="numpy", no_cfunc_wrapper=True)(function))


def source_digest(folder: Path) -> int:
    """Numba's cache notices a change to a kernel's own file, or to its closure, and not to its parts."""
    sources = b"".join(path.read_bytes() for path in sorted(folder.rglob("*.py")))
    return int.from_bytes(hashlib.blake2b(sources, digest_size=7).digest())


class _Notice(event.Listener):  # type: ignore[misc]
    def __init__(self, what: str) -> None:
        self._what: str | None = what

    def on_start(self, _: Any) -> None:
        if self._what is not None:
            level = logging.WARNING if sys.stderr is not None and sys.stderr.isatty() else logging.INFO
            message = "compiling %s, which takes about half a minute, once for each installation"
            logging.getLogger("cpd_flow").log(level, message, self._what)
        self._what = None

    def on_end(self, _: Any) -> None:
        """Nothing more is said."""


def notice_of_compiling(what: str) -> AbstractContextManager[Any]:
    """Say so if a kernel is not in the cache, so that someone at a terminal knows why they wait."""
    return cast(AbstractContextManager[Any], event.install_listener("numba:compile", _Notice(what)))


def entry_point(function: F, *example: Any) -> F:
    """A kernel for just these types of argument. It skips numba's dispatch, which costs more than a check."""
    return cast(F, cast(Any, function).compile(tuple(map(numba.typeof, example))))


def _compiled(function: F, **options: Any) -> F:
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(F, numba.njit(**options)(function))
