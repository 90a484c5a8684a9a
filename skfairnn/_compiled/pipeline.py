"""A shorter way through numba's compiler, for code as plain as ours.

numba optimizes every function that a kernel calls, and makes machine code for it, only to
inline it and start again. Here a kernel is optimized once, with all its helpers in it.
"""

import functools
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import compiler, datamodel
from numba.core.registry import cpu_target

from .support import CHECKS_BOUNDS, internal

#: Passes for closures, array expressions and other things that kernels do not have.
_UNUSED = "inline_closure_likes", "nopython_rewrites"


class _Whole:
    """Passes a named tuple as one argument. numba would spell out hundreds."""

    def __init__(self, model: Any) -> None:
        self.get_argument_type = model.get_value_type
        self.as_argument = self.from_argument = lambda builder, value: value


class _Models:
    @staticmethod
    def lookup(kind: Any) -> Any:
        model = datamodel.default_manager.lookup(kind)
        return _Whole(model) if isinstance(kind, types.BaseNamedTuple) else model


def _skip(*arguments: Any) -> None:
    pass


_Compiler: Any = internal("compiler", "Compiler")


class Pipeline(_Compiler):
    """It changes only its own library and its own copy of the context."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        state = self.state
        packer = functools.partial(datamodel.ArgPacker, _Models)
        state.targetctx = state.targetctx.subtarget(get_arg_packer=packer)
        state.library = library = state.targetctx.codegen().create_library("skfairnn")
        library._optimize_functions = _skip
        if state.flags.no_compile:  # a helper
            library._optimize_final_module = _skip
            library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        else:
            library.enable_object_caching()

    def define_pipelines(self) -> Any:
        (passes,) = super().define_pipelines()
        passes.passes[:] = [
            step for step in passes.passes if step[0].name() not in _UNUSED
        ]
        return [passes]


@functools.cache
def compile_helper(
    function: Callable[..., Any], kinds: tuple[Any, ...], inline: bool
) -> Any:
    flags: Any = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.error_model, flags.forceinline = False, "numpy", inline
    flags.enable_ssa = True
    contexts = cpu_target.typing_context, cpu_target.target_context
    return compiler.compile_extra(
        *contexts, function, kinds, None, flags, {}, pipeline_class=Pipeline
    )


def try_helper(context: Any, builder: Any, compiled: Any, arguments: Any) -> Any:
    """The status of the call, and its result."""
    context.add_linking_libs([compiled.library])
    call = context.call_internal_no_propagate
    return call(builder, compiled.fndesc, compiled.signature, arguments)


def call_helper(context: Any, builder: Any, compiled: Any, arguments: Any) -> Any:
    """Helpers raise only under a check of bounds, so only then is that looked for."""
    status, result = try_helper(context, builder, compiled, arguments)
    if CHECKS_BOUNDS:
        with builder.if_then(status.is_error):
            context.call_conv.return_status_propagate(builder, status)
    return result
