"""The Jaccard distance, which treats a row as the set of its non-zero columns.

The distance is the fraction of the items in the union of two sets that only one of them
has. Rows and queries are always converted to sparse arrays whose stored values are 1.
"""

from typing import Any, NamedTuple

import numpy as np

from .._utils.typing import Array, Matrix
from .base import Metric
from .geometry import OVERLAP
from .pairs import Sums, accumulate_products, sum_over_columns
from .rows import as_float64_csr


class _JaccardFormula(NamedTuple):
    """The compiled code for ``1 - n_shared / n_union``, on rows of zeros and ones.

    `pairs.sum_over_columns` passes each column to `accumulate`, and the totals to
    `finalize`. It gives every formula three running ``sums`` and ``n_features``. This one
    does not need ``n_features``.
    """

    #: A placeholder, because numba cannot tell empty named tuples apart.
    unused: int = 0

    def dense_distance(self, row: Array, query: Array) -> float:
        """Return the distance between dense rows, through `accumulate` and `finalize`."""
        return sum_over_columns(self, row, query)

    def accumulate(self, sums: Sums, row_value: Any, query_value: Any) -> Sums:
        """Count the items that both sets have, that the row has, and that the query has.

        For zeros and ones, these counts are the inner product and the squared norms.
        """
        return accumulate_products(sums, row_value, query_value)

    def finalize(self, sums: Sums, n_features: int) -> float:
        """Return the fraction of the union that is not shared; 0 for two empty sets."""
        n_shared, n_in_row, n_in_query = sums
        n_union = n_in_row + n_in_query - n_shared
        return (n_union - n_shared) / n_union if n_union > 0.0 else 0.0


class Jaccard(Metric):
    """The Jaccard distance between the sets of non-zero columns of two rows.

    The methods override hooks of `Metric`: `convert` prepares queries, and
    `convert_for_storage` training rows. Other metrics use ``to_sparse`` to choose between
    a dense and a sparse result.
    """

    name = "jaccard"
    formula = _JaccardFormula()
    geometry = OVERLAP
    compares_exactly = True

    def convert(self, X: Matrix, to_sparse: bool) -> Matrix:
        """Return a CSR array with 1 for each non-zero value, ignoring ``to_sparse``."""
        X = as_float64_csr(X)
        X.data = np.ones_like(X.data)
        return X

    def convert_for_storage(
        self, X: Matrix, to_sparse: bool, copy: bool = False
    ) -> Matrix:
        """Return a compact CSR array with 1 for each non-zero value.

        The result is sparse whatever ``to_sparse`` says. Unless ``copy`` is true, it may
        share memory-mapped arrays with ``X``.
        """
        X = super().convert_for_storage(X, to_sparse=True, copy=copy)
        if not (X.data == 1).all():  # otherwise keep the array, which may be a memory map
            X.data = np.ones(X.nnz, np.float32)
        return X
