"""Numba's compiler, with less repeated work: it halves the first start.

Numba optimises every kernel together with all that it calls, and emits machine code for that. Only
the kernels that Python calls need either. Should Numba rename the methods that are overridden
here, they are never called, and compiling merely takes longer.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _EntryLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        if not hasattr(llvm, "create_pass_builder"):  # llvmlite before 0.44
            super()._optimize_final_module()
            return
        # One pass, as there are no reference counts to prune. Rows are too short for unrolling.
        tuning = llvm.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_unrolling = tuning.loop_vectorization = tuning.loop_interleaving = False
        builder = llvm.create_pass_builder(self.codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class _InnerLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for module, linkage in (
            (self._shared_module, llvm.Linkage.linkonce_odr),
            (self._final_module, llvm.Linkage.available_externally),  # which is not emitted
        ):
            for function in module.functions:
                if not function.is_declaration and function.linkage != llvm.Linkage.internal:
                    function.linkage = linkage


class EntryCompiler(Compiler):
    library_class = _EntryLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library_class(self.state.targetctx.codegen(), function.__name__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class InnerCompiler(EntryCompiler):
    library_class = _InnerLibrary
