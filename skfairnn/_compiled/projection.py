"""Matrix products whose result for a row does not depend on the rest of its batch.

BLAS picks its order of summation by the shape of the batch, which would let a query
change bucket, and so prediction, with its company. Here the order is fixed.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from .._utils.arrays import ceil_div
from .._utils.records import saved_as
from .._utils.typing import Array, Matrix
from . import simd
from .jit import helper, inline, kernel, read_only
from .terms import MISMATCHES, PRODUCTS, accumulate_diff

#: Rows to take at once: enough to reuse a panel, few enough to stay in the cache.
CHUNK_ROWS = 48


def as_panels(matrix: Array, dtype: Any) -> Array:
    """Cut a matrix into strips one vector wide, padding the last with zeros."""
    lanes = simd.VECTOR_BYTES // np.dtype(dtype).itemsize
    height, width = matrix.shape
    n_whole = width // lanes
    panels = simd.aligned_zeros((ceil_div(width, lanes), height, lanes), dtype)
    strips = matrix[:, : n_whole * lanes].reshape(height, n_whole, lanes)
    panels[:n_whole] = strips.swapaxes(0, 1)
    panels[n_whole:, :, : width % lanes] = matrix[:, n_whole * lanes :]
    return panels


@inline
def _add(term: int, value: float, columns: Any, total: Any, dtype: Any) -> Any:
    values = simd.broadcast(value, dtype)
    if term == PRODUCTS:
        return simd.multiply_add(values, columns, total)
    if term == MISMATCHES:
        return simd.add(total, simd.not_equal(values, columns))
    return accumulate_diff(term, total, simd.subtract(values, columns))


@helper
def multiply_panel(term: int, rows: Array, panel: Array, out: Array, column: int) -> None:
    """Write ``rows @ panel`` to ``out`` from ``column`` on.

    Unless ``term`` is PRODUCTS, sum those terms in place of products.
    """
    dtype, last = panel.dtype, len(rows) - 1
    for i in range(0, len(rows), 6):  # six sums in flight fit every register file
        j, k, m = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        n, p = min(i + 4, last), min(i + 5, last)
        a = b = c = d = e = f = simd.broadcast(0.0, dtype)
        for t in range(len(panel)):
            columns = simd.load(panel, t * panel.shape[1], dtype)
            a = _add(term, rows[i][t], columns, a, dtype)
            b = _add(term, rows[j][t], columns, b, dtype)
            c = _add(term, rows[k][t], columns, c, dtype)
            d = _add(term, rows[m][t], columns, d, dtype)
            e = _add(term, rows[n][t], columns, e, dtype)
            f = _add(term, rows[p][t], columns, f, dtype)
        for row, total in ((i, a), (j, b), (k, c), (m, d), (n, e), (p, f)):
            simd.store(out, row * out.shape[1] + column, total)


@kernel
def _project(X: Array, panels: Array, out: Array) -> None:
    for start in range(0, len(X), CHUNK_ROWS):
        rows, products = X[start : start + CHUNK_ROWS], out[start : start + CHUNK_ROWS]
        for j in range(len(panels)):
            multiply_panel(PRODUCTS, rows, panels[j], products, j * panels.shape[2])


@saved_as(weights="weights", n_outputs="n_outputs")
@dataclass(frozen=True)
class Projection:
    """Multiplies dense rows, or sparse ones, by a fixed matrix."""

    weights: Array
    n_outputs: int

    @classmethod
    def from_matrix(cls, matrix: Array, dtype: Any, is_sparse: bool) -> Self:
        # SciPy's product already takes one row at a time.
        layout = np.ascontiguousarray if is_sparse else as_panels
        return cls(layout(matrix, dtype), matrix.shape[1])

    def in_float32(self) -> "Projection":
        """The same, for dense rows."""
        matrix = np.hstack(list(self.weights))[:, : self.n_outputs]
        return Projection.from_matrix(matrix, np.float32, False)

    def __call__(self, X: Matrix) -> Array:
        dtype = self.weights.dtype
        if sparse.issparse(X):
            return X.astype(dtype) @ self.weights
        out = np.empty((len(X), len(self.weights) * self.weights.shape[2]), dtype)
        _project(read_only(np.ascontiguousarray(X, dtype)), read_only(self.weights), out)
        return out[:, : self.n_outputs]
