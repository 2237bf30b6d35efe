"""Compiling Python functions to machine code, with numba.

A *kernel* is a compiled function that Python calls, and it is cached on disk. A *subroutine* is a compiled
function that only kernels call. This module has the decorators for both.

Left alone, numba would optimise each subroutine and make machine code of it, and then do both again inside
the kernel that calls it. The compiler classes at the end of this file skip the first, wasted, pass.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import codegen, compiler, event
from numba.extending import register_jitable

from cpd_flow.core.kernel_cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, and cache the result on disk if any cache directory is writable."""
    return _compiled(function)


def lean_kernel(function: F) -> F:
    """Compile a kernel that allocates no arrays. It runs faster, since it need not count references."""
    return _compiled(function, _nrt=False)


def subroutine(function: F) -> F:
    """Compile a subroutine that allocates no arrays. It is cached as part of the kernels that call it."""
    return _as_subroutine(function, _nrt=False)


def inlined_subroutine(function: F) -> F:
    """A subroutine that runs so often that it is copied into its callers."""
    return _as_subroutine(function, _nrt=False, pipeline_class=_InliningCompiler)


def spliced_subroutine(function: F) -> F:
    """A subroutine that returns records, which numba can do only by splicing it into its callers."""
    return _as_subroutine(function, _nrt=False, inline="always")


def allocating_subroutine(function: F) -> F:
    """A subroutine that does make arrays."""
    return _as_subroutine(function, _nrt=True)


class _Notice(event.Listener):  # type: ignore[misc]
    """Logs one warning when a kernel must be compiled, so that the user knows why the start is slow."""

    _given = False

    def on_start(self, compiling: Any) -> None:
        if not self._given and hasattr(compiling.data["dispatcher"].py_func, "jit_options"):
            self._given = True
            logging.getLogger("cpd_flow").warning(
                "compiling the detectors, which takes some seconds; `cpd-flow compile` does it ahead of time"
            )

    def on_end(self, _: Any) -> None:
        """numba requires this method, but the end of compiling needs no message."""


event.register("numba:compile", _Notice())


def entry_point(function: F, *example: Any) -> F:
    """Compile a kernel for the types of the `example` arguments, and return that one version.

    Calling it skips numba's choice among versions, which can take longer than the kernel's own work. The
    caller must always pass exactly those types.
    """
    return cast(F, cast(Any, function).compile(tuple(map(numba.typeof, example))))


def _compiled(function: F, **options: Any) -> F:
    dispatcher = numba.njit(**options)(function)
    _with_options(function, dict(dispatcher.targetoptions))
    with suppress(RuntimeError):
        dispatcher._cache = KernelCache(function)
    return cast(F, dispatcher)


def _as_subroutine(function: F, **options: Any) -> F:
    options = {
        "error_model": "numpy",
        "no_cfunc_wrapper": True,
        "pipeline_class": _SubroutineCompiler,
    } | options
    return cast(F, register_jitable(**options)(_with_options(function, options)))


def _with_options(function: F, options: dict[str, Any]) -> F:
    """Mark a function as compiled, so that the cache's digest covers its code and these options."""
    vars(function)["jit_options"] = options
    return function


class _SubroutineCompiler(compiler.Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        context = self.state.targetctx  # a copy, for this subroutine alone
        self.state.library = _Unoptimised(context.codegen(), self.state.func_id.func_qualname)
        context.get_executable = _stand_in
        return super().define_pipelines()


class _InliningCompiler(_SubroutineCompiler):
    """Sets `forceinline` on one subroutine. As a numba option, it would also recompile all of its callees."""

    def define_pipelines(self) -> Any:
        self.state.flags.forceinline = True
        return super().define_pipelines()


class _Unoptimised(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        """The kernel's own library does this."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _stand_in(*_: Any) -> Any:
    """numba finds a compiled subroutine by its entry point, so each needs one. It is never called."""
    return object().__sizeof__
