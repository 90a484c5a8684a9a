"""Telling the user that a pause is the compiler's."""

import contextlib
from typing import Any

from numba.core import event


class _Announcer(event.Listener):
    def __init__(self) -> None:
        self._said = False

    def on_start(self, compiling: Any) -> None:
        ours = compiling.data["dispatcher"].py_func.__module__.startswith("skfairnn.")
        if ours and not self._said:
            self._said = True
            print(
                "[skfairnn] Compiling, which takes some seconds. It is kept on disk.",
                flush=True,
            )

    def on_end(self, compiling: Any) -> None:
        pass


def announce_compiling(verbose: bool) -> Any:
    """A context that prints one line if anything is compiled inside it."""
    if not verbose:
        return contextlib.nullcontext()
    return event.install_listener("numba:compile", _Announcer())
