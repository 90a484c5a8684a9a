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
    """The compiled code for ``1 - row @ query``.

    `pairs.sum_over_columns` passes each column to `accumulate`, and the totals to
    `finalize`. It gives every formula three running ``sums`` and ``n_features``. This one
    does not need ``n_features``.
    """

    def accumulate(self, sums: Sums, row_value: Any, query_value: Any) -> Sums:
        """Add a column to the inner product and to the two squared norms.

        The distance does not need the norms, but the brute-force search of sparse rows
        uses them to bound its rounding error.
        """
        return accumulate_products(sums, row_value, query_value)

    def finalize(self, sums: Sums, n_features: int) -> float:
        """Return one minus the inner product."""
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
        """Check that there are no parameters, and return the empty dict.

        This is a hook of `Metric`. The training rows ``X`` are unused.
        """
        require(not params, "metric_params", params, "None for metric='inner_product'")
        return params

    @classmethod
    def supports(cls, params: dict[str, Any], X: Matrix) -> bool:
        """Return True for any parameters and rows.

        If this hook of `Metric` returned False, scikit-learn would be asked to compute
        the metric, which it does not know.
        """
        return True

    def embedded_length(self, points: Matrix, distance: Array) -> Array:
        """Return NaN for each query: a product does not say how far away a row is.

        This hook of `Metric` sets the step of the grid to which a query is rounded before
        it is hashed to a random key. It does not need ``points``, the queries.
        """
        return np.full_like(distance, np.nan)
