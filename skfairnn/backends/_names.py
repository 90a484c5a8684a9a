"""Check the ``backend`` parameter of an estimator, and create the backend it names."""

from typing import Any

from sklearn.base import clone

from .._metrics.base import Space
from .._utils.checks import is_one_of, require
from . import (
    BitSamplingLSH,
    BitScan,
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

#: The name "lsh" stands for the first of these that supports the metric.
_LSH_BACKENDS: tuple[type[Backend], ...] = (
    PStableLSH,
    SimHashLSH,
    MinHashLSH,
    BitSamplingLSH,
)
_OTHER_BACKENDS: tuple[type[Backend], ...] = (
    SphericalFilters,
    KDTree,
    Sieve,
    ByteCodes,
    InvertedIndex,
    BitScan,
    RotatedSketch,
    SignSketch,
    BruteForce,
)
BACKENDS = {backend.name: backend for backend in _LSH_BACKENDS + _OTHER_BACKENDS}


def check_backend(backend: Any) -> None:
    """Check that ``backend`` is a known name, or a backend with valid parameters."""
    if isinstance(backend, Backend):
        backend._check_parameters()
        return
    names = ["auto", "lsh", *BACKENDS]
    expected = f"one of {', '.join(map(repr, names))}, or a backend object"
    require(is_one_of(backend, names), "backend", backend, expected)


def names_approximate_backend(backend: Any) -> bool:
    """Return whether the parameter ``backend`` names one that can miss neighbors."""
    if isinstance(backend, Backend):
        return not backend._is_exact
    approximate_names = [name for name, cls in BACKENDS.items() if not cls._is_exact]
    return is_one_of(backend, ["lsh", *approximate_names])


def lsh_backend_for(space: Space) -> Backend | None:
    """Return a new built-in LSH backend for the metric, or None if there is none."""
    for backend_class in _LSH_BACKENDS:
        if backend_class._supports(space):
            return backend_class()
    return None


def make_backend(backend: str | Backend, space: Space) -> Backend:
    """Return a new, unfitted backend from a name other than "auto", or from an object.

    Raise ValueError if that backend does not support the metric and rows of ``space``.
    """
    name = backend.name if isinstance(backend, Backend) else backend
    if isinstance(backend, Backend):
        new_backend = clone(backend)
    elif backend == "lsh":
        new_backend = lsh_backend_for(space)
    else:
        new_backend = BACKENDS[backend]()
    if new_backend is not None and new_backend._supports(space):
        return new_backend

    suitable_names = ["auto"]
    for other_name, backend_class in BACKENDS.items():
        if backend_class._supports(space):
            suitable_names.append(other_name)
    kind_of_rows = "sparse" if space.is_sparse else "dense"
    if space.is_packed:
        kind_of_rows = "packed"
    raise ValueError(
        f"Backend {name!r} does not support metric {space.metric.name!r} on "
        f"{kind_of_rows} rows with {space.n_features:,} columns. Choose one of "
        f"{', '.join(map(repr, suitable_names))}."
    )
