"""One minus the product of two rows, which are not normalized."""

from typing import Any, NamedTuple

import numpy as np

from .._utils.checks import require
from .._utils.typing import Array, Matrix
from .base import Metric
from .geometry import PRODUCT
from .pairs import Sums, add_products, sum_over_columns


class _InnerProductFormula(NamedTuple):
    unused: int = 0  # numba cannot tell empty tuples apart

    def dense_distance(self, x: Array, q: Array) -> float:
        return sum_over_columns(self, x, q)

    def accumulate(self, sums: Sums, x: Any, q: Any) -> Sums:
        return add_products(sums, x, q)

    def finalize(self, sums: Sums, width: int) -> float:
        return 1.0 - sums[0]


class InnerProduct(Metric):
    name = "inner_product"
    formula = _InnerProductFormula()
    geometry = PRODUCT
    signed = True

    @classmethod
    def check_params(cls, params: dict[str, Any], X: Matrix) -> dict[str, Any]:
        require(not params, "metric_params", params, "None for metric='inner_product'")
        return params

    @classmethod
    def supports(cls, params: dict[str, Any], X: Matrix) -> bool:
        return True  # scikit-learn does not know it

    def embedded_length(self, points: Matrix, distance: Array) -> Array:
        return np.full_like(distance, np.nan)
