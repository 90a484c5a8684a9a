"""Keep compiled code on disk, so that later processes need not compile it again.

numba's own cache notices an edit to a kernel's file, but not to the files that the kernel
calls into. Outdated code would therefore survive an upgrade. Here the cache folder is
named after a hash of all the package's source files, so any edit starts a new folder.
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
from numba.core import caching, serialize

from .support import CHECKS_BOUNDS

_PACKAGE_FOLDER = Path(__file__).parent.parent
_FOLDER_PREFIX = "skfairnn-"


def _short_hash(*values: object) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()[:16]


#: The hash of each source file. They are read at import: if the package is upgraded while
#: a process runs, that process must not save its old code in the new version's folder.
_SOURCE_HASHES = [
    hashlib.sha256(path.read_bytes()).digest()
    for path in sorted(_PACKAGE_FOLDER.rglob("*.py"))
    if path.is_file()
]
#: This identifies the sources. It is None if the package was installed without them.
SOURCE_STAMP = _short_hash(_SOURCE_HASHES) if _SOURCE_HASHES else None
_FOLDER_NAME = f"{_FOLDER_PREFIX}{SOURCE_STAMP}"


def _remove_outdated_code(parent: Path) -> None:
    """Delete the code that was compiled from other versions of the sources."""
    for path in parent.glob(f"{_FOLDER_PREFIX}*"):
        if path.name != _FOLDER_NAME:
            shutil.rmtree(path, ignore_errors=True)


class _KernelFiles:
    """The cached code of one kernel, with one file for each set of argument types.

    numba calls `load`, `save` and `flush`. Its ``key`` identifies the argument types and
    the processor. Unlike in numba's own storage, there is no shared index file that
    concurrent processes could corrupt. ``other_parents`` are folders that are only read.
    """

    def __init__(self, parent: str, kernel_name: str, *other_parents: str) -> None:
        self._folder = Path(parent) / _FOLDER_NAME
        self._parents = (parent, *other_parents)
        self._kernel_name = kernel_name

    def _path_for(self, key: Any) -> Path:
        # The flags tell a free-threaded build from the ordinary one. Windows lacks them.
        python_version = (sys.implementation.cache_tag, getattr(sys, "abiflags", ""))
        variant = _short_hash(key, numba.__version__, python_version, CHECKS_BOUNDS)
        return self._folder / f"{self._kernel_name}-{variant}"

    def load(self, key: Any) -> Any:
        """Return the code saved under ``key``; None if its file is missing or damaged."""
        file_name = self._path_for(key).name
        for parent in self._parents:
            with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
                return pickle.loads(Path(parent, _FOLDER_NAME, file_name).read_bytes())
        return None

    def save(self, key: Any, code: Any) -> None:
        """Save compiled code under ``key``. The first save also deletes outdated code."""
        if not self._folder.exists():
            _remove_outdated_code(self._folder.parent)
            self._folder.mkdir(exist_ok=True)
        # Write and then rename, so that no other process can read half a file.
        temporary_path = self._folder / secrets.token_hex(8)
        try:
            temporary_path.write_bytes(serialize.dumps(code))
            os.replace(temporary_path, self._path_for(key))
        finally:
            temporary_path.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._kernel_name}-*"):
            path.unlink(missing_ok=True)


def _preferred_folder(source_file: str) -> str:
    """Return the folder that numba would choose for a source file, if it could write."""
    configured = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    if configured:
        subfolder = caching._CacheLocator.get_suitable_cache_subpath(source_file)
        return os.path.join(configured, subfolder)
    return os.path.join(os.path.dirname(source_file), "__pycache__")


class _ReadOnlyLocator(caching._CacheLocator):
    """The last resort among numba's locators, which all insist on a writable folder."""

    def __init__(self, source_file: str) -> None:
        self._source_file = source_file

    @classmethod
    def from_function(cls, function: Any, source_file: str) -> "_ReadOnlyLocator":
        return cls(source_file)

    def get_cache_path(self) -> str:
        return _preferred_folder(self._source_file)

    def get_source_stamp(self) -> str | None:
        return SOURCE_STAMP

    def get_disambiguator(self) -> str:
        return ""


class _CacheImpl(caching.CompileResultCacheImpl):
    _locator_classes: Any = [*caching.CacheImpl._locator_classes, _ReadOnlyLocator]  # noqa: RUF012


class _KernelCache(caching.FunctionCache):
    """numba's cache for one function, with its storage replaced by `_KernelFiles`."""

    _impl_class = _CacheImpl

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        module_name = function.__module__.split(".")[-1]
        kernel_name = f"{module_name}.{function.__name__}"
        # Another user may have compiled into a folder that this one cannot write.
        preferred = _preferred_folder(function.__code__.co_filename)
        # numba's base class chooses `cache_path`, and stores through `_cache_file`.
        self._cache_file: Any = _KernelFiles(self.cache_path, kernel_name, preferred)

    def save_overload(self, sig: Any, data: Any) -> None:
        # A full disk must not fail the call. The next process only compiles again.
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)


def enable_disk_cache(dispatcher: Any) -> None:
    """Make a function that `numba.njit` returned keep its compiled code on disk.

    Do nothing if the package has no source files to hash.
    """
    if _SOURCE_HASHES:
        with contextlib.suppress(
            RuntimeError
        ):  # The user's own locators found no folder.
            dispatcher._cache = _KernelCache(dispatcher.py_func)
