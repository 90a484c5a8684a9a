"""Whether this numba can compile the package. Small data needs no compiler."""

import importlib
from collections.abc import Callable
from typing import Any

import numba

#: What the package uses of numba beyond its documented interface.
_INTERNALS = {
    "caching": ["FunctionCache"],
    "compiler": ["Compiler", "Flags", "compile_extra"],
    "datamodel": ["ArgPacker", "default_manager"],
    "serialize": ["dumps"],
}


def internal(module: str, name: str) -> Any:
    """Part of ``numba.core``; ``object`` if it is gone, so that imports still work."""
    return getattr(importlib.import_module(f"numba.core.{module}"), name, object)


def _obstacle() -> str | None:
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return "NUMBA_DISABLE_JIT is set. Unset it."
    for module, names in _INTERNALS.items():
        for name in names:
            if internal(module, name) is object:
                return (
                    f"numba {numba.__version__} has no {module}.{name}. Install a numba "
                    "that this release of skfairnn asks for, or upgrade skfairnn."
                )
    return None


#: Why nothing can be compiled, and the remedy; None if all is well.
OBSTACLE = _obstacle()
#: Whether the user has asked numba to check every index.
CHECKS_BOUNDS = bool(numba.config.BOUNDSCHECK)  # type: ignore[attr-defined]


def refusal() -> Callable[..., Any]:
    """What stands in for a kernel that cannot be compiled."""

    def refuse(*arguments: Any) -> None:
        raise RuntimeError(
            "This needs compiled code: skfairnn does without only at default settings, "
            f"on up to 2,048 rows. But {OBSTACLE}"
        )

    return refuse
