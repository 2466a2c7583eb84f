"""All that this package uses of Numba beyond its public interface.

There are four reasons, each of them speed:

- Kernels need types of their own, for arrays without reference counts. Numba documents how to
  define them, but keeps the typing templates and the helpers for code in `numba.core`.
- Numba optimises every kernel together with all that it calls, and emits machine code for that.
  Only the kernels that Python calls need either. Leaving out the rest halves the first start.
- A call through Numba's dispatcher takes longer than most kernels, so entry points are taken out.
- Its cache goes by a file's path and date, so each copy of this package would compile anew.

Any release of Numba may change these. `requirements.txt` admits the versions that were tried.
"""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, cast

import llvmlite.binding as llvm
import numba

from mhe_ros.errors import MheError

__all__ = [
    "AbstractTemplate",
    "AttributeTemplate",
    "ConcreteTemplate",
    "cgutils",
    "infer_global",
    "signature",
]

SUPPORTED = (0, 61), (0, 69)  # the first, and the one after the last
REQUIREMENT = "numba>={}.{},<{}.{}".format(*SUPPORTED[0], *SUPPORTED[1])


def _refusal(cause: Exception) -> MheError:
    return MheError(
        f"mhe_ros does not work with Numba {numba.__version__} ({cause!r:.200}). "
        f"Install one that it does work with: pip install '{REQUIREMENT}'"
    )


@contextlib.contextmanager
def explained() -> Iterator[None]:
    """Under a version that was not tried, a failure is put down to that."""
    try:
        yield
    except Exception as error:
        if SUPPORTED[0] <= tuple(numba.version_info.short) < SUPPORTED[1]:
            raise
        raise _refusal(error) from error


try:
    from numba.core import cgutils
    from numba.core.caching import IndexDataCacheFile
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler
    from numba.core.typing.templates import (
        AbstractTemplate,
        AttributeTemplate,
        ConcreteTemplate,
        infer_global,
        signature,
    )
except ImportError as missing:
    raise _refusal(missing) from None


compile_listeners: list[Callable[[Any], object]] = []  # Each hears of every compiled function.


class _EntryLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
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


class _EntryCompiler(Compiler):
    library_class = _EntryLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library_class(self.state.targetctx.codegen(), function.__name__)
        self.state.library.enable_object_caching()
        result = super().compile_extra(function)
        for listener in compile_listeners:
            listener(function)
        return result


class _InnerCompiler(_EntryCompiler):
    library_class = _InnerLibrary


# Fused multiply-add is the only liberty taken: NaN and infinity keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
_INNER_OPTIONS = {**_OPTIONS, "no_cpython_wrapper": True, "pipeline_class": _InnerCompiler}
_dispatchers: list[Any] = []  # An entry point is valid only while its dispatcher lives.


def inner_kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Numba would compile it anew for each constant that it is called with."""
    dispatcher = numba.njit(**_INNER_OPTIONS, **options)(function)
    template_for = dispatcher.get_call_template
    dispatcher.get_call_template = lambda types, keywords: template_for(
        tuple(map(numba.types.unliteral, types)), keywords
    )
    return dispatcher


def compile_entry(function: Callable[..., Any], types: tuple[Any, ...], cache: Path | None) -> Any:
    """What the dispatcher would call for arguments of these types. The name of `cache` has to
    change with the sources."""
    _dispatchers.append(
        dispatcher := numba.njit(pipeline_class=_EntryCompiler, **_OPTIONS)(function)
    )
    if cache:
        settings = cast(Any, numba.config)
        usual, settings.CACHE_DIR = settings.CACHE_DIR, str(cache)
        try:
            dispatcher.enable_caching()
        finally:
            settings.CACHE_DIR = usual
        name = f"{function.__module__}.{function.__qualname__}"
        dispatcher._cache._cache_file = IndexDataCacheFile(str(cache), name, source_stamp=None)
    return dispatcher.compile(types)


def struct_of(context: Any, builder: Any, kind: Any, **fields: Any) -> Any:
    struct = cgutils.create_struct_proxy(kind)(context, builder)
    for name, value in fields.items():
        setattr(struct, name, value)
    return struct._getvalue()
