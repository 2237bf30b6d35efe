"""Compiling kernels."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from cpd_flow.core.kernel_cache import KernelCache
from cpd_flow.core.part_compiler import HotPartCompiler, PartCompiler

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, and cache the result on disk if any cache directory is writable."""
    return _compiled(function)


def lean_kernel(function: F) -> F:
    """A kernel that makes no arrays, and so is spared the atomic counting of references to them."""
    return _compiled(function, _nrt=False)


def part(function: F) -> F:
    """A piece of a larger kernel, which makes no arrays. It is cached only as a part of the whole."""
    return _as_part(function, _nrt=False)


def hot_part(function: F) -> F:
    """A piece that runs so often that it is copied into its callers."""
    return _as_part(function, _nrt=False, pipeline_class=HotPartCompiler)


def spliced_part(function: F) -> F:
    """A piece that returns records, which numba can do only by splicing it into its callers."""
    return _as_part(function, _nrt=False, inline="always")


def roomy_part(function: F) -> F:
    """A piece of a larger kernel that does make arrays."""
    return _as_part(function, _nrt=True)


class _Notice(event.Listener):  # type: ignore[misc]
    """Says so, once, when a kernel is not in the cache, so that whoever is there knows why they wait."""

    _given = False

    def on_start(self, compiling: Any) -> None:
        if not self._given and hasattr(compiling.data["dispatcher"].py_func, "jit_options"):
            self._given = True
            logging.getLogger("cpd_flow").warning(
                "compiling the detectors, which takes some seconds; `cpd-flow compile` does it ahead of time"
            )

    def on_end(self, _: Any) -> None:
        """Nothing more is said."""


event.register("numba:compile", _Notice())


def entry_point(function: F, *example: Any) -> F:
    """A kernel for just these types of argument. It skips numba's dispatch, which costs more than a check."""
    return cast(F, cast(Any, function).compile(tuple(map(numba.typeof, example))))


def _compiled(function: F, **options: Any) -> F:
    dispatcher = numba.njit(**options)(function)
    _with_options(function, dict(dispatcher.targetoptions))
    with suppress(RuntimeError):
        dispatcher._cache = KernelCache(function)
    return cast(F, dispatcher)


def _as_part(function: F, **options: Any) -> F:
    options = {"error_model": "numpy", "no_cfunc_wrapper": True, "pipeline_class": PartCompiler} | options
    return cast(F, register_jitable(**options)(_with_options(function, options)))


def _with_options(function: F, options: dict[str, Any]) -> F:
    """The cache follows a kernel into the functions that have these."""
    vars(function)["jit_options"] = options
    return function
