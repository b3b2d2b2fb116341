"""Making Numba's first compile quick.

Numba optimises each function and makes machine code of it, and then does both again inside every caller. Here a kernel
that only other kernels call stays as LLVM IR, so that it is optimised once, as part of the kernel that Python calls.
This relies on Numba's internals. Any other version than those tested compiles in its usual way.
"""

from collections.abc import Callable
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

import numba
from llvmlite import binding as llvm
from numba.core import codegen, compiler
from numba.core.types.misc import unliteral

_TESTED = (0, 68), (0, 68)
"""The first and the last version of Numba whose internals this is known to fit."""
_UNNEEDED_PASSES = {
    *("NopythonRewrites", "LiteralPropagationSubPipelinePass", "LiteralUnroll", "InlineClosureLikes", "WithLifting"),
    *("InlineInlinables", "InlineOverloads", "IRLegalization"),
}
"""Kernels have no array expressions, closures or `with` blocks, and no references to release."""


class _Library(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Numba also builds a pass manager for each function that is only declared."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                manager, builder = self._codegen._function_pass_manager()
                manager.run(function, builder)

    def _optimize_final_module(self) -> None:
        """One pass, which vectorises loops without interleaving them. Most are short, so that is quicker to run."""
        tuning = llvm.create_pipeline_tuning_options(int(numba.config.OPT))
        tuning.loop_vectorization = True
        tuning.slp_vectorization = tuning.loop_interleaving = False
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class _UncompiledLibrary(_Library):
    def _optimize_final_module(self) -> None:
        """Left to the caller's library."""

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        """Once it is finished, Numba asks for this only to store a pointer beside the machine code."""
        return SimpleNamespace(set_env=lambda name, env: None) if self._finalized else self._codegen


class _Flags(compiler.Flags):
    """Typing looks up each operator by the flags. Numba's own all have one hash, and are slow to compare."""

    def __hash__(self) -> int:
        return hash(tuple(value for value in self._values.values() if value is True or value is False))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Flags) and self._values == other._values


class _EntryCompiler(compiler.Compiler):
    library: type = _Library

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.flags = _Flags(self.state.flags)
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)

    def define_pipelines(self) -> Any:
        managers = super().define_pipelines()
        for manager in managers:
            manager.passes = [entry for entry in manager.passes if entry[0].__name__ not in _UNNEEDED_PASSES]
        return managers


class _InnerCompiler(_EntryCompiler):
    library = _UncompiledLibrary


_POSSIBLE = _TESTED[0] <= numba.version_info[:2] <= _TESTED[1]
INNER_OPTIONS = {"pipeline_class": _InnerCompiler} if _POSSIBLE else {}
ENTRY_OPTIONS = {"pipeline_class": _EntryCompiler} if _POSSIBLE else {}


def compiled_once(kernel: Any) -> Any:
    """Numba would compile an inner kernel again for each constant, such as 0 or True, that it is called with."""
    if _POSSIBLE and hasattr(kernel, "get_call_template"):
        template = kernel.get_call_template
        kernel.get_call_template = lambda kinds, keywords: template(tuple(map(unliteral, kinds)), keywords)
    return kernel


def load_lightly(kernel: Any) -> None:
    """Before it reads its cache, Numba loads all that it could compile. That takes longer than all our kernels do."""
    if _POSSIBLE:
        cache, load = kernel._cache, kernel._cache.load_overload

        def load_alone(signature: Any, context: Any) -> Any:
            with suppress(OSError):
                return cache._load_overload(signature, context)
            return load(signature, context)

        cache.load_overload = load_alone
