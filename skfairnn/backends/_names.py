"""From a ``backend`` argument to a backend."""

from typing import Any

from sklearn.base import clone

from .._metrics.base import Space
from .._utils.checks import is_among, require
from . import (
    BitSamplingLSH,
    BruteForce,
    ByteCodes,
    InvertedIndex,
    KDTree,
    MinHashLSH,
    PStableLSH,
    RotatedSketch,
    Sieve,
    SignSketch,
    SimHashLSH,
    SphericalFilters,
)
from ._base import Backend

_FAMILIES: tuple[type[Backend], ...] = PStableLSH, SimHashLSH, MinHashLSH, BitSamplingLSH
_OTHERS: tuple[type[Backend], ...] = (
    SphericalFilters,
    KDTree,
    Sieve,
    ByteCodes,
    InvertedIndex,
    RotatedSketch,
    SignSketch,
    BruteForce,
)
BACKENDS = {backend.name: backend for backend in _FAMILIES + _OTHERS}


def check_backend(backend: Any) -> None:
    if isinstance(backend, Backend):
        backend._check()
        return
    names = ["auto", "lsh", *BACKENDS]
    expected = f"one of {', '.join(map(repr, names))}, or a backend object"
    require(is_among(backend, names), "backend", backend, expected)


def family_for(space: Space) -> Backend | None:
    """The built-in LSH family for the metric, if there is one."""
    return next((family() for family in _FAMILIES if family._suits(space)), None)


def as_backend(backend: str | Backend, space: Space) -> Backend:
    """A new backend, which suits the space."""
    if isinstance(backend, Backend):
        name, result = backend.name, clone(backend)
    else:
        name = backend
        result = family_for(space) if backend == "lsh" else BACKENDS[backend]()
    if result is None or not result._suits(space):
        suitable = [
            "auto",
            *(key for key, kind in BACKENDS.items() if kind._suits(space)),
        ]
        raise ValueError(
            f"Backend {name!r} does not support metric {space.metric.name!r} on "
            f"{'sparse' if space.is_sparse else 'dense'} rows. Choose one of "
            f"{', '.join(map(repr, suitable))}."
        )
    return result
