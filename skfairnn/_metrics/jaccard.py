"""The Jaccard distance, which treats a row as the set of its non-zero columns.

The distance is the fraction of the items in the union of two sets that only one of them
has, and 0 for two empty sets. Every value that is not zero is converted to 1.
"""

from typing import Any

import numpy as np
from scipy import sparse

from .._compiled.jit import Stateless
from .._utils.arrays import is_memmap
from .._utils.typing import Array, Matrix
from .bits import BitMetric, count_different_and_union
from .geometry import OVERLAP
from .pairs import Sums, accumulate_products
from .rows import as_float64_csr


class _JaccardFormula(Stateless):
    """The compiled code for ``1 - n_shared / n_union``, on rows of zeros and ones."""

    def accumulate(self, sums: Sums, row_value: Any, query_value: Any) -> Sums:
        """Count shared items and set sizes, as the inner product and squared norms."""
        return accumulate_products(sums, row_value, query_value)

    def finalize(self, sums: Sums, n_features: int) -> float:
        n_shared, n_in_row, n_in_query = sums
        n_union = n_in_row + n_in_query - n_shared
        return (n_union - n_shared) / n_union if n_union > 0.0 else 0.0


class _PackedJaccardFormula(Stateless):
    """The compiled code for the Jaccard distance between packed rows."""

    def dense_distance(self, row: Array, query: Array) -> float:
        n_different, n_union = count_different_and_union(row, query)
        return n_different / max(n_union, 1)


def _as_sparse_sets(X: Matrix) -> Matrix:
    """Return a float64 CSR array with 1 for each value of ``X`` that is not zero."""
    X = as_float64_csr(X)
    X.data = np.ones_like(X.data)
    return X


class Jaccard(BitMetric):
    """The Jaccard distance between the sets of non-zero columns of two rows."""

    name = "jaccard"
    formula = _JaccardFormula()
    geometry = OVERLAP

    def bit_formula(self, n_bits: int) -> Any:
        return _PackedJaccardFormula()

    def is_lossless_to_pack(self, X: Array) -> bool:
        return True

    def convert(self, X: Matrix, to_sparse: bool) -> Matrix:
        """Convert rows to queries, with 1 for each value that is not zero."""
        if self.is_packed:
            return super().convert(X, to_sparse)
        if to_sparse:
            return _as_sparse_sets(X)
        if sparse.issparse(X):
            X = _as_sparse_sets(X).toarray()
        return (X != 0).astype(np.float32)

    def convert_for_storage(self, X: Matrix, to_sparse: bool) -> Matrix:
        """Return the rows as booleans, or as a compact CSR array of ones.

        Packed rows stay as they are. So does a memory map.
        """
        if self.is_packed:
            return super().convert_for_storage(X, to_sparse)
        if not to_sparse:
            if sparse.issparse(X):
                return _as_sparse_sets(X).astype(bool).toarray()
            return X if is_memmap(X) or X.dtype == bool else X != 0

        X = super().convert_for_storage(X, to_sparse=True)
        if not (X.data == 1).all():  # otherwise keep the array, which may be a memory map
            X.data = np.ones(X.nnz, np.float32)
        return X

    def rows_to_hash(self, X: Matrix) -> Matrix:
        """Return converted rows as a CSR array, with one column for each bit."""
        return _as_sparse_sets(super().rows_to_hash(X))
