"""The standardized Euclidean distance, with each column in its standard deviations."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._compiled import simd
from .._utils.checks import require
from .._utils.limits import MAX_VALUE
from .._utils.typing import Array, Matrix
from .base import (
    DenseMetric,
    RadiusBound,
    Space,
    bound_for_scaled_columns,
    check_array_param,
)
from .euclidean import Euclidean
from .geometry import EUCLIDEAN

#: The square of a smaller difference than this may underflow to 0.
_MIN_SQUARABLE_DIFFERENCE = 1e-150


class _SEuclideanFormula(NamedTuple):
    """The compiled code for ``sqrt(sum((row - query) ** 2 / variances))``."""

    #: The variance of each column, of shape (n_features,).
    variances: Array

    def dense_distance(self, row: Array, query: Array) -> float:
        total = 0.0
        for j in range(len(row)):
            difference = simd.load_scalar(row, j) - query[j]
            total += difference**2 / self.variances[j]
        return math.sqrt(total)


class SEuclidean(DenseMetric):
    """The standardized Euclidean distance. ``params["V"]`` has each column's variance."""

    name = "seuclidean"
    param_names = ("V",)
    base_metric = Euclidean
    geometry = EUCLIDEAN
    embeds_linearly = True

    def __init__(self, params: dict[str, Any]) -> None:
        super().__init__(params)
        self.formula = _SEuclideanFormula(variances=params["V"])

    @classmethod
    def check_params(cls, params: dict[str, Any], X: Matrix) -> dict[str, Any]:
        if params.get("V") is None:
            raise ValueError(
                "metric='seuclidean' needs each column's variance. Pass "
                "metric_params={'V': X.var(axis=0)}."
            )
        variances = check_array_param(params, "V", shape=(X.shape[1],))
        require(variances.min() > 0, "metric_params['V']", variances, "positive")
        return {"V": variances}

    def embed(self, X: Matrix) -> Matrix:
        standard_deviations = np.sqrt(self.params["V"])
        return (X / standard_deviations).clip(-MAX_VALUE, MAX_VALUE)

    def radius_bound(self, queries: Matrix, space: Space) -> RadiusBound:
        # The formula counts a difference that is too small to square as 0, however small
        # the variance is. Between embedded rows, that difference is not 0: it is divided
        # by the standard deviation.
        underflow_slack = _MIN_SQUARABLE_DIFFERENCE * np.sum(self.params["V"] ** -0.5)
        bound = bound_for_scaled_columns(self.embed(queries))
        return bound._replace(slack=bound.slack + underflow_slack)
