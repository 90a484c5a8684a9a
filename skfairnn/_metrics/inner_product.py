"""One minus the inner product of two rows, which are not normalized first."""

from typing import Any

import numpy as np

from .._compiled.jit import Stateless
from .._utils.checks import require
from .._utils.typing import Array, Matrix
from .base import Metric
from .geometry import PRODUCT
from .pairs import Sums, accumulate_products


class _InnerProductFormula(Stateless):
    """The compiled code for ``1 - row @ query``."""

    def accumulate(self, sums: Sums, row_value: Any, query_value: Any) -> Sums:
        """Sum the norms too: sparse brute force bounds its rounding error by them."""
        return accumulate_products(sums, row_value, query_value)

    def finalize(self, sums: Sums, n_features: int) -> float:
        product, _, _ = sums
        return 1.0 - product


class InnerProduct(Metric):
    """One minus the inner product, for dense or sparse rows. It can be negative."""

    name = "inner_product"
    formula = _InnerProductFormula()
    geometry = PRODUCT
    can_be_negative = True

    @classmethod
    def check_params(cls, params: dict[str, Any], X: Matrix) -> dict[str, Any]:
        require(not params, "metric_params", params, "None for metric='inner_product'")
        return params

    @classmethod
    def supports(cls, params: dict[str, Any], X: Matrix) -> bool:
        """Accept everything, because scikit-learn does not know this metric."""
        return True

    def embedded_length(self, points: Matrix, distance: Array) -> Array:
        """Return NaN for each query: a product does not say how far away a row is."""
        return np.full_like(distance, np.nan)
