"""From a ``backend`` argument to a backend."""

from typing import Any

from sklearn.base import clone

from .._metrics.base import Space
from .._utils.checks import is_one_of, require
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
        backend._check_parameters()
        return
    names = ["auto", "lsh", *BACKENDS]
    expected = f"one of {', '.join(map(repr, names))}, or a backend object"
    require(is_one_of(backend, names), "backend", backend, expected)


def lsh_backend_for(space: Space) -> Backend | None:
    """The built-in LSH family for the metric, if there is one."""
    return next((family() for family in _FAMILIES if family._supports(space)), None)


def make_backend(backend: str | Backend, space: Space) -> Backend:
    """A new backend, which suits the space."""
    if isinstance(backend, Backend):
        name, result = backend.name, clone(backend)
    else:
        name = backend
        result = lsh_backend_for(space) if backend == "lsh" else BACKENDS[backend]()
    if result is None or not result._supports(space):
        suitable = [
            "auto",
            *(key for key, kind in BACKENDS.items() if kind._supports(space)),
        ]
        raise ValueError(
            f"Backend {name!r} does not support metric {space.metric.name!r} on "
            f"{'sparse' if space.is_sparse else 'dense'} rows. Choose one of "
            f"{', '.join(map(repr, suitable))}."
        )
    return result
