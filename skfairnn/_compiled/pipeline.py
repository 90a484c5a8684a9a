"""A faster way through numba's compiler, for the restricted code of this package.

numba optimizes every function that a kernel calls and makes machine code for it, only to
inline it into the kernel and do that work again. Here a helper is only translated to
LLVM's instructions. A kernel is then optimized once, with all its helpers in it.

In numba's terms, a pipeline is the list of passes that compile a function, a library
holds the resulting LLVM code, and a data model says how a type is represented in LLVM.
"""

import functools
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import compiler, datamodel
from numba.core.registry import cpu_target

from .announcing import announce_compiling
from .support import CHECKS_BOUNDS

#: numba's passes for closures, array expressions and other things that kernels lack.
_SKIPPED_PASSES = ("inline_closure_likes", "nopython_rewrites")


class _SingleArgumentModel:
    """A data model that passes a named tuple to a function as one argument.

    numba's own model passes every part of every field separately, which can make
    hundreds of arguments.
    """

    def __init__(self, default_model: Any) -> None:
        self._default_model = default_model

    def get_argument_type(self) -> Any:
        return self._default_model.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    def from_argument(self, builder: Any, value: Any) -> Any:
        return value


class _ArgumentModels:
    """A replacement for numba's registry of data models, used only to pass arguments."""

    @staticmethod
    def lookup(numba_type: Any) -> Any:
        default_model = datamodel.default_manager.lookup(numba_type)
        if isinstance(numba_type, types.BaseNamedTuple):
            return _SingleArgumentModel(default_model)
        return default_model


def _do_nothing(*args: Any) -> None:
    """Take the place of a step of numba's compiler that is skipped."""


def _create_library(target_context: Any, is_helper: bool) -> Any:
    """Return a library for the code of one function, which skips all repeated work.

    The work is skipped by replacing private methods of numba's library object.
    """
    library = target_context.codegen().create_library("skfairnn")
    # Single functions are not optimized. Only a kernel's complete module is.
    library._optimize_functions = _do_nothing
    if is_helper:
        # A helper needs no machine code of its own. It is only linked into kernels.
        def mark_finalized() -> None:
            library._finalized = True

        library._optimize_final_module = _do_nothing
        library._finalize_final_module = mark_finalized
    else:
        library.enable_object_caching()  # keeps the machine code for the disk cache
    return library


class ShortPipeline(compiler.Compiler):
    """numba's compiler for one function, without the steps that kernels do not need.

    It changes only its own library and its own copy of numba's target context, so other
    users of numba in the same process are not affected.
    """

    def __init__(self, *args: Any) -> None:
        announce_compiling()
        super().__init__(*args)
        state = self.state
        # The "arg packer" decides how values are passed to functions.
        get_arg_packer = functools.partial(datamodel.ArgPacker, _ArgumentModels)
        state.targetctx = state.targetctx.subtarget(get_arg_packer=get_arg_packer)
        is_helper = state.flags.no_compile  # set by `compile_helper`
        state.library = _create_library(state.targetctx, is_helper)

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes[:] = [
            (compiler_pass, description)
            for compiler_pass, description in pipeline.passes
            if compiler_pass.name() not in _SKIPPED_PASSES
        ]
        return [pipeline]


@functools.cache
def compile_helper(
    function: Callable[..., Any], arg_types: tuple[Any, ...], *, force_inline: bool
) -> Any:
    """Translate a function to LLVM code that kernels can call, for these numba types.

    Return numba's ``CompileResult``, which has the ``signature`` and the ``library``.
    """
    flags: Any = compiler.Flags()
    # Make no machine code, and no entry points for callers in Python or C.
    flags.no_compile = True
    flags.no_cpython_wrapper = True
    flags.no_cfunc_wrapper = True
    # As in a kernel, references are not counted and division by zero does not raise.
    flags.nrt = False
    flags.error_model = "numpy"
    flags.forceinline = force_inline
    # As under `numba.njit`, each assignment to a variable gets its own type.
    flags.enable_ssa = True
    return compiler.compile_extra(
        typingctx=cpu_target.typing_context,
        targetctx=cpu_target.target_context,
        func=function,
        args=arg_types,
        return_type=None,
        flags=flags,
        locals={},
        pipeline_class=ShortPipeline,
    )


def emit_call_with_status(context: Any, builder: Any, compiled: Any, args: Any) -> Any:
    """Emit a call to a function from `compile_helper`, and return ``(status, result)``.

    ``status.is_error`` tells at run time whether the function raised an exception.
    """
    context.add_linking_libs([compiled.library])
    return context.call_internal_no_propagate(
        builder, compiled.fndesc, compiled.signature, args
    )


def emit_helper_call(context: Any, builder: Any, compiled: Any, args: Any) -> Any:
    """Emit a call to a function from `compile_helper`, and return its result.

    A helper can raise an exception only if numba checks bounds. So only then is code
    emitted that passes the exception on to the caller.
    """
    status, result = emit_call_with_status(context, builder, compiled, args)
    if CHECKS_BOUNDS:
        with builder.if_then(status.is_error):
            context.call_conv.return_status_propagate(builder, status)
    return result
