"""Stored rows with their metric."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from .distances import METRIC_CODES, Csr, DensePairs, SparsePairs
from .search import Balls
from .typing import Array, Matrix

NOTHING_EXCLUDED = np.empty(0, bool)


@dataclass(frozen=True)
class Metric:
    """A distance. ``algorithm`` and ``leaf_size`` matter only if it is not compiled."""

    name: Any  # a string, a callable or a DistanceMetric
    params: dict[str, Any] = field(default_factory=dict)
    algorithm: str = "auto"
    leaf_size: int = 30

    @property
    def compiled(self) -> bool:
        return (
            isinstance(self.name, str) and self.name in METRIC_CODES and not self.params
        )

    @property
    def calls_python(self) -> bool:
        return callable(self.name) or type(self.name).__name__.startswith("PyFunc")


def as_csr(X: Matrix, keep_zeros: bool = False) -> Matrix:
    """A sorted float64 CSR matrix with 64-bit indices. ``X`` itself is not changed."""
    if sparse.issparse(X) and X.format == "csr" and X.has_canonical_format:
        X = sparse.csr_matrix(X, dtype=np.float64, copy=not (keep_zeros or X.data.all()))
    else:
        entries = sparse.coo_matrix(X)
        # Repeated entries add up: as floats, lest integers wrap, but True stays True.
        data = entries.data.astype(bool if X.dtype == bool else np.float64)
        X = sparse.csr_matrix((data, (entries.row, entries.col)), X.shape).astype(
            np.float64
        )
    if not (keep_zeros or X.data.all()):
        X.eliminate_zeros()
    X.data = np.ascontiguousarray(X.data)
    X.indptr = np.ascontiguousarray(X.indptr, np.int64)
    X.indices = np.ascontiguousarray(X.indices, np.int64)
    return X


def flat(X: Matrix) -> Csr:
    """The arrays of a matrix from `as_csr`."""
    return Csr(X.indptr, X.indices, X.data)


def stack(blocks: Sequence[Matrix]) -> Matrix:
    """Join blocks of rows that are all dense or all sparse."""
    if len(blocks) == 1:
        return blocks[0]
    if sparse.issparse(blocks[0]):
        return as_csr(sparse.vstack(blocks, format="csr"), keep_zeros=True)
    return np.concatenate(blocks)


def nbytes(X: Matrix) -> int:
    return sum(array.nbytes for array in flat(X)) if sparse.issparse(X) else X.nbytes


class Space:
    """Rows under a compiled metric. Dense rows are referenced, not copied."""

    def __init__(self, X: Matrix, metric: Metric) -> None:
        self.metric = metric
        self.is_sparse = sparse.issparse(X) or (
            metric.compiled and metric.name == "jaccard"
        )
        self.X = self.convert(X)

    @property
    def n_rows(self) -> int:
        return self.X.shape[0]

    @property
    def row_size(self) -> float:
        """The mean number of values stored for a row."""
        return self.X.nnz / self.n_rows if self.is_sparse else self.X.shape[1]

    @property
    def distance_cost(self) -> float:
        """Roughly the nanoseconds it takes to fetch a random row and measure it."""
        if self.is_sparse:
            return 100 + 8 * self.row_size
        return 60 + 0.12 * self.row_size * self.X.itemsize

    def block_size(self, X: Matrix, radius: Array | float) -> int:
        """How many of these queries to take at once, to bound memory and time."""
        return max(1, min(2**28 // self.n_rows, self.rows_within(2**22), 256))

    def rows_within(self, n_values: int) -> int:
        """How many rows hold about that many values."""
        return max(1, int(n_values / max(self.row_size, 16)))

    def convert(self, X: Matrix) -> Matrix:
        """Bring other rows to the layout of the stored ones."""
        if not self.is_sparse:
            return X.toarray() if sparse.issparse(X) else X
        X = as_csr(X, keep_zeros=self.metric.name == "precomputed")
        if self.metric.name == "jaccard":
            X.data = np.ones_like(X.data)
        return X

    def take(self, rows: Array | slice) -> Matrix:
        return self.convert(self.X[rows])

    def reach(self, X: Matrix, size: int) -> Array:
        """For each query, a radius known to hold ``size`` rows."""
        return np.full(X.shape[0], np.inf)

    def balls(
        self,
        X: Matrix,
        radius: Array | float,
        skip: Array | int = -1,
        excluded: Array = NOTHING_EXCLUDED,
    ) -> Balls:
        """The balls around the converted queries ``X``."""
        radius = np.full(X.shape[0], radius, np.float64)
        skip = np.full(X.shape[0], skip, np.int64)
        return Balls(self._pairs(X, radius), radius, skip, excluded)

    def _pairs(self, X: Matrix, radius: Array) -> DensePairs | SparsePairs:
        code = METRIC_CODES[str(self.metric.name)]
        if self.is_sparse:
            return SparsePairs(code, flat(self.X), flat(X), X.shape[1])
        return DensePairs(code, self.X, np.ascontiguousarray(X, np.float64))
