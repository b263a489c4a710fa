"""Private parts of Numba that shorten compilation. Each is used only where this version of Numba still has it."""

from contextlib import suppress
from functools import cache
from typing import Any

import llvmlite.binding
import numba

# Kernels allocate nothing and hold no array expressions, so they need neither reference counting nor rewriting.
_KERNEL_OPTIONS = {"no_cfunc_wrapper": True, "_nrt": False, "no_rewrites": True}


def kernel_options() -> dict[str, Any]:
    """Give the private options of `numba.njit` for a kernel."""
    return _known(_KERNEL_OPTIONS)


def inner_options() -> dict[str, Any]:
    """Give those for a function that only kernels call."""
    options = _known(_KERNEL_OPTIONS | {"no_cpython_wrapper": True})
    with suppress(Exception):
        options["pipeline_class"] = _inner_compiler()
    return options


def _known(options: dict[str, Any]) -> dict[str, Any]:
    try:
        return {name: value for name, value in options.items() if hasattr(numba.core.cpu.CPUTargetOptions, name)}
    except AttributeError:
        return {}


@cache
def _inner_compiler() -> type:
    """Make the compiler of a function that is only linked into kernels, and is optimised and made machine code there.

    Numba would do both at every level of calls, which takes a quarter of the compilation.
    """

    class Library(numba.core.codegen.JITCodeLibrary):
        _final_module: Any

        def _optimize_functions(self, module: Any) -> None:
            module.data_layout = self._final_module.data_layout

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            # Numba writes to a global variable of each function, so those must exist.
            whole = self._final_module
            variables = [str(variable) for variable in whole.global_variables if variable.linkage.name == "common"]
            self._final_module = llvmlite.binding.parse_assembly("\n".join(variables))
            super()._finalize_final_module()
            self._final_module = whole

    class Deferring(numba.core.compiler.Compiler):
        def define_pipelines(self) -> Any:
            if self.defers():
                self.state.library = Library(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
            return super().define_pipelines()

        def defers(self) -> bool:
            return True

    class Checked(Deferring):
        def defers(self) -> bool:
            return _works(Deferring)

    return Checked


@cache
def _works(compiler: type) -> bool:
    """Try a compiler on a tiny function, since a name that has changed within Numba only shows when it compiles."""
    try:
        successor = numba.njit(pipeline_class=compiler, **_known({"no_cpython_wrapper": True}))(lambda x: x + 1)
        return numba.njit(lambda x: successor(x))(1) == 2
    except Exception:
        return False
