"""Compile a subroutine only as far as LLVM's IR, and leave the rest to the kernel that calls it.

Numba would optimise each subroutine with all that it calls, and make machine code of it that
never runs. Over the step's many levels of calls, that adds up to many seconds.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, DefaultPassBuilder
from numba.core.untyped_passes import IRProcessing

from rtmatch.kernels.runtime.loops import PlainLoops, keep_loops_short


class _Library(JITCodeLibrary):
    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            keep_loops_short(function)
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> "_Library":
        """Numba asks for this to store a Python environment in the machine code. There is none."""
        return self

    def set_env(self, name: str, environment: Any) -> None:
        pass


class Deferring(Compiler):
    """A `pipeline_class` for functions that Python never calls."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)

    def define_pipelines(self) -> list[Any]:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(PlainLoops, IRProcessing)
        passes.finalize()
        return [passes]
