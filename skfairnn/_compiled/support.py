"""Check whether the installed numba can compile this package.

If it cannot, the package can still be imported, because small data needs no compiled
code. The error is raised only when a kernel is called.
"""

import importlib
from typing import Any, NoReturn

import numba

#: The undocumented names that this package needs, for each module of ``numba.core``.
_REQUIRED_INTERNALS = {
    "caching": ["FunctionCache", "CompileResultCacheImpl", "_CacheLocator"],
    "compiler": ["Compiler", "Flags", "compile_extra"],
    "datamodel": ["ArgPacker", "default_manager"],
    "registry": ["cpu_target"],
    "serialize": ["dumps"],
}


def numba_internal(module_name: str, name: str) -> Any:
    """Return ``numba.core.<module_name>.<name>``, or ``object`` if that name is missing.

    A class can still inherit from ``object``, so a missing name does not break imports.
    """
    module = importlib.import_module(f"numba.core.{module_name}")
    return getattr(module, name, object)


def _find_compiler_problem() -> str | None:
    """Return why nothing can be compiled and how to fix it, or None if all is well."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return "NUMBA_DISABLE_JIT is set. Unset it."
    for module_name, names in _REQUIRED_INTERNALS.items():
        for name in names:
            if numba_internal(module_name, name) is object:
                return (
                    f"numba {numba.__version__} has no {module_name}.{name}. Install a "
                    "numba that this release of skfairnn asks for, or upgrade skfairnn."
                )
    return None


#: A message that says why nothing can be compiled, or None if numba can compile.
COMPILER_PROBLEM = _find_compiler_problem()
#: Whether the user has asked numba to check every index, with NUMBA_BOUNDSCHECK.
CHECKS_BOUNDS = bool(numba.config.BOUNDSCHECK)  # type: ignore[attr-defined]


def unavailable_kernel(*args: Any) -> NoReturn:
    """Raise an error that states the `COMPILER_PROBLEM`, whatever the arguments.

    If there is such a problem, this stands in for every kernel (compiled function).
    """
    raise RuntimeError(
        f"This needs compiled code, but {COMPILER_PROBLEM} Only the default settings on "
        "up to 2,048 rows work without compiling."
    )
