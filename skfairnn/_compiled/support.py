"""The settings of numba that change how this package runs."""

from typing import Any, NoReturn

import numba

#: Whether NUMBA_DISABLE_JIT is set. Small data then still works.
IS_DISABLED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]
#: Whether the user has asked numba to check every index, with NUMBA_BOUNDSCHECK.
CHECKS_BOUNDS = bool(numba.config.BOUNDSCHECK)  # type: ignore[attr-defined]


def unavailable_kernel(*args: Any) -> NoReturn:
    """Stand in for a kernel, whose vector operations cannot run as Python."""
    raise RuntimeError(
        "This needs compiled code, but NUMBA_DISABLE_JIT is set. Unset it. Only the "
        "default settings on up to 2,048 rows work without compiling."
    )
