"""Rows as the sets of their non-zero columns: the share of items that are in only one."""

from typing import Any, NamedTuple

import numpy as np

from .._utils.typing import Array, Matrix
from .base import Metric
from .geometry import OVERLAP
from .pairs import Sums, add_products, sum_over_columns
from .rows import as_csr


class _JaccardFormula(NamedTuple):
    unused: int = 0  # numba cannot tell empty tuples apart

    def dense_distance(self, x: Array, q: Array) -> float:
        return sum_over_columns(self, x, q)

    def accumulate(self, sums: Sums, x: Any, q: Any) -> Sums:
        return add_products(sums, x, q)

    def finalize(self, sums: Sums, width: int) -> float:
        shared, union = sums[0], sums[1] + sums[2] - sums[0]
        return (union - shared) / union if union > 0.0 else 0.0


class Jaccard(Metric):
    name = "jaccard"
    formula = _JaccardFormula()
    geometry = OVERLAP
    compares_exactly = True

    def convert(self, X: Matrix, to_sparse: bool) -> Matrix:
        X = as_csr(X)
        X.data = np.ones_like(X.data)
        return X

    def convert_for_storage(
        self, X: Matrix, to_sparse: bool, copy: bool = False
    ) -> Matrix:
        X = super().convert_for_storage(X, True, copy)
        if not (X.data == 1).all():
            X.data = np.ones(X.nnz, np.float32)
        return X
