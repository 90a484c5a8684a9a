"""Compiled code on disk.

numba's own cache notices an edit only in a kernel's file, not in what it calls, so old
code would outlive an upgrade. Here each state of all the sources has its own folder.
"""

import contextlib
import hashlib
import os
import pickle
import secrets
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import serialize

from .support import CHECKS_BOUNDS, internal

_PACKAGE = Path(__file__).parent.parent
_PREFIX = "skfairnn-"


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


# Read at import: after an upgrade, a running process must not file its code as the new.
_SOURCES = [
    hashlib.sha256(path.read_bytes()).digest()
    for path in sorted(_PACKAGE.rglob("*.py"))
    if path.is_file()
]
_FOLDER = _PREFIX + _digest(_SOURCES)


def _clear_stale(parent: Path) -> None:
    """Remove the code of other sources, also where numba's own cache would keep it."""
    for folder in {parent, *_PACKAGE.rglob("__pycache__")}:
        for path in folder.glob("*.nb[ic]"):
            with contextlib.suppress(OSError):
                path.unlink()
        for path in folder.glob(f"{_PREFIX}*"):
            if path.name != _FOLDER:
                shutil.rmtree(path, ignore_errors=True)


class _Files:
    """One file for each signature. With no index, processes cannot garble each other."""

    def __init__(self, parent: str, name: str) -> None:
        self._folder, self._name = Path(parent) / _FOLDER, name

    def _path(self, key: Any) -> Path:
        digest = _digest(
            key, numba.__version__, sys.implementation.cache_tag, CHECKS_BOUNDS
        )
        return self._folder / f"{self._name}-{digest}"

    def load(self, key: Any) -> Any:
        try:
            return pickle.loads(self._path(key).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None

    def save(self, key: Any, code: Any) -> None:
        if not self._folder.exists():
            _clear_stale(self._folder.parent)
            self._folder.mkdir(exist_ok=True)
        draft = self._folder / secrets.token_hex(8)
        try:
            draft.write_bytes(serialize.dumps(code))
            os.replace(draft, self._path(key))
        finally:
            draft.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}-*"):
            path.unlink(missing_ok=True)


_FunctionCache: Any = internal("caching", "FunctionCache")


class _Cache(_FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        module = function.__module__.rpartition(".")[2]
        self._cache_file: Any = _Files(self.cache_path, f"{module}.{function.__name__}")

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk costs only the next compilation
            super().save_overload(sig, data)


def keep_on_disk(dispatcher: Any) -> None:
    """Cache a compiled function, if there are sources to go by and a folder to write."""
    if _SOURCES:
        with contextlib.suppress(RuntimeError):  # numba found no writable folder
            dispatcher._cache = _Cache(dispatcher.py_func)
