"""Compiling a kernel's parts no further than LLVM's intermediate code.

numba would optimise each part, with all that it calls, and turn that into machine code. A part never runs
alone, and its kernel does both again for the whole, so that work is wasted.
"""

from typing import Any

from numba.core import codegen, compiler


class PartCompiler(compiler.Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        context = self.state.targetctx  # a copy, for this part alone
        self.state.library = _Unoptimised(context.codegen(), self.state.func_id.func_qualname)
        context.get_executable = _stand_in
        return super().define_pipelines()


class HotPartCompiler(PartCompiler):
    """As an option, `forceinline` would have all that the part calls compiled a second time."""

    def define_pipelines(self) -> Any:
        self.state.flags.forceinline = True
        return super().define_pipelines()


class _Unoptimised(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        """The kernel's own library does this."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _stand_in(*_: Any) -> Any:
    """numba finds a compiled part by its entry point, so each needs one of its own, which is never called."""
    return object().__sizeof__
