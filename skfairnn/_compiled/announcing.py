"""Tell the user when a pause is caused by numba compiling this package's code."""

import contextlib
from typing import Any

from numba.core import event


class _CompilationAnnouncer(event.Listener):
    """A listener to numba's compile events that prints one message at most."""

    def __init__(self) -> None:
        self._has_announced = False

    def on_start(self, compile_event: Any) -> None:
        """Print the message when the first function of this package starts to compile."""
        function = compile_event.data["dispatcher"].py_func
        is_in_package = function.__module__.startswith("skfairnn.")
        if is_in_package and not self._has_announced:
            self._has_announced = True
            print(
                "[skfairnn] Compiling, which takes some seconds. It is kept on disk.",
                flush=True,
            )

    def on_end(self, compile_event: Any) -> None:
        """Do nothing. numba requires every listener to have this method."""


def announce_compiling(verbose: bool) -> Any:
    """Return a context manager that prints one line if a kernel is compiled inside it.

    If ``verbose`` is false, the context manager does nothing.
    """
    if not verbose:
        return contextlib.nullcontext()
    return event.install_listener("numba:compile", _CompilationAnnouncer())
