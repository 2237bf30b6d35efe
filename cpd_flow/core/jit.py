"""Compiling Python functions to machine code, with numba.

A *kernel* is a compiled function that Python calls, and it is cached on disk. A *subroutine* is one that only
kernels call. numba would optimise each subroutine and make machine code of it, and then do both again for
the kernel that holds it. The compilers at the end of this file skip that wasted work.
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
    """A kernel that makes no arrays, and so is spared the atomic counting of references to them."""
    return _compiled(function, _nrt=False)


def subroutine(function: F) -> F:
    """It may make no arrays. It is cached only within the kernels that call it."""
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


def _as_subroutine(function: F, **options: Any) -> F:
    options = {
        "error_model": "numpy",
        "no_cfunc_wrapper": True,
        "pipeline_class": _SubroutineCompiler,
    } | options
    return cast(F, register_jitable(**options)(_with_options(function, options)))


def _with_options(function: F, options: dict[str, Any]) -> F:
    """The cache follows a kernel into the functions that have these."""
    vars(function)["jit_options"] = options
    return function


class _SubroutineCompiler(compiler.Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        context = self.state.targetctx  # a copy, for this subroutine alone
        self.state.library = _Unoptimised(context.codegen(), self.state.func_id.func_qualname)
        context.get_executable = _stand_in
        return super().define_pipelines()


class _InliningCompiler(_SubroutineCompiler):
    """As an option, `forceinline` would have all that the subroutine calls compiled a second time."""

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
