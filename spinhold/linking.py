"""Compiles a kernel that another kernel calls no further than it must.

numba optimises each function with all that it calls, and makes machine code of it. In a deep tree of calls
that is done over again at every level, and takes many minutes. So a callee is only translated, and the kernel
that Python calls is optimised once, as a whole.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Unfinished(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class CalleeCompiler(Compiler):
    """For numba's `pipeline_class`."""

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.flags = state.flags.copy()
        state.flags.no_compile = True
        state.library = _Unfinished(state.targetctx.codegen(), function.__qualname__)
        result = (
            super().compile_extra(function)._replace(entry_point=object())
        )  # only a key, as none is called
        state.targetctx.insert_user_function(result.entry_point, result.fndesc, [result.library])
        return result
