"""Matrix products whose result for a row does not depend on the other rows of its batch.

BLAS chooses its order of summation by the shape of the batch. The rounding could then
move a query to another hash bucket, and change its prediction, depending on which other
queries come with it. Here the order of summation is fixed.

The right-hand matrix is stored as panels: strips of adjacent columns, each as wide as
one vector (64 bytes). One row of a panel is then read with a single vector load.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from .._utils.arrays import ceil_div
from .._utils.typing import Array, Matrix
from . import simd
from .jit import helper, inline, kernel, read_only
from .terms import MISMATCHES, PRODUCTS, accumulate_diff

#: The number of rows to multiply by each panel in turn. They are enough to reuse the
#: panel, and few enough to stay in the cache.
CHUNK_ROWS = 48
#: `multiply_panel` is written out for this many rows at a time. Six running sums fit in
#: the vector registers of every processor.
_ROWS_PER_STEP = 6


def as_panels(matrix: Array, dtype: Any) -> Array:
    """Cut a matrix into panels, of shape (n_panels, n_rows, panel_width).

    The last panel is padded with columns of zeros.
    """
    panel_width = simd.VECTOR_BYTES // np.dtype(dtype).itemsize
    n_rows, n_columns = matrix.shape
    n_panels = ceil_div(n_columns, panel_width)
    panels = simd.aligned_zeros((n_panels, n_rows, panel_width), dtype)

    n_full_panels, n_leftover_columns = divmod(n_columns, panel_width)
    leftover_start = n_full_panels * panel_width
    strips = matrix[:, :leftover_start].reshape(n_rows, n_full_panels, panel_width)
    panels[:n_full_panels] = strips.swapaxes(0, 1)
    # If no columns are left over, both sides of this assignment are empty.
    panels[n_full_panels:, :, :n_leftover_columns] = matrix[:, leftover_start:]
    return panels


@inline
def _add_term(sum_kind: int, value: float, panel_row: Any, sums: Any, dtype: Any) -> Any:
    """Return ``sums`` plus the terms of one feature, for one row and a whole panel."""
    values = simd.broadcast(value, dtype)
    if sum_kind == PRODUCTS:
        return simd.multiply_add(values, panel_row, sums)
    if sum_kind == MISMATCHES:
        mismatches = simd.not_equal(values, panel_row)
        return simd.add(sums, mismatches)
    differences = simd.subtract(values, panel_row)
    return accumulate_diff(sum_kind, sums, differences)


@helper
def multiply_panel(
    sum_kind: int, rows: Array, panel: Array, out: Array, first_column: int
) -> None:
    """Write ``rows @ panel`` to ``out[:n_rows, first_column : first_column + width]``.

    ``panel`` has shape (n_features, width). ``out`` is C-contiguous and has its dtype.
    A ``sum_kind`` other than PRODUCTS compares each row with each column of the panel.
    """
    dtype = panel.dtype
    last_row = len(rows) - 1
    for row0 in range(0, len(rows), _ROWS_PER_STEP):
        # Take six rows. At the end the last row repeats, and is just computed again.
        row1 = min(row0 + 1, last_row)
        row2 = min(row0 + 2, last_row)
        row3 = min(row0 + 3, last_row)
        row4 = min(row0 + 4, last_row)
        row5 = min(row0 + 5, last_row)

        # Each row has a vector of sums, with one lane for each column of the panel.
        sums0 = sums1 = sums2 = sums3 = sums4 = sums5 = simd.broadcast(0.0, dtype)
        for feature in range(len(panel)):
            panel_row = simd.load(panel, feature * panel.shape[1], dtype)
            sums0 = _add_term(sum_kind, rows[row0][feature], panel_row, sums0, dtype)
            sums1 = _add_term(sum_kind, rows[row1][feature], panel_row, sums1, dtype)
            sums2 = _add_term(sum_kind, rows[row2][feature], panel_row, sums2, dtype)
            sums3 = _add_term(sum_kind, rows[row3][feature], panel_row, sums3, dtype)
            sums4 = _add_term(sum_kind, rows[row4][feature], panel_row, sums4, dtype)
            sums5 = _add_term(sum_kind, rows[row5][feature], panel_row, sums5, dtype)

        for row, sums in (
            (row0, sums0),
            (row1, sums1),
            (row2, sums2),
            (row3, sums3),
            (row4, sums4),
            (row5, sums5),
        ):
            simd.store(out, row * out.shape[1] + first_column, sums)


@kernel
def _project(X: Array, panels: Array, out: Array) -> None:
    """Write ``X @ matrix`` to ``out``, of shape (n_rows, n_panels * panel_width)."""
    for start in range(0, len(X), CHUNK_ROWS):
        rows = X[start : start + CHUNK_ROWS]
        products = out[start : start + CHUNK_ROWS]
        for j in range(len(panels)):
            first_column = j * panels.shape[2]
            multiply_panel(PRODUCTS, rows, panels[j], products, first_column)


@dataclass(frozen=True)
class Projection:
    """A fixed matrix by which rows are multiplied, laid out for dense or sparse rows."""

    #: For sparse rows, the matrix of shape (n_features, n_outputs). For dense rows, its
    #: panels, of shape (n_panels, n_features, panel_width).
    weights: Array
    #: The number of columns of the matrix, without the padding of the last panel.
    n_outputs: int

    @classmethod
    def from_matrix(cls, matrix: Array, dtype: Any, is_sparse: bool) -> Self:
        """Return the projection by a matrix of shape (n_features, n_outputs).

        It computes in ``dtype``. ``is_sparse`` says whether the rows will be sparse.
        """
        if is_sparse:
            # SciPy's sparse product already takes one row at a time.
            weights = np.ascontiguousarray(matrix, dtype)
        else:
            weights = as_panels(matrix, dtype)
        return cls(weights=weights, n_outputs=matrix.shape[1])

    def in_float32(self) -> "Projection":
        """Return a float32 copy of this projection, which must be one for dense rows."""
        padded_matrix = np.hstack(list(self.weights))
        matrix = padded_matrix[:, : self.n_outputs]
        return Projection.from_matrix(matrix, np.float32, is_sparse=False)

    def __call__(self, X: Matrix) -> Array:
        """Return ``X @ matrix``, a dense array of shape (n_rows, n_outputs)."""
        dtype = self.weights.dtype
        if sparse.issparse(X):
            return X.astype(dtype) @ self.weights
        n_panels, _, panel_width = self.weights.shape
        out = np.empty((len(X), n_panels * panel_width), dtype)
        rows = np.ascontiguousarray(X, dtype)
        _project(read_only(rows), read_only(self.weights), out)
        return out[:, : self.n_outputs]
