"""The Euclidean distance in standard deviations: a scaling of the columns."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._compiled import simd
from .._utils.checks import require
from .._utils.limits import MAX_VALUE
from .._utils.typing import Array, Matrix
from .base import DenseMetric, RadiusBound, Space, array_param, scaling_bound
from .euclidean import Euclidean
from .geometry import EUCLIDEAN


class _SEuclideanFormula(NamedTuple):
    variances: Array

    def dense_distance(self, x: Array, q: Array) -> float:
        total = 0.0
        for j in range(len(x)):
            total += (simd.load_scalar(x, j) - q[j]) ** 2 / self.variances[j]
        return math.sqrt(total)


class SEuclidean(DenseMetric):
    name = "seuclidean"
    param_names = ("V",)
    base_metric, geometry = Euclidean, EUCLIDEAN
    embeds_linearly = True

    def __init__(self, params: dict[str, Any]) -> None:
        super().__init__(params)
        self.formula = _SEuclideanFormula(params["V"])

    @classmethod
    def check_params(cls, params: dict[str, Any], X: Matrix) -> dict[str, Any]:
        if params.get("V") is None:
            raise ValueError(
                "metric='seuclidean' needs each column's variance. Pass "
                "metric_params={'V': X.var(axis=0)}."
            )
        variances = array_param(params, "V", X.shape[1:])
        require(variances.min() > 0, "metric_params['V']", variances, "positive")
        return {"V": variances}

    def embed(self, X: Matrix) -> Matrix:
        return (X / np.sqrt(self.params["V"])).clip(-MAX_VALUE, MAX_VALUE)

    def radius_bound(self, queries: Matrix, space: Space) -> RadiusBound:
        # A gap too small to square counts as 0, however small its variance.
        lost = 1e-150 * np.sum(self.params["V"] ** -0.5)
        bound = scaling_bound(self.embed(queries))
        return bound._replace(slack=bound.slack + lost)
