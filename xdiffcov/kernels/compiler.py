"""numba's compiler, less the work that plain loops over arrays do not need."""

from typing import Any

from numba import types
from numba.core import codegen, compiler
from numba.core.compiler_machinery import AnalysisPass, register_pass
from numba.core.typed_passes import NopythonTypeInference

# These serve closures, comprehensions, `with`, literals and fused array expressions.
_UNUSED = {
    "FindLiterallyCalls",
    "InlineClosureLikes",
    "LiteralPropagationSubPipelinePass",
    "LiteralUnroll",
    "MakeFunctionToJitFunction",
    "NopythonRewrites",
    "WithLifting",
}


class Compiler(compiler.Compiler):
    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [each for each in pipeline.passes if each[0].__name__ not in _UNUSED]
        pipeline.add_pass_after(_Borrowing, NopythonTypeInference)
        pipeline.finalize()
        return [pipeline]


@register_pass(mutates_CFG=False, analysis_only=True)
class _Borrowing(AnalysisPass):
    """Counts no references in a function whose arrays are all its caller's."""

    _name = "xdiffcov_borrowing"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        calls = [call for call in state.calltypes.values() if call and not _picks(call)]
        made = state.return_type, *(call.return_type for call in calls)
        if not any(state.targetctx.data_model_manager[t].contains_nrt_meminfo() for t in made):
            state.targetctx = state.targetctx.subtarget(enable_nrt=False)
            state.library = _Library(state.targetctx.codegen(), state.func_id.func_qualname)
            state.library.enable_object_caching()
        return False


def _picks(call: Any) -> bool:
    """Whether a call only takes an item from a tuple."""
    given = call.args[0] if call.args else None
    return isinstance(given, types.BaseTuple) and call.return_type in tuple(given)


class _Library(codegen.JITCodeLibrary):
    """Optimizes a module once. numba's earlier round serves to cancel counts of references."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
